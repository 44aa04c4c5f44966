"""Figures 2 to 5 of Rodin (2008) from its own TOAs, and what its numbers are sensitive to.

The inputs differ from the paper's. It began from published residuals, whereas these par files are
later refits, B1937+21's TOAs still hold their DM variations, no JUMP joins the older and newer back
ends, and the ephemeris is DE421. To read the tables:

- With two pulsars, equation (10) gives the signal the spectrum √(S₁S₂). The two variances of
  equation (5) then add up to -(√S₁ - √S₂)² at each frequency, so both cannot be positive.
- The paper divides the errors by 4 on smoothing, which would need them to be white.
- ρ rests on about one degree of freedom. It depends most on the cross-spectrum, the DM model, the
  JUMPs and the smoothing period, which the paper chose by eye against UTC - TT(BIPM06).
- σz at 7 years is one cubic coefficient, and Ω_g h² goes as its square. B1855+09 has nearly all the
  weight, and its white noise alone gives several times the published σz.
"""

import shutil
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import astropy.units as u
import numpy as np
from matplotlib.figure import Figure

import pint_ensemble as pe
from pint_ensemble.analysis.background import recipe_limit
from pint_ensemble.clocks.tables import find_realization
from pint_ensemble.estimators.linear.cubic import cubic_windows
from pint_ensemble.estimators.linear.series import achromatic_series
from pint_ensemble.noise.parameters import NoiseParameters, apply_parameters
from pint_ensemble.noise.precision import InverseCovariance
from pint_ensemble.report.axes import BLUE, GREY, RED
from pint_ensemble.report.stability import plot_sigma_z
from pint_ensemble.values.quadratic import quadratic_columns, remove_quadratic

TT = "TT(BIPM06)"
SPAN = (46450, 48950)
NAMES = {"J1857+0943": "B1855+09", "1939+2134": "B1937+21"}
AS_PUBLISHED = {"method": "rodin", "cross_spectrum": "modulus", "errors": "published", "span": SPAN}
PUBLISHED = "251 | 0.44 | 0.67 | 0.75 | 0.8 ± 1.9 | 1.6 ± 2.9 | 3"
CHANCE_TRIALS = 60
#: The TOA flag that names each pulsar's back ends, and all of them but the first.
JUMPS = {
    "1857.kaspi.par": ("-i", ("mk3_14w", "mk3_14m")),
    "1939.kaspi.par": ("-be", ("mk2_23", "mk3_14m", "mk3_14r", "mk3_23m")),
}


def load(data, ephem="DE421", mjd_range=None, folder="ktr94"):
    return pe.load_pulsars(
        data / folder, ephem, [data / "clock"], mjd_range=mjd_range, jobs=1, progress=False
    )


def load_with_jumps(data):
    """The par files have no active JUMP, although the back ends changed halfway."""
    with TemporaryDirectory() as folder:
        for path in (data / "ktr94").glob("*.tim"):
            shutil.copyfile(path, Path(folder, path.name))
        for name, (flag, backends) in JUMPS.items():
            lines = (data / "ktr94" / name).read_text().splitlines()
            lines += [f"JUMP {flag} {backend} 0 1" for backend in backends]
            Path(folder, name).write_text("\n".join(lines) + "\n")
        return load(data, folder=folder)


def build(pulsars, **changes):
    return pe.build_timescale(pulsars, jobs=1, **AS_PUBLISHED | changes)


def stabilities(smoothed):
    """σz of TT - PT_ens and of PT_1937 - PT_1855, with equal weights."""
    ensemble = smoothed.compare(TT)
    first, second = (smoothed.parts[name].offset for name in NAMES)
    return pe.sigma_z(ensemble.mjd, ensemble.difference), pe.sigma_z(smoothed.mjd, second - first)


def row(label, scale, period_days=640.0):
    """The paper's numbers. A ± is half the width of the 68% interval."""
    smoothed = scale.smooth(period_days=period_days) if period_days else scale
    variances = scale.summary["estimate"]["equation_5_variance_us2"]
    tables = stabilities(smoothed)
    cells = [label, str(len(scale.mjd))]
    cells += [f"{variances[name] ** 0.5:.2f}" if variances[name] > 0 else "< 0" for name in NAMES]
    cells += [f"{smoothed.compare(TT).correlation:.2f}"]
    for last in (table[-1] for table in tables):
        cells += [f"{1e15 * last['sigma_z']:.1f} ± {0.5e15 * (last['upper'] - last['lower']):.1f}"]
    print(f"| {' | '.join(cells)} | {1e9 * recipe_limit(tables[0]):.0f} |", flush=True)


