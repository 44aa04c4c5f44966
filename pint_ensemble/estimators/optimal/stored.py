"""What a scale keeps of its posterior."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from ...algebra.equations import NormalEquations
from ...inference.leave_out import compacted, contributions
from ...inference.linear_filter import LinearFilter
from ...inference.samples import Samples
from ...signals.spectral_priors import EvolvingPowerLaw
from ...values.epochs import ReducedPulsar
from ...values.posterior import StoredPosterior
from .options import OptimalOptions
from .summary import spectrum

#: The reduced pulsars are kept, for a rerun, if they hold no more numbers than this.
_MAX_REDUCED = 2_000_000


def stored_posterior(
    linear: LinearFilter, samples: Samples, options: OptimalOptions
) -> StoredPosterior:
    model, basis, prior = linear.model, linear.model.basis, linear.model.target_prior
    variances = linear.fixed.event_variances
    numbers = np.flatnonzero(model.target_events & (variances > 0))
    events, places = model.shortlist.candidates[numbers], model.event_block.start + numbers
    wanted, count = np.r_[: basis.size, places], len(model.likelihoods)
    total, per_pulsar = contributions(
        linear.equations, linear.phi_inv, wanted, linear.rows, count, linear.map
    )
    drop = prior.mean_drop(samples.thetas_of(0)) if isinstance(prior, EvolvingPowerLaw) else (0, 0)
    pulsars = [likelihood.pulsar for likelihood in model.likelihoods]
    is_small = sum(pulsar.whitened.size for pulsar in pulsars) <= _MAX_REDUCED
    sizes = np.sqrt(variances[numbers]), samples.means[:, places].mean(axis=0)
    stored = StoredPosterior(
        pulsars=[pulsar.name for pulsar in pulsars],
        prior=options.prior,
        n_frequencies=basis.n_frequencies,
        per_pulsar=per_pulsar,
        total=total,
        combined=NormalEquations(samples.smooth_products).square_root(),
        axes=basis.to_fourier(np.eye(basis.size)),
        events=np.array([events.kind, events.mjd, events.width_days, *sizes]),
        spectrum_us2_day=spectrum(model, samples),
        log_amplitude_drop=drop,
        red_variance_us2=samples.red_variance_us2(model),
        reduced=list(map(_in_single_precision, pulsars)) if is_small else None,
        terms=tuple(options.terms or ()),
    )
    largest = basis.root(stored.spectrum_us2_day[-1] / basis.period_days)
    generous = 3 * linalg.block_diag(largest, np.diag(sizes[0]))
    return replace(stored, per_pulsar=compacted(per_pulsar, generous, linear.map))


def _in_single_precision(pulsar: ReducedPulsar) -> ReducedPulsar:
    return replace(pulsar, whitened=pulsar.whitened.astype(np.float32).astype(float))
