import io

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure
from plain_pulsars import EVEN

import pint_ensemble as pe
from pint_ensemble.report.stability import plot_sigma_z

TABLE = pe.sigma_z(EVEN, np.random.default_rng(0).normal(0, 1e-6, len(EVEN)))


def test_the_values_and_the_background_line_are_drawn_in_years_without_pyplot():
    before = pyplot.get_fignums()
    ax = plot_sigma_z(TABLE, Figure().subplots(), backgrounds=[1e-10])
    years, sigma = ax.containers[0].lines[0].get_data()
    np.testing.assert_allclose(np.asarray(years, float), TABLE["tau"].to_value("yr"))
    np.testing.assert_allclose(np.asarray(sigma, float), TABLE["sigma_z"].value)
    years, sigma = ax.lines[-1].get_data()
    np.testing.assert_allclose(sigma, 2.18e-16 * years, rtol=0.002)
    assert pyplot.get_fignums() == before


def test_each_table_has_its_own_colour_and_labels_are_not_mathematics():
    ax = Figure().subplots()
    for label in ("A", r"$\nonsense$"):
        plot_sigma_z(TABLE, ax, label=label)
    ax.figure.savefig(io.BytesIO())
    assert len({container.lines[0].get_color() for container in ax.containers}) == 2


def test_the_legend_keeps_every_label_and_writes_powers_of_ten():
    ax = plot_sigma_z(TABLE, Figure().subplots(), label="_a", backgrounds=[1e-9, 2.5e-10])
    texts = {text.get_text().strip() for text in ax.get_legend().get_texts()}
    assert texts == {"_a", r"$\Omega_g h^2 = 10^{-9}$", r"$\Omega_g h^2 = 2.5 \times 10^{-10}$"}
