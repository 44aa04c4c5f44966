"""A generalised least-squares fit of a timing model that keeps its parameters within bounds.

PINT gives the residuals and the derivatives. Its own fitters raise an error when a step carries
SINI past 1, and its downhill ones can when the model has already converged.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pint.models import TimingModel
from pint.toa import TOAs

from ..errors import EnsembleError
from ..noise.precision import Fit, InverseCovariance
from ..values.pulsar import Noise, Pulsar
from .extract import extract
from .private.internals import pint_session

# Outside these, PINT cannot evaluate a model, or will not read its par file.
_BOUNDS = {
    "SINI": (0.0, 1.0),
    "ECC": (0.0, 1.0),
    "STIGMA": (0.0, np.inf),
    "SHAPMAX": (-np.log(2), np.inf),
    **dict.fromkeys(("M2", "MTOT", "A1", "PB", "FB0"), (0.0, np.inf)),
}
_POSITIVE_IN = {"DDK": "PX", "DDH": "H3"}
_SHARE_OF_WAY_TO_BOUND = 0.9
_ORBIT_SHARES = (1.0, 0.3, 0.1, 0.0)
_MAX_STEPS = 15
_NEGLIGIBLE_CHI2 = 0.01


def refit(model: TimingModel, toas: TOAs, noise: Noise | None = None) -> TimingModel:
    """A fitted copy of a model, under its own noise unless another is given."""
    pulsar = extract(model, toas)
    return fit_from(model, toas, pulsar, noise or pulsar.noise)[0]


def fit_from(
    model: TimingModel, toas: TOAs, pulsar: Pulsar, noise: Noise, shift_us: np.ndarray | float = 0.0
) -> tuple[TimingModel, Pulsar]:
    """Fit a model whose arrays are ``pulsar``, as if each TOA were later by ``shift_us``.

    Returns a new model, and its arrays without the shift and with the noise of ``pulsar``.
    """

    def weighed(arrays: Pulsar) -> Pulsar:
        return replace(arrays, residual_us=arrays.residual_us + shift_us, noise=noise)

    names = pulsar.info.parameters
    orbit = [i for i, name in enumerate(names) if _is_orbital(model, name)]
    chi2 = _chi2(weighed(pulsar))
    for _ in range(_MAX_STEPS):
        free = InverseCovariance(weighed(pulsar)).fit()
        negligible = _NEGLIGIBLE_CHI2 * max(1.0, free.chi2 / max(free.dof, 1))
        held: dict[int, float] = {}
        step, predicted = free.step, free.chi2
        while beyond := _beyond_bounds(model, names, step, held):
            held |= beyond
            step, predicted = _step_holding(weighed(pulsar), held)
        if chi2 - predicted < negligible:
            break
        before, whole = chi2, step
        # Only the orbit is far from linear. Shorten its step, and let the rest follow in full.
        for share in _ORBIT_SHARES if orbit else (1.0,):
            if share < 1:
                step = _step_holding(weighed(pulsar), {i: share * whole[i] for i in orbit})[0]
            try:
                trial = _stepped(model, names, step)
                arrays = relinearised(trial, toas, pulsar)
            except EnsembleError:
                continue
            if (reached := _chi2(weighed(arrays))) < chi2:
                model, pulsar, chi2 = trial, arrays, reached
                break
        if before - chi2 < negligible:
            break
    return _with_uncertainties(model, weighed(pulsar), free, chi2), pulsar


def recentred(model: TimingModel, toas: TOAs) -> TimingModel:
    """With any free PHOFF fitted again: a change of clock moves the TZR TOA as well."""
    if "PHOFF" not in model.free_params:
        return model
    pulsar = extract(model, toas)
    names = pulsar.info.parameters
    held = {i: 0.0 for i, name in enumerate(names) if name != "PHOFF"}
    return _stepped(model, names, _step_holding(pulsar, held)[0])


def with_clock_errors(model: TimingModel, pulsar: Pulsar, basis_us: np.ndarray) -> TimingModel:
    """A copy of a model that was fitted on a scale, with that scale's error in its uncertainties.

    By the law of total variance, Cov(ε) = Cov(ε | clock) + G Cov(clock) Gᵀ, where G takes
    residuals to fitted parameters. With the clock's posterior given all pulsars, this one too,
    that is the covariance of a joint fit, and no pulsar counts twice.
    """
    precision = InverseCovariance(pulsar)
    step = precision.fit().step
    shifts = np.array([precision.fit(column).step - step for column in basis_us.T])
    with pint_session():
        model = copy.deepcopy(model)
        for name, added in zip(
            pulsar.info.parameters, np.linalg.norm(shifts, axis=0), strict=False
        ):
            if name != "Offset" and (parameter := model[name]).uncertainty is not None:
                own = float(parameter.uncertainty.to_value(parameter.units))
                parameter.uncertainty = np.hypot(own, added) * parameter.units
    return model


def relinearised(model: TimingModel, toas: TOAs, pulsar: Pulsar) -> Pulsar:
    """The pulsar with a new model's residuals and derivatives, and the same noise."""
    new = extract(model, toas, clock_dirs=pulsar.clock_dirs)
    return replace(
        pulsar,
        residual_us=new.residual_us,
        design=new.design,
        wideband=new.wideband,
        shared_model=new.shared_model,
        info=replace(pulsar.info, parameters=new.info.parameters),
    )


