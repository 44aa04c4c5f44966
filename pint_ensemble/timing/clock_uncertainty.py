"""A time scale's uncertainty as a noise component that PINT's fitters use. It is not registered."""

import copy

import numpy as np
from pint.models import TimingModel
from pint.models.noise_model import CorrelatedNoiseComponent
from pint.models.parameter import strParameter
from pint.toa import TOAs

from ..analysis.offset_basis import OffsetBasis
from ..clocks.tables import Folders, local_table, realization_file, realization_name
from ..errors import EnsembleError, MissingDataError, warn_of
from ..formats.store import read_result
from ..values.remark import warning
from .private.internals import pint_session
from .private.noise_cache import forget_noise_basis


class ClockUncertainty(CorrelatedNoiseComponent):
    """The error of a pulsar time scale. In a par file it is the line ``CLKUNC TT(BIPM_PT)``."""

    category = "clock_uncertainty"
    is_time_correlated = True

    def __init__(self, name: str, basis: OffsetBasis) -> None:
        super().__init__()
        about = "The pulsar time scale whose uncertainty is allowed for"
        self.add_param(strParameter(name="CLKUNC", value=f"TT(BIPM_{name})", description=about))
        self.offset_basis = basis
        self.last_evaluated = np.empty(0), np.empty((0, 0)), np.empty(0)
        self.covariance_matrix_funcs += [self.clock_covariance]
        self.basis_funcs += [self.clock_basis_and_weights]

    def clock_basis_and_weights(self, toas: TOAs) -> tuple[np.ndarray, np.ndarray]:
        """Columns of unit rms, and their variances in s²."""
        mjd = np.array(toas.table["mjd_float"], dtype=float)
        if not np.array_equal(mjd, self.last_evaluated[0]):
            self._warn_of_other_clock(toas)
            basis_s = 1e-6 * self.offset_basis.for_toas(mjd)
            weights = np.mean(basis_s**2, axis=0)
            self.last_evaluated = mjd, basis_s / np.sqrt(weights), weights
        return self.last_evaluated[1].copy(), self.last_evaluated[2].copy()

    def get_noise_basis(self, toas: TOAs) -> np.ndarray:
        return self.clock_basis_and_weights(toas)[0]

    def get_noise_weights(self, toas: TOAs) -> np.ndarray:
        return self.clock_basis_and_weights(toas)[1]

    def clock_covariance(self, toas: TOAs) -> np.ndarray:
        basis, weights = self.clock_basis_and_weights(toas)
        return np.asarray(basis * weights @ basis.T)

    def _warn_of_other_clock(self, toas: TOAs) -> None:
        applied = toas.clock_corr_info
        version = applied.get("bipm_version") if applied.get("include_bipm") else "TAI"
        if _scale_name(str(version)) != _scale_name(self.CLKUNC.value):
            text = (
                f"The model allows for the uncertainty of {self.CLKUNC.value}, but the TOAs are on "
                f"TT({version}). Put them on the scale with its apply."
            )
            warn_of([warning("not-on-scale", text)])


def add_uncertainty(model: TimingModel, name: str, basis: OffsetBasis) -> None:
    """In place of any that the model had."""
    with pint_session():
        if ClockUncertainty.__name__ in model.components:
            model.remove_component(ClockUncertainty.__name__)
        model.add_component(ClockUncertainty(name, basis), validate=False)
    forget_noise_basis(model)


def keep_uncertainty(old: TimingModel, new: TimingModel) -> None:
    """Give a model whose noise was replaced the component that the old one had, if any."""
    if (component := old.components.get(ClockUncertainty.__name__)) is not None:
        add_uncertainty(new, _scale_name(component.CLKUNC.value), component.offset_basis)


def without_uncertainty(model: TimingModel) -> TimingModel:
    """For making a scale, in which the clock must not count as the pulsar's own noise too."""
    if ClockUncertainty.__name__ in model.components:
        with pint_session():
            model = copy.deepcopy(model)
            model.remove_component(ClockUncertainty.__name__)
    return model


def add_stored_uncertainty(model: TimingModel, clock: str, folders: Folders, place: str) -> None:
    """Obey a par file's CLKUNC, from the output folder that holds the clock's table."""
    cure = (
        "Name the whole folder that the scale was written to with clock_dirs, or remove the line "
        "to take the scale as exact."
    )
    try:
        name, table = _scale_name(clock), local_table(realization_file(clock), folders)
        result = read_result(table.parent) if table else None
    except EnsembleError as error:
        raise MissingDataError(f"{place}: CLKUNC cannot be obeyed. {error} {cure}") from None
    if result is None or result.name != name:
        raise MissingDataError(f"{place}: no clock folder holds the covariance of {clock}. {cure}")
    add_uncertainty(model, name, OffsetBasis(result.estimate))


def _scale_name(clock: str) -> str:
    return realization_name(clock)[3:-1].removeprefix("BIPM_")
