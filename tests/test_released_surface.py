"""A program written against any release keeps working. Additions are fine."""

import ast
import inspect
from pathlib import Path

import pytest
import yaml

import qcodes_fluxcal as fc
from qcodes_fluxcal.simulation import virtual_chip
from tests import surface
from tests.bench import make_setup

Parameter = inspect.Parameter
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
# A new chip is of the newest format version; tests/formats shows that the older ones still load.
INTENDED = (":Chip: (): version=",)
RELEASES = sorted((Path(__file__).parent / "formats").glob("surface_*.yaml"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def release(request):
    return yaml.safe_load(request.param.read_text(encoding="utf-8"))


def parse(signature):
    """Return {name: Parameter} from a signature as it is stored."""
    arguments = ast.parse(f"def f{signature}: pass").body[0].args
    positional = [(each, Parameter.POSITIONAL_ONLY) for each in arguments.posonlyargs]
    positional += [(each, Parameter.POSITIONAL_OR_KEYWORD) for each in arguments.args]
    defaults = [None] * (len(positional) - len(arguments.defaults)) + arguments.defaults
    found = [(*each, default) for each, default in zip(positional, defaults, strict=True)]
    found += [(arguments.vararg, VARIADIC[0], None), (arguments.kwarg, VARIADIC[1], None)]
    keywords = zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
    found += [(each, Parameter.KEYWORD_ONLY, default) for each, default in keywords]
    return {
        each.arg: Parameter(
            each.arg, kind, default=ast.literal_eval(default) if default else Parameter.empty
        )
        for each, kind, default in found
        if each
    }


def signature_breaks(released, today):
    """Yield each way in which a call that suits the released signature fails or differs today."""
    old, new = parse(released), parse(today)
    places = [name for name, each in new.items() if each.kind in POSITIONAL]
    for place, (name, was) in enumerate(old.items()):
        now = new.get(name)
        if was.kind in VARIADIC:
            if was.kind not in {each.kind for each in new.values()}:
                yield f"{was} is gone"
        elif now is None:
            yield f"{name} is no longer a named argument"
        elif was.kind in POSITIONAL and places[place : place + 1] != [name]:
            yield f"{name} is no longer argument {place + 1}"
        elif now.kind == Parameter.POSITIONAL_ONLY != was.kind:
            yield f"{name} is no longer a keyword"
        elif was.default is not Parameter.empty and now.default != was.default:
            yield f"{was} is now {now}"
    for name, now in new.items():
        if name not in old and now.default is Parameter.empty and now.kind not in VARIADIC:
            yield f"{name} is new and required"


def breaks(released, today):
    """Yield what a released name, as ``surface.describe`` gives it, has lost."""
    if released is not None and type(released) is not type(today):
        yield f"was {released}, and is {today}"
    elif isinstance(released, str):
        yield from signature_breaks(released, today)
    elif isinstance(released, dict):
        for name, was in released.items():
            if name not in today:
                yield f"{name} is gone"
            elif name == "is a":
                yield from (f"is no {base}" for base in was if base not in today[name])
            else:
                yield from (f"{name}: {each}" for each in breaks(was, today[name]))
    elif released != today:
        yield f"was {released}, and is {today}"


def parameter_breaks(released, today):
    """Yield what a command's flags and arguments have lost."""
    for name, was in released.items():
        now = today.get(name)
        if now is None:
            yield f"{name} is gone"
            continue
        kept = all(now.get(key) == was[key] for key in was.keys() - {"required", "choices"})
        narrower = "choices" in now and not set(was.get("choices", [None])) <= set(now["choices"])
        if not kept or narrower or now.get("flag") != was.get("flag"):
            yield f"{name} took {was}, and takes {now}"
    for name, now in today.items():
        if now.get("required") and not released.get(name, {}).get("required"):
            yield f"{name} is newly required"


def test_names_and_signatures(release):
    today = {path: surface.describe(surface.resolve(path)) for path in release["names"]}
    found = [each for each in breaks(release["names"], today) if not each.startswith(INTENDED)]
    assert not "\n".join(found)


def test_members_of_what_is_returned(release):
    released = release["returned"]
    today = {path: surface.describe_returned(surface.returned_class(path)) for path in released}
    assert not "\n".join(breaks(released, today))


def test_commands_arguments_and_flags(release):
    today = surface.commands()
    assert not "\n".join(
        f"{command}: {each}"
        for command, released in release["commands"].items()
        for each in parameter_breaks(released, today[command])
    )
    assert set(release["exit codes"]) <= set(surface.resolve("ui.terminal:ExitCode"))


def test_summary_keys(release, tmp_path):
    setup = make_setup(virtual_chip(2, seed=1), tmp_path)
    calibration = fc.calibrate(setup, progress=False)
    targets = dict(zip(calibration.qubits, calibration.f_max - [2e8, 7e8], strict=True))
    trim = fc.RamseyRun(setup, calibration, frequencies=targets, dressed=False).run(progress=False)
    assert set(release["summary keys"]) - {*calibration.summary} <= {"coupling_error"}
    assert "coupling_error" in trim.summary


@pytest.mark.parametrize(
    ("today", "broken"),
    [
        ("(a, b=1, d=0, *, c=None, e=2)", False),
        ("(a=0, b=1, c=None)", False),
        ("(b, a=1, *, c=None)", True),
        ("(a, *, b=1, c=None)", True),
        ("(a, /, b=1, *, c=None)", True),
        ("(a, b=2, *, c=None)", True),
        ("(a, b=1, *, c)", True),
        ("(a, b=1, *, c=None, d)", True),
        ("(a, b=1, **options)", True),
    ],
)
def test_a_changed_signature_is_told_from_an_extended_one(today, broken):
    assert any(signature_breaks("(a, b=1, *, c=None)", today)) == broken
