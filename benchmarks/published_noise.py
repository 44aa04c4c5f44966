"""The reduced χ² of each pulsar under the noise that its release publishes."""

from inputs import DATA

import pint_ensemble as pe
from pint_ensemble.arrays.given_noise import with_given_noise
from pint_ensemble.formats.noisefile import read_noise_files
from pint_ensemble.noise.precision import InverseCovariance

RELEASES = {"ppta-dr2e": None, "ppta-dr3-sample": "ppta-dr3-sample/noise"}

if __name__ == "__main__":
    for release, files in RELEASES.items():
        pulsars = pe.load_pulsars(
            DATA / release, "DE440", [DATA / "clock", DATA / "clock-early"], jobs=1
        )
        if files:
            pulsars, _ = with_given_noise(pulsars, read_noise_files(DATA / files))
        for pulsar in pulsars:
            fit = InverseCovariance(pulsar).fit()
            kinds = ", ".join(dict.fromkeys(process.kind for process in pulsar.noise.processes))
            print(
                f"{release:16}{pulsar.name:13}{fit.chi2 / fit.dof:6.2f}{fit.dof:7}  {kinds}",
                flush=True,
            )
