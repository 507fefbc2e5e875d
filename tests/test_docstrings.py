"""Whatever is public says what it takes and what it gives."""

import dataclasses
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

LAYERS = sorted(Path(__file__).parents[1].glob("ecg_torch/*/__init__.py"))
PACKAGES = map(import_module, ["ecg_torch", *(f"ecg_torch.{file.parent.name}" for file in LAYERS)])
PUBLIC = {
    name: getattr(package, name)
    for package in PACKAGES
    for name in getattr(package, "__all__", ())
    if callable(getattr(package, name))
}


def undocumented(doc, names, returns=False):
    lacking = [name for name in names if not re.search(rf"^\s+{name}: \S", doc or "", re.M)]
    if returns and not re.search(r"^\s*(Returns|Yields):$", doc or "", re.M):
        lacking.append("the result")
    return lacking if doc else ["a docstring"]


def parameters(function):
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


def of_function(function):
    returns = inspect.signature(function).return_annotation is not None
    return undocumented(inspect.getdoc(function), parameters(function), returns)


def of_class(cls):
    own = [base for base in reversed(cls.__mro__) if base.__module__.startswith("ecg_torch")]
    members = {name: value for base in own for name, value in vars(base).items()}
    if dataclasses.is_dataclass(cls) or hasattr(cls, "_fields"):
        names = parameters(cls)
    else:
        names = parameters(members["__init__"]) if "__init__" in members else []
    yield cls.__name__, undocumented(vars(cls)["__doc__"], names)
    for name, value in members.items():
        if isinstance(value, property) and not name.startswith("_"):
            yield name, undocumented(value.__doc__, ())
        elif isinstance(value, classmethod) or inspect.isfunction(value):
            yield name, [] if name.startswith("_") else of_function(getattr(cls, name))


@pytest.mark.parametrize("name", PUBLIC)
def test_parameters_and_results_are_documented(name):
    value = PUBLIC[name]
    found = of_class(value) if isinstance(value, type) else [(name, of_function(value))]
    assert {member: lacking for member, lacking in found if lacking} == {}