def plainly_fitted(pulsar):
    """The residuals of an ordinary weighted fit, with no DM process."""
    residual = pulsar.residual_us - InverseCovariance(pulsar).fit().timing_us
    return replace(pulsar, residual_us=residual, design=quadratic_columns(pulsar.mjd))


def sensitivities(data, pulsars, scale):
    print(
        "| | points | B1855+09 (µs) | B1937+21 (µs) | ρ | σz, TT - PT (1e-15) "
        "| σz, 1937 - 1855 (1e-15) | Ω_g h² (1e-9) |\n" + "|---" * 8 + "|"
    )
    print(f"| Published | {PUBLISHED} |")
    row("Obtained", scale)
    row("Real part", build(pulsars, cross_spectrum="real"))
    for bandwidth in (2, 4):
        row(f"Taper W = {bandwidth}", build(pulsars, bandwidth=bandwidth))
    for step in (5, 20):
        row(f"{step}-day steps", build(pulsars, step_days=step))
    row("The whole common span", build(pulsars, span=None))
    row("First 100 days cut", build(pulsars, span=(SPAN[0] + 100, SPAN[1])))
    row("Last 100 days cut", build(pulsars, span=(SPAN[0], SPAN[1] - 100)))
    row("TOAs cut before the fit", build(load(data, mjd_range=SPAN), span=None))
    row("DE440", build(load(data, "DE440")))
    row("JUMPs between back ends", build(load_with_jumps(data)))
    row("No DM process", build(pulsars, noise="model"))
    row("Ordinary fit", build(map(plainly_fitted, pulsars), noise="model", outliers=False))
    row("Not smoothed", scale, None)
    for period in (160, 320, 1280):
        row(f"Smoothed at {period} days", scale, period)


def all_methods(pulsars):
    """Each method as it comes, against TT(BIPM06) over the paper's span."""
    print("\n| method | ρ | rms from TT(BIPM06) (ns) | stated error (ns) |\n" + "|---" * 4 + "|")
    for method in ("optimal", "gls", "average", "rodin"):
        found = pe.build_timescale(pulsars, method, jobs=1).compare(TT, SPAN)
        rms, stated = u.Quantity([found.rms, root_mean_square(found.uncertainty)], u.ns).value
        print(f"| {method} | {found.correlation:.2f} | {rms:.0f} | {stated:.0f} |")


def root_mean_square(values):
    return np.sqrt(np.mean(values**2))


def honest_errors(pulsars, fitted, injections):
    """What simulations give in place of the paper's accuracies, and of its limit."""
    scale = build(pulsars, errors="simulated")
    print(f"\nThe weights of equation (7): {scale.summary['estimate']['weights']}")
    for label, one in (("as filtered", scale), ("smoothed", scale.smooth())):
        for name in NAMES:
            error = root_mean_square(one.parts[name].uncertainty).to(u.us)
            print(f"Simulated error of {NAMES[name]}, {label}: {error:.2f}")
    known = scale.compare(TT)
    alone = pe.sigma_z(known.mjd, known.known)["sigma_z"][-1]
    print(f"UTC - {TT} alone: {known.known.std().to(u.ns):.0f} rms, and σz = {alone:.1e}")
    for pulsar in fitted:
        series = achromatic_series(pulsar, 10)
        longest = cubic_windows(series.mjd, series.variance_us2)[0]
        white = np.sqrt(longest.white[0])
        print(f"σz of {NAMES[pulsar.name]} from all but red noise: {white:.1e}")
    for method, options in (
        ("rodin", {"cross_spectrum": "modulus", "span": SPAN}),
        ("optimal", {}),
    ):
        limit = pe.background_limit(pulsars, method, TT, trials=injections, jobs=1, **options)
        print(f"Ω_g h², {method} on {TT}: {limit.calibrated:.0e} (recipe {limit.recipe:.0e})")


def with_fitted_noise(pulsars, scale):
    fitted = {one["name"]: one["fitted_noise"] for one in scale.summary["pulsars"]}
    return [apply_parameters(p, NoiseParameters.from_json(fitted[p.name])) for p in pulsars]


def noise_us(pulsar, rng):
    noise = pulsar.noise
    epochs = np.append(rng.normal(0, noise.ecorr_us), 0)
    drawn = rng.normal(0, noise.white_us) + epochs[noise.epoch]
    return drawn + sum(p.basis @ rng.normal(0, np.sqrt(p.variance_us2)) for p in noise.processes)


