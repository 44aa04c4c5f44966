"""PINT's part in one round of the refit-and-filter loop."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from pint.fitter import Fitter
from pint.models import TimingModel
from pint.toa import TOAs

from ..analysis.offset_basis import OffsetBasis
from ..clocks.tables import Folders
from ..errors import EnsembleError, warn_of
from ..formats.par.file import ParFile, read_par
from ..formats.par.stated import Stated
from ..formats.release import REFITTED
from ..formats.residuals.enterprise import is_enterprise_pulsar
from ..values.clocktable import ClockTable
from ..values.merging import Source
from ..values.pulsar import Noise, Pulsar
from .change_clock import apply_table, model_on_clock
from .clock_uncertainty import without_uncertainty
from .export import write_pair
from .extract import as_pair, extract
from .from_files import load_pair
from .noise_parameters import with_used_noise
from .private.builder import build_model
from .private.internals import pint_session
from .private.offline import localize_zero_phase
from .refit import fit_from, recentred, relinearised, with_clock_errors

UserFitter = Callable[..., Any]


@dataclass(frozen=True, eq=False)
class PulsarFit:
    """One pulsar in the loop: its latest model, its TOAs as given, and their arrays.

    The arrays stay on the TOAs' own clock, and keep the noise that the pulsar came with.
    ``merged`` is the pulsar of which this is one source, if there are several.
    """

    model: TimingModel
    toas: TOAs
    pulsar: Pulsar
    source: ParFile | None = None
    merged: Pulsar | None = None

    @classmethod
    def of(cls, item: Any, clock_dirs: Folders) -> "PulsarFit":
        """From PINT objects, or from the files that a `Pulsar` was loaded from."""
        if isinstance(item, Pulsar):
            return cls.reloaded(Source(item.name, item.info, item.clock_dirs), item)
        if is_enterprise_pulsar(item):
            raise EnsembleError(f"{item.name} has no timing model to refit. Pass PINT objects.")
        model, toas = as_pair(item)
        model = without_uncertainty(model)
        return cls(model, toas, extract(model, toas, clock_dirs=clock_dirs))

    @classmethod
    def reloaded(cls, source: Source, known: Pulsar | None = None) -> "PulsarFit":
        """From where a pulsar came from, which must still give the ``known`` arrays."""
        info, par = source.info, None
        if source.pair:
            model, toas = as_pair(source.pair[0])
            model = without_uncertainty(model)
        elif info.par is None or info.tim is None:
            raise EnsembleError(
                f"{source.name} has no timing model to refit. Pass PINT objects, such as those "
                "from Simulation.to_pint(), or pulsars from load_pulsars."
            )
        else:
            par = read_par(info.par, Stated(**info.stated))
            model, toas, _ = load_pair(
                info.par,
                info.tim,
                ephem=info.ephem,
                clock_dirs=source.clock_dirs,
                mjd_range=info.mjd_range,
                unknown_clocks=info.unknown_clocks,
                stated=par.stated,
            )
        if known is None:
            arrays = extract(model, toas, clock_dirs=source.clock_dirs)
            return cls(model, toas, replace(arrays, name=source.name, info=info), par)
        fresh = relinearised(model, toas, known) if len(toas) == len(known.mjd) else None
        if fresh is None or (fresh.residual_us - known.residual_us).std() > 1e-3:
            origin = f"{info.par} and {info.tim}" if par else "its model and TOAs"
            raise EnsembleError(
                f"{known.name} differs from what {origin} now give. Load it again, or pass PINT "
                "objects."
            )
        return cls(model, toas, fresh, par)

    @property
    def name(self) -> str:
        """The pulsar's name in the array."""
        return (self.merged or self.pulsar).name

    @property
    def label(self) -> str:
        """A name that no other model of the array has."""
        return f"{self.name}_{self.pulsar.info.release}" if self.merged else self.name

    @property
    def stem(self) -> str:
        """The name of its files."""
        return re.sub(r"[^\w+-]", "_", self.label)

    def restored(self, text: str) -> "PulsarFit":
        """With the model that `par_text` wrote."""
        with pint_session():
            model = build_model(text)
        localize_zero_phase(model, self.pulsar.clock_dirs)
        return replace(self, model=model, pulsar=relinearised(model, self.toas, self.pulsar))

    def refitted(self, table: ClockTable, noise: Noise) -> "PulsarFit":
        """Refit on a time scale, under the noise with which that was made."""
        shift_us = table(self.pulsar.mjd) - self.pulsar.clock(self.pulsar.mjd)
        model, pulsar = fit_from(self.model, self.toas, self.pulsar, noise, shift_us)
        return replace(self, model=model, pulsar=pulsar)

    def refitted_by(self, fitter: UserFitter, model: TimingModel, toas: TOAs) -> "PulsarFit":
        """Let a user's fitter work on the pair from `on_scale`."""
        fitted = fitter(toas, model) if _takes_toas_first(fitter) else fitter(model, toas)
        if isinstance(fitter, type) or _is_yet_to_fit(fitted):
            fitted.fit_toas()
        model = fitted if isinstance(fitted, TimingModel) else getattr(fitted, "model", None)
        if not isinstance(model, TimingModel):
            raise EnsembleError(f"the fitter must return a model, not {type(fitted).__name__}")
        return replace(self, model=model, pulsar=relinearised(model, self.toas, self.pulsar))

    def with_clock_errors(self, basis: OffsetBasis, noise: Noise) -> "PulsarFit":
        """With the scale's error added to the uncertainties of a fit that took it as exact."""
        pulsar = replace(self.pulsar, noise=noise)
        return replace(
            self, model=with_clock_errors(self.model, pulsar, basis.for_toas(pulsar.mjd))
        )

    def on_scale(
        self, table: ClockTable, row: Mapping[str, Any], noise: str
    ) -> tuple[TimingModel, TOAs]:
        """The model and TOAs on a time scale, with the noise in its summary's row."""
        toas = apply_table(self.toas, table)
        model = model_on_clock(self.model, f"TT({toas.clock_corr_info['bipm_version']})")
        return recentred(with_used_noise(model, toas, row, noise), toas), toas

    def files(self, model: TimingModel, toas: TOAs) -> dict[str, str]:
        """A pair from `on_scale` as files. Its par file selects from the original TOAs too."""
        written = write_pair(model, toas, self.pulsar.residual_us, REFITTED.removeprefix("# "))
        warn_of((remark.about(self.name) for remark in written.remarks), stacklevel=3)
        text = written.par
        for key in ("START", "FINISH"):
            if self.source and (line := self.source.single.get(key)) and line.free:
                text = re.sub(rf"(?m)^{key}\s.*\n", "", text) + f"{key} {line.value} 1\n"
        return replace(written, par=text).files(self.stem)


#: The name by which earlier pickles know it.
Subject = PulsarFit


def _takes_toas_first(fitter: UserFitter) -> bool:
    """As PINT's fitter classes and ``Fitter.auto`` do."""
    return isinstance(fitter, type) or list(inspect.signature(fitter).parameters)[:1] == ["toas"]


def _is_yet_to_fit(fitted: Any) -> bool:
    """Not every fitter leaves a covariance, but each keeps the model that it began with."""
    if not isinstance(fitted, Fitter) or hasattr(fitted, "parameter_covariance_matrix"):
        return False
    return par_text(fitted.model) == par_text(fitted.model_init)


def par_text(model: TimingModel) -> str:
    """A model's par file, without the header that names the user and the host."""
    with pint_session():
        return model.as_parfile(include_info=False)
