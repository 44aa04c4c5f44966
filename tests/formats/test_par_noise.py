"""The noise keywords of par files."""

import pytest

from pint_ensemble.errors import FileFormatError
from pint_ensemble.formats.par.file import read_par

HEAD = "PSRJ J1200+0100\nRAJ 12:00:00\nDECJ 01:00:00\nF0 200\nPEPOCH 55500\nDM 20\nEPHVER 5\n"


def read(tmp_path, text):
    (tmp_path / "a.par").write_text(HEAD + text)
    return read_par(tmp_path / "a.par")


@pytest.mark.parametrize("kind", ["Red", "DM", "Chrom"])
@pytest.mark.parametrize(("amplitude", "count"), [(-99, 0), (-13, 0), (0, 30), (-99, 30)])
def test_no_frequencies_or_no_amplitude_means_no_noise(tmp_path, kind, amplitude, count):
    par = read(tmp_path, f"TN{kind}Amp {amplitude}\nTN{kind}Gam 20\nTN{kind}C {count}\n")
    assert not [key for key in par.single if key.startswith("TN")]


@pytest.mark.parametrize(
    "line",
    [
        "TNRedAmp 13.5",
        "TNRedAmp 1e-13",
        "TNDMAmp 11",
        "TNChromAmp 14",
        "TNRedGam 400",
        "TNRedC 1e9",
        "TNRedC -3",
        "TNRedC 2.5",
        "TNEF -f A 0",
        "TNEQ -f A 6.5",
        "ECORR -f A 1e12",
    ],
)
def test_an_absurd_value_is_refused_by_name_with_its_limits(tmp_path, line):
    with pytest.raises(FileFormatError, match=rf"a.par:11: {line.split()[0].upper()} .* between"):
        read(tmp_path, f"TNRedAmp -14\nTNRedGam 3\nTNRedC 30\n{line}\n")
