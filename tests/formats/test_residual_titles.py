import pytest

from pint_ensemble.formats.residuals.titles import Title


@pytest.mark.parametrize(
    ("text", "like"),
    [("postfit_residual_us", "postfit residual (us)"), ("toa_err_ns", "toa err [ns]")],
)
def test_a_title_of_several_words_keeps_its_unit(text, like):
    title, expected = Title.parse(text), Title.parse(like)
    assert title.unit == expected.unit == text[-2:]
