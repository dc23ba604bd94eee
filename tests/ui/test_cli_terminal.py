import re
import subprocess
import sys
from pathlib import Path

import click
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qcodes_fluxcal as fc
from qcodes_fluxcal.model.verdict import Verdict
from qcodes_fluxcal.ui.cli import main
from qcodes_fluxcal.ui.terminal import say
from qcodes_fluxcal.ui.text import table

HELP_FOR_ALL = """
import sys
from qcodes_fluxcal.ui.cli import main
for name in ([], *([name] for name in main.commands)):
    main([*name, "--help"], standalone_mode=False)
heavy = {"numpy", "qcodes", "pydantic", "torch", "matplotlib", "yaml"} & set(sys.modules)
sys.exit(f"Help imported {heavy}" if heavy else 0)
"""


def test_help_is_ascii_and_imports_nothing_heavy():
    done = subprocess.run([sys.executable, "-c", HELP_FOR_ALL], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Usage:") == len(main.commands) + 1
    assert done.stdout.isascii()


def test_the_package_runs_as_a_module():
    printed = subprocess.check_output([sys.executable, "-m", "qcodes_fluxcal", "--version"])
    assert fc.__version__ in printed.decode()


def test_the_manual_names_every_command_and_flag_and_no_other():
    manual = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
    assert all(f"fluxcal {name}" in manual for name in main.commands)
    flags = {
        flag
        for command in main.commands.values()
        for option in command.params
        for flag in option.opts + option.secondary_opts
        if flag.startswith("--")
    }
    assert set(re.findall(r"--[a-z][a-z-]*", manual)) == flags | {"--help"}


@pytest.mark.parametrize("charset", ["ascii", "cp1252", "cp437", "utf-8"])
def test_names_are_inert_in_any_encoding(fluxcal, charset):
    chip = fc.Chip.from_dict({"qubits": {"量子": {"f_max": 5e9, "period": 3}}})
    verdict = Verdict(notes=("\x1b]0;title\x07\x9b2J\u202e\rgood",))
    fc.Calibration.from_chip(chip).replace(verdict=verdict).save("odd.json")
    printed = fluxcal("show odd.json", charset=charset).stdout
    assert r"\x1b]0;title\x07\x9b2J\u202e\rgood" in printed
    assert ("量子" if charset == "utf-8" else r"\u91cf\u5b50") in printed
    assert ("mΦ0" if charset in ("utf-8", "cp437") else "mPhi0") in printed


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.lists(st.text(st.characters()), min_size=1, max_size=5))
def test_no_name_adds_a_line_or_a_control_to_a_table(names):
    text = table(("run", "name"), enumerate(names))
    assert len(text.splitlines()) == len(names) + 1
    assert not re.search("[\x00-\x09\x0b-\x1f\x7f-\x9f]", text)


@pytest.mark.parametrize(
    ("command", "message", "wanted"),
    [
        ("learn", "with decimal=',' or decimal='.'.", 'with --decimal "," or --decimal ".".'),
        ("learn", "percent=True or percent=False.", "--percent or --no-percent."),
        ("learn", "skip it with columns={'a b': None}.", 'skip it with --columns "a b=".'),
        ("fit", "give frequency_unit='GHz'.", "give --frequency-unit GHz."),
        ("export", "Give them with ports=.", "Give them with --ports."),
        ("export", "Wrote data/out=3.csv", "Wrote data/out=3.csv"),
        ("rerun", "Continue with resume=True or --resume.", "Continue with `fluxcal resume`."),
    ],
)
def test_python_keywords_become_flags(capsys, command, message, wanted):
    with click.Context(main.commands[command]):
        say(message)
    assert capsys.readouterr().out == f"{wanted}\n"
