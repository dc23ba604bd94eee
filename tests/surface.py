"""The package's public surface: its names, signatures, summary keys and command line.

At each release, store it for test_released_surface.py:

    python tests/surface.py > tests/formats/surface_VERSION.yaml
"""

import ast
import inspect
import pkgutil
import re
import sys
import typing
from functools import cached_property, partial
from types import SimpleNamespace

import click
import yaml

PACKAGE = "qcodes_fluxcal"
# Modules whose whole __all__ is public, and single names that the manual, a notebook or a
# station file gives by their path.
MODULES = ("", "simulation", "simulation.studies")
NAMED = [
    "errors:FluxcalError",
    "errors:InputError",
    "errors:LimitError",
    "errors:InstrumentError",
    "errors:StorageError",
    "errors:AnalysisError",
    "errors:FluxcalWarning",
    "fitting.lines:fit_lines",
    "fitting.lines:line_curves",
    "fitting.spectrum:fit_spectrum",
    "instruments.qblox:spi_rack",
    "learning.direct:direct_element",
    "learning.distance:fit_distance_law",
    "plots.figures:save_figures",
    "plots.studies:plot_study",
    "plots.style:png",
]
# Classes that users only receive, by the call or member that gives them. They may move.
RETURNED = [
    ":Calibration.uncertainty",
    ":Calibration.verdict",
    ":Calibration.zones",
    ":Chip.lines",
    ":Chip.qubits",
    ":browse",
    ":dry_run",
    ":fit_arc",
    ":fit_distance_law",
    ":fit_line",
    ":fit_line.peaks",
    ":load_station",
    ":read_spectroscopy",
    "learning.direct:direct_element",
    "simulation.studies:compare_study",
]
# The other members of an experiment serve only its base class.
OF_EXPERIMENTS = ("run", "dry_run")
# A pydantic validator, and the experiments' way to build a DryRun.
INTERNAL = ("check_first", "of")
SUMMARY_KEYS = [
    "anharmonicity_correction",
    "bias_settings",
    "budget_dispersive",
    "budget_line_fit",
    "budget_total",
    "budget_zz",
    "coupling_error",
    "expected_error",
    "frequency_steps",
    "linewidth",
    "median_error",
    "noise",
    "percentile_5",
    "percentile_95",
    "predicted_error",
    "uncompensated_error",
    "x_gate_fidelity",
    "zz_strength",
]


def _is_ours(thing):
    return inspect.isclass(thing) and thing.__module__.startswith(PACKAGE)


def resolve(path):
    """Return the object at "module:name", where an empty module is the package itself."""
    module, name = path.split(":")
    return pkgutil.resolve_name(f"{PACKAGE}.{module}".rstrip(".") + f":{name}")


def returned_class(path):
    """Return the class that "module:name.member" gives, or holds in a container."""
    first, *rest = re.split(r"\.(?!.*:)", path)
    thing = resolve(first)
    if not inspect.isclass(thing):
        thing = _annotated_class(thing, "return")
    for name in rest:
        member = inspect.getattr_static(thing, name, None)
        getter = getattr(member, "fget", None) or getattr(member, "func", None)
        thing = _annotated_class(getter, "return") if getter else _annotated_class(thing, name)
    return thing


def _annotated_class(owner, name):
    # This one annotation alone: others may name what is imported only for type checking.
    alone = SimpleNamespace(__annotations__={name: owner.__annotations__[name]})
    return _our_class_in(typing.get_type_hints(alone, vars(inspect.getmodule(owner)))[name])


def _our_class_in(hint):
    found = [hint] if _is_ours(hint) else map(_our_class_in, typing.get_args(hint))
    return next(filter(None, found), None)


