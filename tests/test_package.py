"""The package as it is imported and as it is shipped."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import qcodes_fluxcal as fc
from qcodes_fluxcal import simulation

ROOT = Path(__file__).parent.parent


def test_every_public_name_loads():
    for package in (fc, simulation):
        assert all(callable(getattr(package, name)) for name in package.__all__)


def test_using_a_calibration_loads_none_of_the_heavy_libraries():
    script = (
        "import sys, qcodes_fluxcal as fc;"
        "c = fc.Calibration.load('tests/formats/calibration_v1.json'); c.voltages({'q0': 4.5e9});"
        "print([m for m in ('torch', 'qiskit', 'matplotlib') if m in sys.modules])"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert run.stdout.strip() == "[]", run.stderr


def test_the_wheel_holds_every_file_of_the_package(tmp_path):
    source = tmp_path / "source"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "qcodes_fluxcal", source / "qcodes_fluxcal", ignore=ignore)
    expected = {p.relative_to(source).as_posix() for p in source.rglob("*") if p.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    command = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path]
    subprocess.run([*command, source], check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert expected <= set(archive.namelist())
