"""The public interface of the installed symrpa, as plain data. `python tests/interface.py` prints it for a release."""

import argparse
import dataclasses
import inspect
import json

import spacegroups
import symrpa
from symrpa.cli import arguments
from symrpa.io.hdf5 import TYPES


def parameters(function):
    """Each argument in order, with its default if that is a plain value."""
    return [
        [name, each.kind.name, repr(each.default) if isinstance(each.default, str | int | float | None) else "?"]
        for name, each in inspect.signature(function).parameters.items()
    ]


def members(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return sorted({*fields, *(name for name in dir(kind) if not name.startswith("_"))})


def flags():
    parser = arguments.parser()
    (commands,) = [x for x in parser._actions if isinstance(x, argparse._SubParsersAction)]
    return {name: sorted(each._option_string_actions) for name, each in commands.choices.items()}


def interface():
    public = {f"{x.__name__}.{name}": getattr(x, name) for x in (symrpa, spacegroups) for name in x.__all__}
    classes = {name: x for name, x in public.items() if inspect.isclass(x) and not issubclass(x, Exception)}
    functions = {name: x for name, x in public.items() if not inspect.isclass(x)} | classes
    return {
        "names": sorted(public),
        "arguments": {name: parameters(x) for name, x in functions.items()},
        "members": {name: members(x) for name, x in (classes | TYPES).items()},
        "flags": flags(),
    }


if __name__ == "__main__":
    print(json.dumps(interface(), ensure_ascii=False))
