"""Figure 1 of Rodin (2008), with all four methods: a sine wave under three kinds of noise.

The advantage of rodin's real part shrinks for many pulsars, because its weights favour the
noisiest. Under red noise the signal is mostly undetectable, and an estimate of zero has an error of
0.7. rodin shrinks towards that, and so can beat a method whose prior allows a large signal.
"""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

import pint_ensemble as pe
from pint_ensemble.estimators import gls, optimal
from pint_ensemble.estimators.linear.wiener import Wiener
from pint_ensemble.report.axes import COLOURS
from pint_ensemble.runtime.parallel import map_tasks
from pint_ensemble.values.pulsar import Noise, Process
from pint_ensemble.values.quadratic import quadratic_columns, remove_quadratic

NOISES = ("white phase", "white frequency", "random-walk frequency")
COUNTS, LENGTHS = (2, 5, 10, 20, 35, 50), (64, 128, 256, 512)
METHODS = ("average", "rodin", "rodin, modulus", "gls", "optimal")
START_MJD, STEP_DAYS = 50000.0, 10.0
#: TOAs must have an uncertainty, so pure red noise is given this fraction of one step.
WHITE_FLOOR = 0.01
RATIO_TRIALS = 200


def signal(mjd):
    return np.sin((mjd - START_MJD) / STEP_DAYS / 10)


def draw(sums, count, length, seed):
    """Dates, and one row of residuals for each of the variances 1, 2, ... ``count``."""
    rng = np.random.default_rng([seed, sums, count, length])
    mjd = START_MJD + STEP_DAYS * np.arange(1, length + 1)
    noise = rng.standard_normal((count, length)) * np.sqrt(np.arange(1, count + 1))[:, None]
    for _ in range(sums):
        noise = noise.cumsum(axis=1)
    return mjd, remove_quadratic(mjd, (signal(mjd) + noise).T).T


def as_pulsars(sums, mjd, residuals):
    """Each with its true noise model, and a quadratic for a timing model."""
    n, pulsars = len(mjd), []
    steps = np.linalg.matrix_power(np.tri(n), sums)
    for variance, row in enumerate(residuals, 1):
        error = np.full(n, np.sqrt(variance) * (WHITE_FLOOR if sums else 1))
        red = (Process("red", steps, np.full(n, float(variance))),) if sums else ()
        pulsars.append(
            pe.Pulsar(
                name=f"P{variance:02}",
                mjd=mjd,
                residual_us=row,
                error_us=error,
                design=quadratic_columns(mjd),
                frequency_mhz=np.full(n, 1400.0),
                backend=np.full(n, "sim"),
                site=np.full(n, "geocenter"),
                noise=Noise(error, np.ones(n, bool), np.full(n, -1), np.empty(0), red),
            )
        )
    return pulsars


def papers_methods(residuals):
    """What average and rodin come to on even dates, without the cost of their error bars."""
    weights = 1 / np.arange(1, len(residuals) + 1)
    filters = (Wiener.from_residuals(residuals, kind) for kind in ("real", "modulus"))
    return [weights @ residuals / weights.sum(), *(one.weights @ one.signals for one in filters)]


def check_shortcut():
    """Stop unless `papers_methods` gives what users get from `build_timescale`."""
    choices = (("average", {}), ("rodin", {}), ("rodin", {"cross_spectrum": "modulus"}))
    for sums in range(len(NOISES)):
        mjd, residuals = draw(sums, 5, 128, 0)
        pulsars = as_pulsars(sums, mjd, residuals)
        for (method, options), quick in zip(choices, papers_methods(residuals), strict=True):
            scale = pe.build_timescale(
                pulsars, method, noise="model", outliers=False, jobs=1, **options
            )
            expected = -remove_quadratic(mjd, quick)
            np.testing.assert_allclose(
                scale.offset.to_value("us"), expected, atol=1e-3 * expected.std()
            )


def error(mjd, estimate):
    return remove_quadratic(mjd, estimate - signal(mjd)).std()


def median_errors(case, trials):
    """One for each method, over the same realisations."""
    errors = []
    for seed in range(trials):
        mjd, residuals = draw(*case, seed)
        found, pulsars = papers_methods(residuals), as_pulsars(case[0], mjd, residuals)
        for estimate in (gls.estimate(pulsars), optimal.estimate(pulsars)):
            found.append(-np.interp(mjd, estimate.mjd, estimate.offset_us))
        errors.append([error(mjd, one) for one in found])
    return np.median(errors, axis=0)


def white_ratios(count):
    """The median errors of rodin over that of average, from more trials than the figure's."""
    arrays = (draw(0, count, 256, seed) for seed in range(RATIO_TRIALS))
    errors = np.median([[error(mjd, one) for one in papers_methods(r)] for mjd, r in arrays], 0)
    return errors[1:] / errors[0]


def figure_1(out, trials, jobs):
    """Print the errors, and draw them."""
    check_shortcut()
    shapes = [(count, 256) for count in COUNTS] + [(5, n) for n in LENGTHS if n != 256]
    cases = [(sums, *shape) for sums in range(len(NOISES)) for shape in shapes]
    results = map_tasks(partial(median_errors, trials=trials), cases, jobs=jobs)
    errors = dict(zip(cases, results, strict=True))
    print(f"| noise | pulsars | points | {' | '.join(METHODS)} |\n" + "|---" * 8 + "|")
    for (sums, count, length), row in errors.items():
        print(f"| {NOISES[sums]} | {count} | {length} | {' | '.join(f'{x:.3g}' for x in row)} |")

    ratios = np.transpose([white_ratios(count) for count in COUNTS])
    print(f"\n| white noise, pulsars | {' | '.join(map(str, COUNTS))} |")
    print("|---" * (len(COUNTS) + 1) + "|")
    for label, row in zip(METHODS[1:3], ratios, strict=True):
        print(f"| {label} / average | {' | '.join(f'{x:.2f}' for x in row)} |")

    figure = Figure(figsize=(8, 8), layout="constrained")
    for sums, (left, right) in enumerate(figure.subplots(3, 2)):
        for ax, x, rows, label in (
            (left, COUNTS, [errors[sums, count, 256] for count in COUNTS], "Pulsars (256 points)"),
            (right, LENGTHS, [errors[sums, 5, n] for n in LENGTHS], "Points (5 pulsars)"),
        ):
            ax.set_prop_cycle(color=COLOURS[:5], marker=list("osD^v"))
            ax.loglog(x, rows, ms=4, label=METHODS)
            ax.set(xlabel=label, ylabel="Median rms error", title=NOISES[sums].capitalize())
            ax.set_xticks(x, map(str, x))
            ax.set_xticks([], minor=True)
    figure.legend(*left.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.savefig(out / "paper-1.png", dpi=100)
