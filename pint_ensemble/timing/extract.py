"""From PINT's model and TOAs to a Pulsar."""

import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from pint import dmu
from pint.models import TimingModel
from pint.phase import Phase
from pint.toa import TOAs
from pint.utils import taylor_horner_deriv

from ..clocks.provenance import (
    chain_rows,
    site_table_rows,
    stretch_rows,
    table_steps,
    unknown_links,
    unknown_warnings,
)
from ..clocks.tables import Folders, clock_folders
from ..errors import EnsembleError
from ..values.info import Info
from ..values.names import j_names
from ..values.pulsar import Pulsar, WidebandDM
from ..values.remark import Remark, warning
from .connection import check_numbered_turns, with_added_turns
from .failures import cannot_evaluate
from .noise_model import describe_noise, find_backends
from .observatories import observatories_of
from .private.internals import pint_session, plain_flags
from .private.offline import localize_zero_phase, sources_of
from .private.older import known_faults
from .private.shortcuts import freeze
from .private.trust import slower_ways
from .shared_model import shared_model_of
from .which_clock import applied_clock, applied_corrections, require_topocentric

_POSITIONS = (("RAJ", "DECJ"), ("ELONG", "ELAT"))
_SMOOTHERS = {"WaveX": ("WXSIN", "WXCOS"), "Wave": ("WAVE1",), "IFunc": ("IFUNC",)}


def as_pair(item: Any) -> tuple[TimingModel, TOAs]:
    """The model and TOAs of a pair (in either order), a fitter or a Residuals."""
    if isinstance(item, tuple | list):
        parts = list(item)
    else:
        parts = [getattr(item, "model", None), getattr(item, "toas", None)]
    models = [part for part in parts if isinstance(part, TimingModel)]
    toas = [part for part in parts if isinstance(part, TOAs)]
    if len(parts) != 2 or not (models and toas):
        raise EnsembleError(
            f"Expected a PINT (model, toas) pair, a fitter or Residuals, but got "
            f"{type(item).__name__}. For par and tim files, call load_pulsars first."
        )
    return models[0], toas[0]


def extract(
    model: TimingModel,
    toas: TOAs,
    *,
    clock_dirs: Folders = (),
) -> Pulsar:
    """Residuals, design matrix and noise, in the order of the TOAs. Changes neither argument."""
    with pint_session():
        name = str(model.PSR.value or Path(str(model.name)).stem or "unnamed")
        try:
            return extract_inplace(copy.deepcopy(model), toas, name, clock_dirs, Info())
        except EnsembleError as error:
            if str(error).startswith(name):
                raise
            raise type(error)(f"{name}: {error}") from error


def extract_inplace(
    model: TimingModel, toas: TOAs, name: str, clock_dirs: Folders, info: Info
) -> Pulsar:
    """The same without the copy, for a caller in a PINT session who has finished with the model."""
    require_topocentric(toas)
    sources = sources_of(toas)
    folders = clock_folders([*clock_folders(clock_dirs), *(sources.clock_dirs if sources else ())])
    clock = applied_clock(toas, folders)
    found = applied_corrections(toas, folders)
    # Our loader has said these already, and with the lines of the tim file.
    remarks = [] if info.tim else [*found.remarks, *unknown_warnings(found)]
    sites = np.array(toas.table["obs"], dtype=str)
    remarks += known_faults(model, np.unique(np.asarray(toas.table["obs"])))
    mjd = np.array(toas.table["mjd_float"], dtype=float)
    error_us = np.array(toas.get_errors().to_value("us"), dtype=float)
    _require(np.isfinite(error_us) & (error_us > 0), mjd, "a NaN or non-positive uncertainty")
    position = _position(model)
    wideband = _is_wideband(toas)
    localize_zero_phase(model, folders)
    try:
        toas = freeze(model, toas)
        design, parameters = _design(model, toas)
        _require(np.isfinite(design).all(axis=1), mjd, "a derivative that is not finite")
        noise = describe_noise(model, toas, wideband=wideband)
        usable = np.isfinite(noise.white_us) & (noise.white_us > 0)
        _require(usable, mjd, "a NaN or non-positive uncertainty after EFAC and EQUAD")
        residual_us, mean_turns = _residuals_us(model, toas, noise.white_us, design)
        dm = _wideband_dm(model, toas, parameters) if wideband else None
        shared_model = shared_model_of(model, toas, parameters, mean_turns)
    except EnsembleError:
        raise
    except (ValueError, LookupError, AttributeError, TypeError, ArithmeticError) as error:
        raise cannot_evaluate(error) from error
    backend, backend_flag = find_backends(model, toas)
    observatories = observatories_of(np.unique(sites))
    return Pulsar(
        name=name,
        mjd=mjd,
        residual_us=residual_us,
        error_us=error_us,
        design=design,
        frequency_mhz=np.array(model.barycentric_radio_freq(toas).to_value("MHz"), dtype=float),
        backend=backend,
        site=sites,
        noise=noise,
        position=position,
        clock=clock,
        ephemeris=str(toas.ephem).upper(),
        wideband=dm,
        unknown_clocks=unknown_links(found),
        clock_dirs=folders,
        shared_model=shared_model,
        info=replace(
            info.with_remarks(*remarks, *_warnings(model, parameters), *slower_ways()),
            parameters=tuple(parameters),
            spin_hz=float(model.F0.value),
            observatories=observatories,
            clock_chains=chain_rows(found, sites),
            unknown_stretches=stretch_rows(found, sites),
            site_tables=site_table_rows(found, sites),
            table_steps=table_steps(found, sites, observatories),
            backend_flag=backend_flag,
            aliases=_aliases(position, name, info),
        ),
    )


