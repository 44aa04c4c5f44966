"""What the words above a series state: which clock minus which, and in what unit."""

import re
from collections.abc import Collection
from itertools import pairwise

from ...values.clock import clock_name

#: The first clock minus the second.
Difference = tuple[str, str]

_KNOWN = r"(?:UTC|TA|TT)\([\w.+-]{1,30}\)(?:_C\w{1,2})?"
_ANY = rf"{_KNOWN}|[A-Z]\w{{0,30}}"
_DIFFERENCE = re.compile(rf"(?<![\w-])({_ANY})(?: ?[-–] ?| minus )({_ANY})(?![\w-])", re.I | re.A)
_PREFIXES = {"": "s", "milli": "ms", "micro": "us", "nano": "ns", "pico": "ps", "femto": "fs"}
_SYMBOL = r"[munpfµμ]?s(?:ecs?)?"
_UNIT = re.compile(
    rf"(?:(?<!UTC)(?<!TA)(?<!TT)[(\[]\s*|[_/]\s*|\bin |\bunits?\b[ :=]*(?:is |are )?)({_SYMBOL})"
    r"(?![\w/])"
    rf"|(?<![\d.] )\b(?:({'|'.join(filter(None, _PREFIXES))})seconds?|(?<!leap )seconds)\b",
    re.IGNORECASE,
)
# A hyphen that makes an adjective, as in "UTC-based", is no minus sign.
_MINUS = r" ?[-–—]+ | [-–—]+|[–—]|-(?![a-z]+(?:ed|ble|like)\b)| ?minus | less "
_RELATED = rf"{_MINUS}| (?:vs\.?|versus|wrt|w\.r\.t\.|relative to|against) "
_FREQUENCY_DATA = re.compile(
    r"\b(?:fractional|relative|normali[sz]ed)[ _]freq\w*|(?<!and )(?<!& )\bfreq\w*[ _]data\b"
    r"|\btype\W+freq\w*",
    re.IGNORECASE,
)
_FREQUENCY = re.compile(
    r"(?<!time and )(?<!time & )(?<![a-z])freq[a-z]*+(?! standard|\W+[\d.]+ ?[kmg]?hz)"
    r"|[dδΔ]f ?/ ?f|\by\(t\)",
    re.IGNORECASE,
)
_TIME_UNIT = rf"(?:{_SYMBOL}|(?:{'|'.join(_PREFIXES)})seconds?)\b"
_ALTERED_UNIT = re.compile(
    rf"(?:[(\[] ?|\bin |\bunits?(?: of|:| =)? )(?!1 ?{_TIME_UNIT})"
    rf"(?:[\d.][\d.e^*+-]* ?|(?:ten|hundred)(?:th)?s of ){_TIME_UNIT}"
    rf"|\b{_TIME_UNIT}(?:(?: ?/ ?| per )(?:d|day|s|h)\b|[)\]] ?[x×*] ?\d+)"
    r"|[(\[](?:days?|cycles?|hz|rad)[)\]]$",
    re.IGNORECASE,
)
_OF_ANOTHER_QUANTITY = re.compile(
    r"(?:^|[,;.] )(?:\w+[ -])?(?:uncertaint|sigma|rms|sampl|interval|averaging|resolution|cable)"
    r"[^,;\n]*",
    re.IGNORECASE | re.MULTILINE,
)
_DATE_TITLES = {"MJD", "JD", "DATE", "TIME", "DAY", "EPOCH", "T"}
_NOT_OFFSETS = re.compile(
    r"err|unc|sig|σ|std|rms|flag|weight|index|^u[ab]?(_|\b)|freq|hz|rate|temp(?!o)|humid|pressure",
    re.IGNORECASE,
)


def tidy_names(text: str) -> str:
    """With 'UTC(OP  )' and 'UTC (OP)' as 'UTC(OP)'. In 'UTC (ns)' the brackets hold no name."""
    text = re.sub(r"(?i)\b(UTC|TA|TT)\( *([\w.+-]{1,30}) *\)", r"\1(\2)", text)
    name = rf"(?!(?i:{_TIME_UNIT})|M?JD\b)[A-Z][A-Z\d]{{0,29}}"
    return re.sub(rf"\b(UTC|TA|TT) \( *({name}) *\)", r"\1(\2)", text)


def is_known(name: str) -> bool:
    """Whether a word can only be the name of a clock."""
    return re.fullmatch(f"{_KNOWN}|TAI|UTC|EAL|GPS", name, re.I | re.A) is not None