def chance(data, pulsars):
    """ρ on the same dates under fresh noise, with and without the known clock error."""
    known = find_realization(TT, [str(data / "clock")])
    for present in (True, False):
        rng, found = np.random.default_rng(0), []
        for _ in range(CHANCE_TRIALS):
            fresh = [
                replace(p, residual_us=noise_us(p, rng) + present * (p.clock(p.mjd) - known(p.mjd)))
                for p in pulsars
            ]
            scale = build(fresh, noise="model", outliers=False, errors="simulated")
            found.append(scale.smooth().compare(TT).correlation)
        low, median, high = np.quantile(found, [0.16, 0.5, 0.84])
        print(
            f"\nSimulated {'with' if present else 'without'} the clock error, ρ has the median "
            f"{median:.2f} and the 68% range {low:.2f} to {high:.2f}. It reaches 0.75 in "
            f"{np.count_nonzero(np.array(found) >= 0.75)} of {CHANCE_TRIALS} trials."
        )


def panels(count):
    figure = Figure(figsize=(9, 3.2) if count == 2 else (6.5, 4), layout="constrained")
    return figure, figure.subplots(1, count, sharey=True)


def figure_2(pulsars, grid):
    figure, (before, after) = panels(2)
    for pulsar, colour in zip(
        sorted(pulsars, key=lambda p: NAMES[p.name]), (BLUE, RED), strict=True
    ):
        daily, binned = (achromatic_series(pulsar, step) for step in (1, 10))
        even = np.interp(grid, binned.mjd, binned.value_us)
        style = {"color": colour, "lw": 0.8, "label": NAMES[pulsar.name]}
        before.plot(daily.mjd, remove_quadratic(daily.mjd, daily.value_us), ".-", ms=2, **style)
        after.plot(grid, remove_quadratic(grid, even), **style)
    before.set(xlabel="MJD", ylabel="Residual (µs)", title="As observed")
    after.set(xlabel="MJD", title="Every 10 days")
    after.legend(frameon=False)
    return figure


def draw_against_tt(ax, smoothed, label):
    """The paper plots UTC - PT, which is minus the offset."""
    found = smoothed.compare(TT)
    ax.plot(found.mjd, -found.offset.to_value(u.us), color=BLUE, lw=2, label=label)
    ax.plot(found.mjd, -found.known.to_value(u.us), "k--", label=f"UTC - {TT}")
    ax.set(xlabel="MJD", ylabel="µs")
    return found


def figure_3(scale, smoothed):
    figure, axes = panels(2)
    for ax, (name, label) in zip(axes, NAMES.items(), strict=True):
        ax.plot(scale.mjd, -scale.parts[name].offset.to_value(u.us), color=GREY, label="UTC - PT")
        found = draw_against_tt(ax, smoothed.parts[name], "Smoothed")
        ax.set_title(f"{label}, ρ = {found.correlation:.2f}")
    axes[0].legend(frameon=False, fontsize="small")
    return figure


def figure_4(smoothed):
    figure, ax = panels(1)
    found = draw_against_tt(ax, smoothed, "UTC - PT")
    ax.plot(found.mjd, -found.difference.to_value(u.us), color=RED, lw=0.8, label=f"{TT} - PT")
    ax.set_title(f"Ensemble, ρ = {found.correlation:.2f}")
    ax.legend(frameon=False)
    return figure


def figure_5(smoothed):
    figure, ax = panels(1)
    ensemble, pair = stabilities(smoothed)
    plot_sigma_z(ensemble, ax, label=f"{TT} - PT", backgrounds=())
    plot_sigma_z(pair, ax, label="PT(B1937+21) - PT(B1855+09)")
    return figure


def figures_2_to_5(data, out, injections):
    """Print the tables, and draw the figures."""
    pulsars = load(data)
    scale = build(pulsars)
    smoothed, fitted = scale.smooth(), with_fitted_noise(pulsars, scale)
    figures = figure_2(fitted, scale.mjd), figure_3(scale, smoothed)
    for number, figure in enumerate([*figures, figure_4(smoothed), figure_5(smoothed)], 2):
        figure.savefig(out / f"paper-{number}.png", dpi=100)
    sensitivities(data, pulsars, scale)
    all_methods(pulsars)
    honest_errors(pulsars, fitted, injections)
    chance(data, fitted)
