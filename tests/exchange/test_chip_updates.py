from dataclasses import replace

import pytest

from qcodes_fluxcal.errors import InputError
from qcodes_fluxcal.exchange.chip_updates import write_arcs
from qcodes_fluxcal.fitting.arc_result import ArcFit
from qcodes_fluxcal.model.chip import Chip

ARC = ArcFit(
    True,
    sweet_spot=0.9,
    f_max=5.1e9,
    period=1.2,
    offset=-0.75,
    asymmetry=0.25,
    charging_energy=2e8,
    undetermined=("charging_energy",),
)
TOP = replace(
    ARC, sweet_spot=0.2, undetermined=("period", "offset", "asymmetry", "charging_energy")
)
FLOW = """\
# Cooldown 7, µ-metal can
qubits:
  q10: {position: [0, 0], f_max: 4,9 GHz, period: -1000 mV}  # rewired
  q1: {f_max: 4.8 GHz, period: 1 V}
couplings:
  - [q10, q1, 5 MHz]
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "chip.yaml").write_text(FLOW, encoding="utf-8")
    return tmp_path / "chip.yaml"


def test_only_the_determined_values_change(path):
    update = write_arcs(path, {"q10": ARC, "q1": TOP}, bias_unit="V")
    assert path.read_text(encoding="utf-8") == FLOW.replace(
        "4,9 GHz, period: -1000 mV",
        "5.100000 GHz, period: -1.2 V, asymmetry: 0.2500, offset: -0.25000",
    ).replace("4.8 GHz, period: 1 V", "5.100000 GHz, period: 1 V, offset: -0.20000")
    assert update.backup.read_text(encoding="utf-8") == FLOW
    assert write_arcs(path, {"q1": ARC}, bias_unit="V").backup != update.backup
    assert update.backup.read_text(encoding="utf-8") == FLOW


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", ["a", "01"])
@pytest.mark.parametrize(
    "qubits",
    [
        "\n  a:\n    F max: 4,9 GHz # old\n    offset:\n    period: 1\n  # b\n  01:\n"
        "    period: 1\n    f_max: '4.9 GHz'\n    avoid:\n    - [4 GHz, 4.1 GHz] # old",
        "\n  a: &same {f_max: 4.9 GHz, period: 1 V,} # old\n  01: *same",
        "\n  a: &same\n    f_max: 4.9 GHz # old\n    period: 1 V\n  01:\n    <<: *same",
        " {a: {f_max: 4.9 GHz, period: 1000, unit: mV}, '01': {period: 1,5 V, f_max: 5e9}} # old",
    ],
)
def test_any_spelling_of_a_chip_file(path, qubits, name, encoding):
    path.write_bytes(f"name: µ\nqubits:{qubits}".replace("\n", "\r\n").encode(encoding))
    before = Chip.load(path).qubits
    write_arcs(path, {name: ARC}, bias_unit="V")
    write_arcs(path, {"new one": ARC}, bias_unit="V", add=True)
    after = Chip.load(path).in_units({name: "V"}).qubits
    for changed in (after.pop(name), after.pop("new one")):
        assert (changed.f_max, changed.period, changed.offset) == (5.1e9, 1.2, 0.25)
        assert changed.charging_energy is None
    assert after == {key: qubit for key, qubit in before.items() if key != name}
    text = path.read_bytes().decode()
    assert (text.count("# old"), text.count("\n")) == (qubits.count("# old"), text.count("\r\n"))


@pytest.mark.parametrize(
    ("arc", "options", "keys"),
    [
        (ARC, {"bias_unit": ""}, {"f_max", "asymmetry"}),
        (ARC, {"bias_unit": "Φ0"}, {"f_max", "asymmetry"}),
        (ARC, {"bias_unit": "V", "relative_bias": True}, {"f_max", "asymmetry", "period"}),
        (replace(TOP, sweet_spot=0.6), {"bias_unit": "V"}, {"f_max"}),
        (ArcFit(False), {"bias_unit": "V"}, set()),
    ],
)
def test_what_the_bias_cannot_give_is_left_out_and_said(path, arc, options, keys):
    update = write_arcs(path, {"q1": arc}, **options)
    assert set(update.written.get("q1", ())) == keys
    assert update.remarks[0].startswith("q1: ")


@pytest.mark.parametrize(
    ("text", "name", "unit", "message"),
    [
        (FLOW, "q1", "A", "does not convert"),
        (FLOW, "q2", "V", "Unknown qubit"),
        (FLOW.replace("-1000 mV", "&p 1 V").replace("d: 1 V}", "d: *p}"), "q10", "V", "yourself"),
        ("qubits: [", "q1", "V", "line"),
    ],
)
def test_a_refusal_leaves_the_folder_as_it_was(path, text, name, unit, message):
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        write_arcs(path, {name: ARC}, bias_unit=unit)
    assert [file.read_text(encoding="utf-8") for file in path.parent.iterdir()] == [text]


def test_a_new_file_gets_the_qubits_that_are_known_well_enough(tmp_path):
    update = write_arcs(tmp_path / "new.yaml", {"3": ARC, "4": TOP}, bias_unit="mA")
    chip = Chip.load(tmp_path / "new.yaml")
    assert (chip.qubit_names, chip.qubits["3"].period, chip.units) == (("3",), 1.2e-3, {"3": "A"})
    assert "4: a new qubit needs its period" in update.remarks[-1]
