import numpy as np

from qcodes_fluxcal.fitting.spectrum import fit_spectrum
from qcodes_fluxcal.model.transmon import transmon_frequency
from qcodes_fluxcal.plots.arcs import plot_arc_points
from qcodes_fluxcal.plots.style import png

BIAS = np.linspace(-9, 9, 13)


def test_the_figure_tells_used_points_from_rejected_ones():
    centers = transmon_frequency(BIAS / 29 + 0.02, 4.9e9, 2e8, 0.3)
    centers[3] += 50e6
    figure = plot_arc_points(BIAS, fit_spectrum(BIAS, centers, 1e5), title="$q_{1$")
    drawn = {line.get_label(): line.get_xdata() for line in figure.axes[0].lines}
    assert drawn["not used"].tolist() == [BIAS[3]]
    assert len(drawn["used"]) == 12
    assert png(figure)


def test_a_refusal_is_drawn_with_its_reason():
    figure = plot_arc_points(BIAS, fit_spectrum(BIAS, np.full(13, 5e9)))
    assert "does not move" in figure.axes[0].get_legend().get_title().get_text()