def _is_orbital(model: TimingModel, name: str) -> bool:
    return any(
        c.category == "pulsar_system" and name in c.params for c in model.components.values()
    )


def _chi2(pulsar: Pulsar) -> float:
    """With the model as it stands. Only a phase offset that is no parameter is free."""
    names = pulsar.info.parameters
    return _step_holding(pulsar, {i: 0.0 for i, name in enumerate(names) if name != "Offset"})[1]


def _step_holding(pulsar: Pulsar, held: dict[int, float]) -> tuple[np.ndarray, float]:
    """The best step, and the χ² that it promises, when some parameters' steps are given."""
    step = np.zeros(pulsar.design.shape[1])
    step[list(held)] = list(held.values())
    free = np.setdiff1d(np.arange(len(step)), list(held))
    if (dm := pulsar.wideband) is not None:
        dm = replace(dm, residual=dm.residual - dm.design @ step, design=dm.design[:, free])
    residual_us = pulsar.residual_us - pulsar.design @ step
    rest = replace(pulsar, residual_us=residual_us, design=pulsar.design[:, free], wideband=dm)
    fit = InverseCovariance(rest).fit()
    step[free] = fit.step
    return step, fit.chi2


def _beyond_bounds(
    model: TimingModel, names: Sequence[str], step: np.ndarray, held: dict[int, float]
) -> dict[int, float]:
    """A shorter step for each parameter that this one would carry out of bounds."""
    shorter, bounds = {}, dict(_BOUNDS)
    if model.is_binary and (positive := _POSITIVE_IN.get(str(model.BINARY.value).upper())):
        bounds[positive] = (0.0, np.inf)
    for i, name in enumerate(names):
        if name in bounds and i not in held:
            value = float(model[name].value or 0)
            low, high = (_SHARE_OF_WAY_TO_BOUND * (bound - value) for bound in bounds[name])
            if not low <= step[i] <= high:
                shorter[i] = float(np.clip(step[i], low, high))
    return shorter


def _stepped(model: TimingModel, names: Sequence[str], step: np.ndarray) -> TimingModel:
    with pint_session():
        model = copy.deepcopy(model)
        try:
            for name, change in zip(names, step, strict=True):
                if name != "Offset":
                    model[name].value = np.longdouble(model[name].value or 0) + change
        except ValueError as error:
            raise EnsembleError(f"{name} cannot take this value: {error}") from error
    return model


def _with_uncertainties(model: TimingModel, pulsar: Pulsar, fit: Fit, chi2: float) -> TimingModel:
    with pint_session():
        model = copy.deepcopy(model)
        errors = np.sqrt(np.diag(fit.step_covariance))
        for name, error in zip(pulsar.info.parameters, errors, strict=False):
            if name != "Offset":
                model[name].uncertainty = error * model[name].units
        weights = pulsar.noise.white_us**-2.0
        centred = pulsar.residual_us - np.average(pulsar.residual_us, weights=weights)
        model.TRES.value = np.sqrt(np.average(centred**2, weights=weights))
        model.NTOA.value = len(pulsar.mjd)
        model.CHI2.value, model.CHI2R.value = chi2, chi2 / max(fit.dof, 1)
    return model
