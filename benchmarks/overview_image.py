"""Draw docs/images/overview.png, from a calibration of a virtual 16-qubit chip."""

import io
import tempfile
from pathlib import Path

from PIL import Image

import qcodes_fluxcal as fc
from qcodes_fluxcal.plots.errors import draw_before_after, draw_chip_map
from qcodes_fluxcal.plots.matrix import draw_matrix
from qcodes_fluxcal.plots.style import new_figure, png
from qcodes_fluxcal.simulation import mock_instruments, virtual_chip

PATH = Path(__file__).parents[1] / "docs" / "images" / "overview.png"


def main():
    device = virtual_chip(16, seed=1)
    with tempfile.TemporaryDirectory() as folder:
        setup = fc.Setup(device.chip, *mock_instruments(device), database=Path(folder, "demo.db"))
        calibration = fc.calibrate(setup, layouts=48, seed=1)
        validation = fc.load_result(calibration.guid, setup.database).data

    figure = new_figure(3.9, 13)
    matrix, errors, chip_map = figure.subplots(1, 3)
    draw_matrix(matrix, calibration.crosstalk, "Learned crosstalk (%)", numbers=False)
    draw_before_after(errors, validation)
    medians = validation["median_error"].values
    draw_chip_map(chip_map, device.chip, medians, "Measured median error")
    note = f"A virtual 16-qubit chip, {calibration.summary['bias_settings']:.0f} bias settings."
    figure.supxlabel(f"{note} Measured errors include the measurement's own noise.", fontsize=9.5)
    PATH.parent.mkdir(exist_ok=True)
    image = Image.open(io.BytesIO(png(figure))).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(PATH, optimize=True)
    print(f"{PATH}: {PATH.stat().st_size / 1e3:.0f} kB")


if __name__ == "__main__":
    main()
