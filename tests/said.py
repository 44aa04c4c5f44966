"""The sentences among the remarks of a reader or an estimator."""

from pint_ensemble.values.remark import sentences


def notes_of(source):
    return sentences(source.remarks, "note")


def warnings_of(source):
    return sentences(source.remarks, "warning")
