"""PINT's part in one round of the refit-and-filter loop."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from pint.models import TimingModel
from pint.toa import TOAs

from ..clocktable import ClockTable
from ..errors import EnsembleError
from ..noise.parameters import NoiseParameters
from ..pulsar import Noise, Pulsar
from .apply import apply_table, model_on_clock
from .clocks import Folders
from .extract import as_pair, extract
from .internals import pint_session
from .load import load_pair
from .noise_parameters import with_noise
from .offline import localize_zero_phase
from .refit import refit
from .shortcuts import model_from_text

UserFitter = Callable[..., Any]


@dataclass(frozen=True, eq=False)
class Subject:
    """One pulsar in the loop: its latest model, its TOAs as given, and their arrays."""

    model: TimingModel
    toas: TOAs
    pulsar: Pulsar

    @classmethod
    def of(cls, item: Any, clock_dirs: Folders) -> "Subject":
        """From PINT objects, or from the files that a `Pulsar` was loaded from."""
        if not isinstance(item, Pulsar):
            model, toas = as_pair(item)
            return cls(model, toas, extract(model, toas, clock_dirs=clock_dirs))
        if "par" not in item.info:
            raise EnsembleError(
                f"{item.name} has no timing model to refit. Pass PINT objects, such as those from "
                "Simulation.to_pint(), or pulsars from load_pulsars."
            )
        model, toas, _ = load_pair(
            item.info["par"],
            item.info["tim"],
            ephem=item.info["ephem"],
            clock_dirs=item.clock_dirs,
            mjd_range=item.info["mjd_range"],
        )
        if len(toas) != len(item.mjd):
            raise EnsembleError(
                f"{item.info['tim']} has changed since it was loaded. Load it again."
            )
        return cls(model, toas, item)

    def with_model(self, model: TimingModel) -> "Subject":
        """The residuals of a new model, still on the TOAs' own clock and with the noise as given."""
        old = self.pulsar
        new = extract(model, self.toas, clock_dirs=old.clock_dirs, info=old.info)
        return Subject(model, self.toas, replace(new, noise=old.noise, backend=old.backend))

    def restored(self, par_text: str) -> "Subject":
        """With the model that `par_text` wrote."""
        with pint_session():
            model = model_from_text(par_text)
        localize_zero_phase(model, self.pulsar.clock_dirs)
        return self.with_model(model)

    def refitted(
        self, table: ClockTable, noise: Noise, fitted: NoiseParameters, fitter: UserFitter | None
    ) -> "Subject":
        """Refit on the pulsar time scale. The new model holds the fitted noise parameters."""
        toas = apply_table(self.toas, table)
        model = with_noise(model_on_clock(self.model, table.name), toas, fitted)
        if fitter is None:
            model = refit(model, toas, noise)
        elif isinstance(fitter, type):
            instance = fitter(toas, model)
            instance.fit_toas()
            model = instance.model
        else:
            model = fitter(model, toas)
            model = getattr(model, "model", model)
        if not isinstance(model, TimingModel):
            raise EnsembleError(f"the fitter must return a model, not {type(model).__name__}")
        return self.with_model(model)

    def on_scale(self, table: ClockTable) -> tuple[TimingModel, TOAs]:
        """The model and TOAs on a time scale, named so that unmodified PINT reloads them on it."""
        name = f"TT(BIPM_{table.name[3:-1]})"
        return model_on_clock(self.model, name), apply_table(self.toas, replace(table, name=name))


def par_text(model: TimingModel) -> str:
    """A model's par file, without the header that names the user and the host."""
    with pint_session():
        return model.as_parfile(include_info=False)
