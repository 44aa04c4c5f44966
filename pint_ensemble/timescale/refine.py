"""`refine`: filter, refit every timing model on the result, and repeat."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis.offset_basis import OffsetBasis
from ..arguments import whole_number
from ..arrays.convert import require_no_inputs
from ..arrays.gather import Array, as_list
from ..clocks.tables import Folders
from ..errors import EnsembleError, warn_of
from ..formats.outputs import write_outputs
from ..runtime.cache import digest
from ..timing.rounds import PulsarFit, UserFitter
from ..values.estimate import Estimate
from ..values.merging import row_for_release
from ..values.pulsar import Noise
from ..values.remark import Remark, gathered, warning
from ..values.result import Result
from .checkpoint import Progress, resume, save
from .merged import fits_of, noise_of_source, pulsars_of
from .options import BuildOptions
from .scale import Timescale, output_files
from .solve import solve

if TYPE_CHECKING:
    from pint.models import TimingModel
    from pint.toa import TOAs

#: The name by which pickles of release 0.1.0 know it.
_Choices = BuildOptions


@dataclass(frozen=True, eq=False, repr=False)
class Refinement:
    """The outcome of `refine`. Pass it to `refine` again to go on, with the same choices.

    Attributes
    ----------
    timescale
        The last round's time scale.
    models, toas
        The models fitted on it, and the TOAs on it, in the order of the items; a merged pulsar has
        one of each for each of its sources. Their clock is spelt TT(BIPM_<NAME>), which unmodified
        PINT honours in a par file. The models hold the noise that was fitted, and their
        uncertainties include the scale's, with F0 and F1 relative to its anchor.
    history
        For each round: ``round``, ``rms_us`` of the offset, its largest change since the round
        before as ``change_us`` and ``change_sigma``, and the ``failures`` of fits, by pulsar.
    converged
        Whether the change fell below the tolerance, with every fit a success.
    """

    timescale: Timescale
    models: "list[TimingModel]"
    toas: "list[TOAs]"
    history: list[dict[str, Any]]
    converged: bool
    _progress: Progress
    _choices: BuildOptions
    _cache: bool = False

    def write(self, directory: str | Path, *, report: bool = True) -> None:
        """Write the time scale, and each pulsar on it as par/<pulsar>.par and tim/<pulsar>.tim.

        Unmodified PINT reads such a pair to our residuals, as it does those of ``convert``.

        Parameters
        ----------
        directory, report
            As for `Timescale.write`.
        """
        files: dict[str, Any] = {}
        for fit, model, toas in zip(self._progress.fits, self.models, self.toas, strict=True):
            info = fit.pulsar.info
            inputs = info.par or fit.model.name, fit.toas.filename, *info.tim_files
            require_no_inputs(directory, inputs)
            files |= fit.files(model, toas)
        result = self.timescale._result
        files |= output_files(result, directory, report=report, cache=self._cache, rewritten=files)
        write_outputs(directory, files)

    def __repr__(self) -> str:
        return _statement(self.history, self.converged)


def refine(
    items: Iterable[Any] | Refinement,
    method: str = "optimal",
    name: str = "PT",
    reference: str | None = None,
    *,
    fitter: UserFitter | None = None,
    max_rounds: int = 8,
    tolerance: float = 0.1,
    checkpoint: str | Path | None = None,
    noise: str = "auto",
    noise_files: Folders = (),
    outliers: bool = True,
    anchor: str | None = None,
    clock_dirs: Folders = (),
    jobs: int | None = None,
    executor: Executor | None = None,
    cache: bool = False,
    **options: Any,
) -> Refinement:
    """Build a time scale, refit every model on it, and repeat until it stops changing.

    Every round filters the whole signal against the original reference. Filtering only what is
    left, and adding that on, would undo the Wiener shrinkage and fit noise.

    Parameters
    ----------
    items
        As for `build_timescale`, or a `Refinement` to go on from.
    fitter
        A PINT fitter class, ``Fitter.auto``, or a function from (model, toas) to a fitted model
        or a fitter. The default is a generalised least-squares fit that respects the parameters'
        bounds. If a fit fails, that pulsar keeps its model, and the result says so.
    max_rounds
        How many rounds this call may add, up to 100.
    tolerance
        The loop ends when no point of the offset changes by this many sigma.
    checkpoint
        A file that holds the state after each round. A run with the same input resumes from it,
        and removes it on convergence.
    method, name, reference, noise, noise_files, outliers, anchor, clock_dirs, jobs, executor, cache
        As for `build_timescale`.
    **options
        The method's own, as for `build_timescale`.
    """
    choices = BuildOptions(
        method, name, reference, noise, noise_files, outliers, anchor, clock_dirs, options
    )
    if isinstance(items, Refinement):
        choices = items._choices.kept_despite(choices)
    if fitter is not None and not callable(fitter):
        raise EnsembleError(
            f"fitter must be a PINT fitter class or a function, not {type(fitter).__name__}."
        )
    whole_number(max_rounds, "max_rounds", 1, 100)
    if isinstance(items, Refinement):
        progress = items._progress
    else:
        progress = Progress([s for item in as_list(items) for s in fits_of(item, clock_dirs)])

    def array_now() -> Array:
        return choices.array_of(pulsars_of(progress.fits))

    if checkpoint is not None:
        checkpoint, key = Path(checkpoint), digest(choices.key_for(array_now()))
        progress = resume(checkpoint, key, progress)
    for _ in range(max_rounds):
        result, noise_of = solve(
            array_now(), choices, jobs=jobs, executor=executor, use_cache=cache
        )
        fits, failures = _refit_all(progress.fits, result, noise_of, fitter)
        estimate = result.estimate
        entry: dict[str, Any] = {
            "round": len(progress.history) + 1,
            "rms_us": float(estimate.offset_us.std()),
        }
        entry |= _change(estimate, progress.offset) | {"failures": failures}
        offset = [estimate.mjd.tolist(), estimate.offset_us.tolist()]
        progress = Progress(fits, [*progress.history, entry], offset)
        if checkpoint is not None:
            save(checkpoint, key, progress)
        settled = entry["change_sigma"] is not None and entry["change_sigma"] < tolerance
        if settled or len(failures) == len(fits):
            break
    converged = bool(settled and not failures)
    if converged and checkpoint is not None:
        checkpoint.unlink(missing_ok=True)
    if not converged:
        result = result.with_remarks(*_warnings(progress.history))
    outcome = {"converged": converged, "history": progress.history}
    scale = Timescale(replace(result, summary={**result.summary, "refine": outcome}))
    warn_of(result.remarks)
    basis = OffsetBasis(result.estimate)
    final = [
        s if s.label in failures else s.with_clock_errors(basis, _noise(s, result, noise_of))
        for s in fits
    ]
    models, toas = zip(*(_on_scale(fit, result) for fit in final), strict=True)
    return Refinement(
        scale, list(models), list(toas), progress.history, converged, progress, choices, cache
    )


def _refit_all(
    fits: list[PulsarFit],
    result: Result,
    noise_of: Callable[[str], Noise],
    fitter: UserFitter | None,
) -> tuple[list[PulsarFit], dict[str, str]]:
    """The refitted pulsars, and why any fit failed. Such a pulsar keeps its model."""
    refitted, failures = [], {}
    for fit in fits:
        try:
            if fitter is not None:
                refitted.append(fit.refitted_by(fitter, *_on_scale(fit, result)))
            else:
                refitted.append(fit.refitted(result.table, _noise(fit, result, noise_of)))
        except Exception as error:  # A user's fitter can raise anything.
            refitted.append(fit)
            failures[fit.label] = f"{type(error).__name__}: {error}"
    return refitted, failures


def _noise(fit: PulsarFit, result: Result, noise_of: Callable[[str], Noise]) -> Noise:
    """The noise with which the scale was made, at this model's TOAs."""
    if fit.merged:
        return noise_of_source(fit.pulsar, _row(fit, result), result.summary["noise"])
    return noise_of(fit.name)