def _require(good: np.ndarray, mjd: np.ndarray, fault: str) -> None:
    if not good.all():
        first = int(np.argmin(good))
        raise EnsembleError(
            f"{np.count_nonzero(~good)} of its TOAs have {fault}; the first is number {first + 1}, "
            f"at MJD {mjd[first]:.5f}. Correct or remove them, or check the model."
        )


def _position(model: TimingModel) -> np.ndarray:
    if not any(component.category == "astrometry" for component in model.components.values()):
        raise EnsembleError("The model has no position. Add RAJ and DECJ, or ELONG and ELAT.")
    return np.array(model.ssb_to_psb_xyz_ICRS().value, dtype=float).reshape(3)


def _is_wideband(toas: TOAs) -> bool:
    counts = {("pp_dm" in flags) + ("pp_dme" in flags) for flags in plain_flags(toas)}
    if counts not in ({0}, {2}):
        raise EnsembleError(
            "Narrowband and wideband TOAs are mixed. Give every TOA both -pp_dm and -pp_dme, or "
            "give them to none."
        )
    return counts == {2}


def _design(model: TimingModel, toas: TOAs) -> tuple[np.ndarray, list[str]]:
    design, parameters, _ = model.designmatrix(toas)
    design *= 1e6
    # A pulsar's phase is never known beforehand, even if the par file holds PHOFF fixed.
    if not {"Offset", "PHOFF"} & set(parameters):
        offset = np.full(len(toas), 1e6 / float(model.F0.value))
        return np.column_stack([offset, design]), ["Offset", *parameters]
    return design, parameters


def _residuals_us(
    model: TimingModel, toas: TOAs, white_us: np.ndarray, design: np.ndarray
) -> tuple[np.ndarray, float | None]:
    """PINT's time residuals, and any mean phase that was taken off. Only otherwise is TZR made."""
    keep_mean = "PhaseOffset" in model.components
    table, mjd = toas.table, np.asarray(toas.table["mjd_float"])
    phase = model.phase(toas, abs_phase=keep_mean and "AbsPhase" in model.components)
    if "delta_pulse_number" in table.colnames:
        phase += Phase(table["delta_pulse_number"])
    whole, fraction = np.asarray(phase.int), np.asarray(phase.frac, dtype=float)
    _require(np.isfinite(fraction), mjd, "a phase that is not finite")
    spin = taylor_horner_deriv(model.get_dt(toas, 0), [0.0 * u.one, *model.get_spin_terms()])
    spin_mhz = np.asarray(spin.to_value("MHz"), dtype=float)
    numbers = np.asarray(table["pulse_number"]) if "pulse_number" in table.colnames else np.nan
    numbered = bool(np.isfinite(numbers).all())
    if model.TRACK.value == "-2" and not numbered:
        raise EnsembleError(
            "The model has TRACK -2, but some TOAs have no pulse number. Add -pn flags to them "
            "all, or remove TRACK."
        )
    if numbered and model.TRACK.value != "0":
        missed = whole - numbers
        turns = (missed - np.round(np.median(missed))).astype(float) + fraction
        check_numbered_turns(turns, white_us * spin_mhz, mjd, design)
    else:
        added = np.round([float(flags.get("phase", 0)) for flags in plain_flags(toas)])
        turns = with_added_turns(fraction, added, white_us * spin_mhz, mjd, design)
    mean = None if keep_mean else float(np.average(turns, weights=white_us**-2))
    return (turns - (mean or 0.0)) / spin_mhz, mean


def _wideband_dm(model: TimingModel, toas: TOAs, parameters: list[str]) -> WidebandDM:
    columns, names, _ = model.dm_designmatrix(toas)
    design = np.zeros((len(toas), len(parameters)))
    design[:, [parameters.index(name) for name in names]] = columns
    return WidebandDM(
        residual=np.array((toas.get_dms() - model.total_dm(toas)).to_value(dmu), dtype=float),
        error=np.array(model.scaled_dm_uncertainty(toas).to_value(dmu), dtype=float),
        design=design,
        raw_error=np.array(toas.get_dm_errors().to_value(dmu), dtype=float),
    )


def _aliases(position: np.ndarray, name: str, info: Info) -> tuple[str, ...]:
    """The other names that it goes by, such as the J name of a pulsar with a B name."""
    names = [*info.aliases, *j_names(name, position)]
    return tuple(alias for alias in dict.fromkeys(names) if alias != name)


def _warnings(model: TimingModel, parameters: list[str]) -> list[Remark]:
    warnings = []
    if not any(set(pair) <= set(parameters) for pair in _POSITIONS):
        warnings.append(
            warning(
                "position-fixed",
                "The position is not fitted, so any error in it will pass for a yearly clock "
                "signal. Free it in the par file, unless it was measured independently of timing.",
            )
        )
    for name, prefixes in _SMOOTHERS.items():
        terms = model.components[name].params if name in model.components else []
        held = (model[t].value for t in terms if t.startswith(prefixes) and t not in parameters)
        if any(value is not None and np.any(value) for value in held):
            warnings.append(
                warning(
                    "signal-subtracted",
                    f"The model's {name} terms are subtracted but not fitted, so whatever they "
                    "hold of the clock's signal is lost. Remove them, and let the red noise be "
                    "fitted.",
                )
            )
    return warnings
