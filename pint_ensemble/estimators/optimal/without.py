"""The scale from all but some of its pulsars."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ...errors import EnsembleError
from ...inference.chains import Chains, Runner
from ...inference.posterior import ClockPosterior
from ...inference.series import clock_series
from ...values.estimate import Estimate
from ...values.remark import warning
from .alone import with_single_pulsar_error
from .method import model_of, watched
from .options import OptimalOptions
from .summary import convergence_warnings

#: The spectra are taken to stay as they are if the pulsars have less than this of the weight, and
#: move the offset by less than this rms in sigmas.
_SMALL_WEIGHT, _SMALL_SIGMAS = 0.05, 0.2
#: Beyond these, a scale that cannot be inferred again gets a warning.
_LARGE_WEIGHT, _LARGE_SIGMAS = 0.15, 0.5


def without(estimate: Estimate, names: Collection[str]) -> Estimate:
    """Inferred anew if that matters and the scale holds its pulsars, or else linearly."""
    posterior = ClockPosterior(estimate)
    stored, is_left_out = posterior.stored, np.isin(posterior.names, list(names))
    if is_left_out.all():
        raise EnsembleError("At least one pulsar must be left.")
    linear = posterior.without(names)
    weight = posterior.weights(posterior.few_mjd)[is_left_out].sum(axis=0).mean()
    sigmas = np.sqrt(np.mean((posterior.change_without(names)[0] / linear.uncertainty_us) ** 2))
    if stored.reduced and (weight > _SMALL_WEIGHT or sigmas > _SMALL_SIGMAS):
        others = [pulsar for pulsar in stored.reduced if pulsar.name not in names]
        runner, options = Runner(), OptimalOptions(prior=stored.prior, terms=stored.terms)
        if sum(pulsar.epochs.position is not None for pulsar in others) < 2:
            terms = [term for term in stored.terms if term not in ("background", "ephemeris")]
            options = replace(options, terms=terms)
        model = model_of(others, posterior.basis, options, runner)[0]
        samples = Chains(model, watched(model), runner).run()
        series = with_single_pulsar_error(model.array, clock_series(model, samples, estimate.mjd))
        remarks = convergence_warnings(samples.convergence, runner.settings)
        return replace(series, remarks=(*series.remarks, *remarks))
    if weight > _LARGE_WEIGHT or sigmas > _LARGE_SIGMAS:
        text = (
            f"What was left out had {weight:.0%} of the weight, and moves the scale by "
            f"{sigmas:.1f}σ. The spectra and events were held as all the pulsars gave them, so "
            "this may differ from a scale built from the others. To be sure, build that."
        )
        return replace(linear, remarks=(warning("without-approximate", text),))
    return linear
