"""The one place that decodes users' text files."""

import codecs
import os
import re
import stat
from pathlib import Path

from ..errors import FileFormatError

MAX_BYTES = 2**28
MAX_LINE_LENGTH = 100_000

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What editors and typeset tables leave behind: byte-order marks, invisible spaces, the end mark
# of DOS, no-break spaces and the minus sign.
_PLAIN = {"\ufeff": "", "\u200b": "", "\x1a": "", "\xa0": " ", "\u2212": "-"}
# C writes four digits of a long double's exponent. Fortran drops its D or Q to make room for three.
_NUMBER = re.compile(
    r"([+-]?(?:\d++\.?\d*+|\.\d++))(?:[EDQ]([+-]?0*\d{1,4}))?|([+-]?\d*\.\d+)([+-]\d{3})",
    re.ASCII | re.IGNORECASE,
)


def read_lines(path: str | os.PathLike[str]) -> list[str]:
    """A file's lines without their endings, from UTF-8, UTF-16, UTF-32 or Latin-1."""
    text = _decode(_read_bytes(Path(path)), path)
    for odd, plain in _PLAIN.items():
        text = text.replace(odd, plain)
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    lines = text.removesuffix("\n").split("\n") if text else []
    if max(map(len, lines), default=0) > MAX_LINE_LENGTH:
        number = next(n for n, line in enumerate(lines, 1) if len(line) > MAX_LINE_LENGTH)
        raise FileFormatError(
            f"{path}:{number}: the line has more than {MAX_LINE_LENGTH:,} characters. "
            "Check that this is the right file."
        )
    return lines


def signed_by_pint(lines: list[str]) -> bool:
    """Whether a file has the comment with which PINT heads those that it writes."""
    return any(line.startswith(("# PINT_version:", "C PINT_version:")) for line in lines[:20])


def is_number(word: str) -> bool:
    """Whether a word is a decimal number, as C, Fortran or Python may write it."""
    return _NUMBER.fullmatch(word) is not None


def plain_number(word: str) -> str:
    """The word with any exponent respelled with e, so that every digit is kept."""
    match = _NUMBER.fullmatch(word)
    return "e".join(filter(None, match.groups())) if match else word


def to_float(word: str, where: str, what: str) -> float:
    """A finite number, or an error that starts with ``where`` and names ``what``."""
    if not is_number(word) or abs(value := float(plain_number(word))) > 1e100:
        raise FileFormatError(
            f"{where}: {what} must be a finite number such as 1.5, not {excerpt(word)}. Correct it."
        )
    return value


def excerpt(text: str) -> str:
    """Users' text, shortened and quoted for a message."""
    text = " ".join(text.split())
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _read_bytes(path: Path) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise FileFormatError(f"{path}: this is not a regular file. Give a text file.")
        if status.st_size > MAX_BYTES:
            raise FileFormatError(
                f"{path}: the file is larger than {MAX_BYTES // 2**20} MiB. "
                "Check that it is the right file, or split it."
            )
        return path.read_bytes()
    except OSError as error:
        raise FileFormatError(f"{path}: {error.strerror}. Check the path.") from error


def _decode(data: bytes, path: str | os.PathLike[str]) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Keywords and numbers are ASCII, so the choice of code page can only alter comments.
        text = "\0" if encoding else data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    if "\0" in text:
        raise FileFormatError(
            f"{path}: this is not a text file, or it is damaged. If it is compressed, unpack it."
        )
    return text
