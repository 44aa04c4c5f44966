"""Where one observatory or one pulsar stands alone, its own errors cannot be told from TT's."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...values.epochs import Epochs
from ...values.estimate import Estimate
from ...values.quadratic import quadratic_columns, remove_quadratic
from ...values.remark import Remark, note
from ...values.site_names import UNKNOWN_SITE

_LONE_WEIGHT, _STRAY_FRACTION = 0.8, 0.01


def is_nearly_alone(site: str, array: Sequence[Epochs]) -> bool:
    """Whether all other sites have only a few stray epochs."""
    elsewhere = np.concatenate([epochs.site != site for epochs in array])
    return bool(elsewhere.mean() < _STRAY_FRACTION)


def lone_site(array: Sequence[Epochs], weights: Sequence[float]) -> list[Remark]:
    """A note if one observatory has nearly all the weight, given each pulsar's."""
    by_site: dict[str, float] = defaultdict(float)
    for epochs, weight in zip(array, weights, strict=True):
        for name in np.unique(epochs.site).tolist():
            by_site[name] += weight * epochs.weight[epochs.site == name].sum() / epochs.weight.sum()
    site = max(by_site, key=by_site.__getitem__)
    if by_site[site] < _LONE_WEIGHT or site == UNKNOWN_SITE:
        return []
    source = "All TOAs come" if len(by_site) == 1 else f"{by_site[site]:.0%} of the weight comes"
    text = (
        f"{source} from {site}, so an error in its clock and an error in TT cannot be told apart."
    )
    return [note("one-site", text)]


def with_single_pulsar_error(array: Sequence[Epochs], clock: Estimate) -> Estimate:
    """Widen the band by the signal itself, on the dates that only one pulsar spans.

    A clock that may have been noisier then could explain whatever that pulsar did.
    """
    mjd, margin = clock.mjd, 5.0
    spans = [(mjd > e.mjd.min() - margin) & (mjd < e.mjd.max() + margin) for e in array]
    shared = np.sum(spans, axis=0) >= 2
    if shared.all():
        return clock
    columns = quadratic_columns(mjd)
    trend = columns @ np.linalg.lstsq(columns[shared], clock.offset_us[shared], rcond=None)[0]
    lone = remove_quadratic(mjd, (clock.offset_us - trend) * ~shared)
    # A trend carried far from its dates can outgrow the series itself.
    lone *= min(1, clock.offset_us.std() / max(lone.std(), 1e-12))
    return clock.with_systematic("single pulsar", lone[:, None])