def _on_scale(fit: PulsarFit, result: Result) -> "tuple[TimingModel, TOAs]":
    return fit.on_scale(result.table, _row(fit, result), result.summary["noise"])


def _row(fit: PulsarFit, result: Result) -> Mapping[str, Any]:
    row = result.row_of(fit.name)
    return row_for_release(row, fit.pulsar.info.release) if fit.merged else row


def _change(estimate: Estimate, before: list[list[float]] | None) -> dict[str, Any]:
    if before is None:
        return {"change_us": None, "change_sigma": None}
    change = np.abs(estimate.offset_us - np.interp(estimate.mjd, before[0], before[1]))
    return {
        "change_us": float(change.max()),
        "change_sigma": float(np.max(change / estimate.uncertainty_us)),
    }


def _warnings(history: list[dict[str, Any]]) -> list[Remark]:
    failed = [
        warning("fit-failed", f"The timing fit failed ({why}).").about(name)
        for name, why in history[-1]["failures"].items()
    ]
    return [*gathered(failed), warning("not-converged", _statement(history, False))]


def _statement(history: list[dict[str, Any]], converged: bool) -> str:
    last = history[-1]
    if failures := last["failures"]:
        return (
            f"The loop did not converge, because in round {len(history)} the fit failed for "
            f"{', '.join(failures)} ({next(iter(failures.values()))}). Each keeps its earlier "
            "model and uncertainties."
        )
    change = "there is no earlier round to compare with"
    if last["change_sigma"] is not None:
        change = f"the last changed the time scale by at most {last['change_sigma']:.2g}σ"
    rounds = f"{len(history)} round{'s' * (len(history) > 1)}"
    outcome = "converged" if converged else "did not converge"
    return f"The loop {outcome} in {rounds}: {change}."
