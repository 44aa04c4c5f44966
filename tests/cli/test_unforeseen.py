"""What a user sees of a failure that nobody foresaw, and of PINT's own log."""

import warnings

import pytest
from loguru import logger
from small_pulsars import PAR

from pint_ensemble.cli import main
from pint_ensemble.timing import from_files
from pint_ensemble.timing.private.internals import pint_session

RED = "\x1b[31m"


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    def fail(*args, **kwargs):
        raise AttributeError(f"'NoneType' object has no attribute {RED}")

    def run(*flags):
        assert main(["check", str(tmp_path), "--jobs", "1", *flags]) == 1
        return capsys.readouterr().err

    (tmp_path / "a.par").write_text(PAR.format(name="a", clock="TT(TAI)"))
    (tmp_path / "a.tim").write_text("FORMAT 1\na 1400 55000.5 1 pks\n")
    monkeypatch.setattr(from_files, "load_pulsar", fail)
    return run


def test_pythons_words_are_not_given_as_the_reason(check):
    shown = check()
    assert all(word in shown for word in ("a.par", "a.tim", "--verbose"))
    assert "NoneType" not in shown and "AttributeError" not in shown


def test_verbose_shows_the_traceback_as_text(check):
    shown = check("--verbose")
    assert "Traceback" in shown and r"attribute \x1b[31m" in shown and RED not in shown


def test_a_verbose_session_logs_and_warns_as_text(monkeypatch):
    said = []
    monkeypatch.setattr(warnings, "showwarning", lambda message, *_: said.append(str(message)))
    sink = logger.add(lambda message: said.append(message.record["message"]))
    try:
        with pint_session(verbose=True):
            warnings.simplefilter("always")
            logger.info(RED)
            warnings.warn(RED, stacklevel=1)
        logger.info(RED)
    finally:
        logger.remove(sink)
    assert said == [r"\x1b[31m", r"\x1b[31m", RED]
