"""Build modules from blueprints: nested dicts with a class's import path under `_target_`."""

import importlib
import inspect
from collections.abc import Collection, Iterator
from typing import Any

from torch import nn

from ecg_torch.errors import EcgTorchError
from ecg_torch.io.checkpoints.migrations import RETIRED_CLASSES

_BLUEPRINT = "_ecg_torch_blueprint"  # an attribute of users' modules, which stays in copies
_OWN_PACKAGES = tuple(
    f"ecg_torch.{layer}"
    for layer in ("dsp", "sparse", "learn", "search", "detect", "features", "pipelines")
)


def build(blueprint: Any, *, trust: bool = False, ready: Collection[nn.Module] = ()) -> Any:
    """Instantiate every `_target_`. Unless trusted, all must be ecg_torch's public modules.

    A user's module that is `ready` is taken as it is, where its blueprint comes up.
    """
    if not trust:
        check_own_targets(blueprint)
    return _instantiate(blueprint, ready)


def blueprint_of(module: nn.Module) -> dict[str, Any] | None:
    """That which `build` made a user's module from. None for ours."""
    return vars(module).get(_BLUEPRINT)


def check_own_targets(blueprint: Any) -> None:
    """Refuse a blueprint that names anything else, before any of it is imported."""
    for target in _targets(blueprint):
        if not _is_own(target) and target not in RETIRED_CLASSES:
            raise untrusted(f"names {target!r}, which is not one of ecg_torch's modules")


def untrusted(cause: str) -> EcgTorchError:
    return EcgTorchError(
        f"The checkpoint {cause}, and loading it would run that code. If you trust its author, "
        "pass --trust (trust=true to evaluate, trust=True in Python)."
    )


def with_public_paths(blueprint: Any) -> Any:
    """Name our classes by their public path, which stays valid when files move."""
    if isinstance(blueprint, list | tuple):
        return [with_public_paths(item) for item in blueprint]
    if not isinstance(blueprint, dict):
        return blueprint
    renamed = {key: with_public_paths(value) for key, value in blueprint.items()}
    parts = str(blueprint.get("_target_", "")).split(".")
    public = ".".join([*parts[:2], parts[-1]])
    if _is_own(public):
        renamed["_target_"] = public
    return renamed


def _targets(node: Any) -> Iterator[object]:
    if isinstance(node, dict):
        if "_target_" in node:
            yield node["_target_"]
        node = list(node.values())
    if isinstance(node, list | tuple):
        for item in node:
            yield from _targets(item)


def _is_own(target: object) -> bool:
    package, _, name = str(target).rpartition(".")
    if package not in _OWN_PACKAGES:
        return False
    module = importlib.import_module(package)
    found = getattr(module, name) if name in module.__all__ else None
    return isinstance(found, type) and issubclass(found, nn.Module)


def _instantiate(node: Any, ready: Collection[nn.Module]) -> Any:
    if isinstance(node, list | tuple):
        return [_instantiate(item, ready) for item in node]
    if not isinstance(node, dict):
        return node
    for module in ready:
        if with_public_paths(blueprint_of(module)) == node:
            return module
    arguments = {key: _instantiate(node[key], ready) for key in node if key != "_target_"}
    if "_target_" not in node:
        return arguments
    target = node["_target_"]
    factory = import_target(target)
    signature = inspect.signature(factory)
    try:
        signature.bind(**arguments)
    except TypeError as error:
        valid = ", ".join(signature.parameters) or "none"
        raise EcgTorchError(f"Cannot build {target}: {error}. Its settings: {valid}.") from None
    built = factory(**arguments)
    if isinstance(built, nn.Module) and not str(target).startswith("ecg_torch."):
        vars(built)[_BLUEPRINT] = node
    return built


def import_target(target: str) -> Any:
    module, _, name = str(target).rpartition(".")
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise EcgTorchError(
            f"Cannot import {target} ({error}). Check the name, and install its package or put "
            "its folder on PYTHONPATH."
        ) from None