def tempo2_difference(lines: list[str], *, surely_tempo2: bool) -> Difference | None:
    """A and B, from a line '# A B'. The numbers under it have the other sign: they are B - A."""
    found = []
    for number, line in enumerate(lines):
        if line.strip() and not line.lstrip().startswith("#"):
            break
        words = re.fullmatch(rf"\s*#\s*({_ANY})\s+({_ANY})(\s+[\d.]+)?\s*(#.*)?", line, re.I | re.A)
        if words and words[1].upper() not in _DATE_TITLES:
            known = is_known(words[1]) + is_known(words[2])
            if known == 2 or (surely_tempo2 and (known or not number) and words[0].isupper()):
                found.append((known, -number, (clock_name(words[1]), clock_name(words[2]))))
    return max(found)[2] if found else None


def differences_in(text: str, given: Collection[str], *, title: bool = False) -> set[Difference]:
    """Every 'A - B' that is about clocks. In prose a hyphen is more often something else."""

    def named(word: str) -> bool:
        return is_known(word) or clock_name(word) in given

    text = re.sub(rf"_{_SYMBOL}\b", "", " ".join(text.split()), flags=re.I)
    return {
        (clock_name(one), clock_name(other))
        for one, other in _DIFFERENCE.findall(re.sub("_minus_", " - ", text, flags=re.I))
        if (named(one) or named(other))
        and clock_name(one) != clock_name(other)
        and not {one.upper(), other.upper()} & _DATE_TITLES
        and all(named(word) or title or word.isupper() for word in (one, other))
    }


def hints_at_other_sign(line: str, name: str, against: str) -> bool:
    """Whether words that are no plain 'A - B' suggest that the numbers are against - name."""
    line = " ".join(re.sub(r"_(minus_)?", lambda m: " - " if m[1] else "_", line).split())

    def clocks(pattern: str, text: str = line) -> list[str]:
        return [clock_name(word) for word in re.findall(pattern, text, re.IGNORECASE)]

    word = rf"(?a:({_ANY}))"
    minuends = clocks(rf"(?<![\w-])(?<!\w\(){word}[)\]]?(?=(?:{_RELATED})[(\[]?\w)")
    subtrahends = clocks(rf"(?:\w\w|[)\]])(?:{_MINUS}){word}")
    # A correction from one clock to another is the second less the first, as in tempo2.
    origins = clocks(rf"(?<![\w(-]){word}(?: to | ?-+> ?| ?→ ?)\w")
    words = clocks(word)
    neighbours = [
        pair for part in re.split(r"[,;|\t]|\) ", line) for pair in pairwise(clocks(word, part))
    ]
    references = (against, "REF", "REFERENCE")
    return (
        (words == [name, against] and len(line.split()) == 2 and "-" not in line)
        or (against, name) in neighbours
        or any(one != name and (one in references or is_known(one)) for one in minuends)
        or (name in subtrahends and name not in minuends)
        or name in origins
        or re.search(r"(?i)\b(?:ref|reference) clock(?: ?- ?| minus )\w", line) is not None
        or re.search(rf"(?i)\badd(?:ed)? to {re.escape(name)}(?!\w)", line) is not None
    )


def says_frequency_data(line: str) -> str | None:
    """Words such as Stable32's 'Frequency Data', under which the numbers are no times."""
    found = _FREQUENCY_DATA.search(line)
    return found[0] if found else None


def mentions_frequency(line: str) -> bool:
    return _FREQUENCY.search(line) is not None


def altered_unit(line: str) -> str | None:
    """Words such as '0.1 ns' or 'ns per day', which make the numbers no plain times."""
    found = _ALTERED_UNIT.search(_OF_ANOTHER_QUANTITY.sub("", line))
    return found[0].strip("([]) ") if found else None


def units_in(text: str, *, title: bool = False) -> set[str]:
    """The units of time that a text gives its offsets, as astropy's symbols."""
    if title:
        text = re.sub(rf"(?:^|[ ,])({_SYMBOL})$", r" [\1]", text, flags=re.I)
    else:
        text = _OF_ANOTHER_QUANTITY.sub("", text)
    return {
        re.sub("[µμ]", "u", re.sub("ecs?$", "", symbol.lower())) or _PREFIXES[prefix.lower()]
        for symbol, prefix in _UNIT.findall(text)
    }


def foreign_unit(title: str) -> str | None:
    """What a column's title gives in brackets, if that is neither a clock nor a unit of ours."""
    bracket = re.search(r"[(\[]([^()\[\]]+)[)\]]$", re.sub(_KNOWN, "X", title, flags=re.I))
    return bracket[1] if bracket and not units_in(title) and "-" not in bracket[1] else None


def may_be_offsets(title: str) -> bool:
    """Not if it is plainly an uncertainty, a flag, a frequency or another date."""
    words = re.sub(rf"{_KNOWN}|(time|clock|phase)[ _]?error", "X", title, flags=re.I)
    return not _NOT_OFFSETS.search(words) and not is_date_title(title)


def is_date_title(title: str) -> bool:
    return re.sub(r"\s*[(\[].*", "", title).strip().upper() in _DATE_TITLES
