"""``fluxcal check``."""

from pathlib import Path


def test_check_ends_with_the_cost_and_the_next_command(fluxcal, no_figures, rack_writes):
    fluxcal("init --grid 1x2")
    assert "Nothing was moved" in fluxcal("check --dry-run").stdout
    assert not rack_writes
    printed = fluxcal("check --live --linewidth 9MHz")
    assert printed.stdout.count("yes, by") == 2
    assert "A calibration will take" in printed.stdout
    assert printed.stdout.splitlines()[-1].count("--linewidth") == 1
    assert "fluxcal calibrate" in printed.stdout.splitlines()[-1]
    assert "live.html" in printed.stderr
    assert "Simulated" in Path("fluxcal-results/live.html").read_text(encoding="utf-8")