def members(cls):
    """Return {name: signature, or None for an attribute} of what our own classes define."""
    names = set()
    for base in filter(_is_ours, cls.__mro__):
        names |= {*vars(base), *inspect.get_annotations(base)}
        names |= set(re.findall(r"self\.(\w+)(?=(?:, self\.\w+)*(?::.*)? = )", _source(base)))
    methods = {name for name in names if inspect.isroutine(getattr(cls, name, None))}
    methods -= {name for name in methods if isinstance(getattr(cls, name), cached_property)}
    return {
        name: signature(getattr(cls, name)) if name in methods else None
        for name in sorted(names - {*INTERNAL})
        if not name.startswith(("_", "model_"))
    }


def _source(cls):
    return inspect.getsource(cls.__init__) if _is_written(cls.__init__) else ""


def _is_written(function):
    return inspect.isfunction(function) and function.__code__.co_filename.endswith(".py")


def signature(function):
    """Return a signature without annotations. A default that is no literal shows as ``...``."""
    parameters = [
        each.replace(annotation=each.empty, default=_literal(each.default))
        for each in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(parameters)).replace("=Ellipsis", "=...")


def _literal(default):
    try:
        return default if default is inspect.Parameter.empty else ast.literal_eval(repr(default))
    except (ValueError, SyntaxError):
        return ...


def describe(thing):
    """Return a function's signature, a class's bases and members, or None for a constant."""
    if not inspect.isclass(thing):
        return signature(thing) if callable(thing) else None
    if issubclass(thing, BaseException):
        return {"is a": [base.__name__ for base in thing.__mro__[1:-2]]}
    # The metaclass of QCoDeS instruments hides their arguments.
    hidden = signature(thing) == "(*args, **kwargs)"
    call = signature(partial(thing.__init__, None) if hidden else thing)
    return {"()": call, **describe_returned(thing)}


def describe_returned(cls):
    """Return a class's members; for a named tuple, also their order."""
    return members(cls) | ({"unpacks to": list(cls._fields)} if issubclass(cls, tuple) else {})


def commands():
    """Return {command: {flag or argument's position: what it takes}}."""
    main = resolve("ui.cli:main")
    return {
        name: _parameters(command) for name, command in {"fluxcal": main, **main.commands}.items()
    }


def _parameters(command):
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    found = {}
    for each in command.params:
        info = each.to_info_dict()
        default = info["default"]
        facts = {
            "required": each.required,
            "flag": info.get("is_flag"),
            "many": each.multiple or each.nargs == -1,
            "default": default if isinstance(default, int | float | None) else str(default),
            "choices": list(info["type"].get("choices", ())),
            "variable": each.envvar,
        }
        facts = {key: value for key, value in facts.items() if value or type(value) in (int, float)}
        flags = each.opts + each.secondary_opts
        for key in [f"argument {arguments.index(each) + 1}"] if each in arguments else flags:
            found[key] = dict(facts)
    return found


def surface():
    """Return everything that a release promises to keep."""
    paths = [
        f"{module}:{name}" for module in MODULES for name in resolve(f"{module}:__all__")
    ] + NAMED
    names = {path: describe(resolve(path)) for path in paths}
    for path, found in names.items():
        if hasattr(resolve(path), "circuits"):
            names[path] = {name: found[name] for name in ("()", *OF_EXPERIMENTS)}
    return {
        "names": names,
        "returned": {path: describe_returned(returned_class(path)) for path in RETURNED},
        "summary keys": SUMMARY_KEYS,
        "commands": commands(),
        "exit codes": sorted(map(int, resolve("ui.terminal:ExitCode"))),
    }


class _Dumper(yaml.SafeDumper):
    """Keeps each command-line parameter on one line, and gives each member a line."""

    def ignore_aliases(self, data):
        return True

    def represent_mapping(self, tag, mapping, flow_style=None):
        facts = {"required", "flag", "many", "default", "choices", "variable"}
        return super().represent_mapping(tag, mapping, flow_style=set(mapping) <= facts)


if __name__ == "__main__":
    print("# Written by tests/surface.py at a release. Never edit or regenerate it.")
    yaml.dump(surface(), sys.stdout, _Dumper, sort_keys=False, width=1000, default_flow_style=None)
