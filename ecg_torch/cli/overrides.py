"""Make overrides mean what the user typed, and check their values before any work starts."""

import re
from collections.abc import Sequence
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Transformer
from hydra.errors import HydraException
from omegaconf import OmegaConf

from ecg_torch.cli.config import LAUNCH_GROUPS, compose_choices, is_group
from ecg_torch.errors import EcgTorchError

_PATH_KEYS = ("output_dir", "ckpt", "solver_ckpt", "data.root", "data.labels")
_RECORD_KEYS = ("data.records", "protocol.train_records", "protocol.test_records")
_KINDS = {bool: "true or false", int: "a number", float: "a number", list: "a list, as in [a,b]"}


def prepare_overrides(words: Sequence[str]) -> list[str]:
    """Return the words to give to Hydra."""
    keys = {word.partition("=")[0] for word in words}
    is_sweep = bool({"-m", "--multirun"} & keys)
    prepared = [_quoted(word, is_sweep) for word in words]
    _check_values(prepared)
    if "ckpt" in keys:
        prepared = [f"++{word}" if _needs_stored_config(word, keys) else word for word in prepared]
    if is_sweep and "output_dir" in keys:
        position = next(i for i, word in enumerate(words) if word.startswith("output_dir="))
        prepared.insert(position, "hydra.sweep.dir=${output_dir}")
    return prepared


def _quoted(word: str, is_sweep: bool) -> str:
    """Paths and record names are text: Hydra refuses an accent, and reads 118e00 as a number."""
    key, _, value = word.partition("=")
    if value == "null" or re.search(r"""^['"]|\$\{""", value):
        return word
    if key in _PATH_KEYS and value:
        parts = value.split(",") if is_sweep and key != "output_dir" else [value]
        return f"{key}={','.join(map(_as_text, parts))}"
    if key in _RECORD_KEYS and (match := re.fullmatch(r"\[([^\[\]'\"]*)\]|([^\[\],]+)", value)):
        names = [name.strip() for name in (match[1] or match[2] or "").split(",") if name.strip()]
        if not names:
            raise EcgTorchError(f"{key} is empty. Name some records, or leave it out.")
        return f"{key}=[{','.join(map(_as_text, names))}]"
    return word


def _as_text(value: str) -> str:
    return "'" + re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + (m[2] and "\\'"), value) + "'"


def _needs_stored_config(word: str, keys: set[str]) -> bool:
    match = re.match(r"(\w+)\.[\w.]+=", word)
    return match is not None and match[1] not in (*LAUNCH_GROUPS, *keys)


def _check_values(words: Sequence[str]) -> None:
    """A value must be of the kind of the one that it replaces."""
    settings = [word for word in words if re.match(r"[\w.]+=", word)]
    for key, _, value in (word.partition("=") for word in settings):
        if is_group(key) and value == "null":
            raise EcgTorchError(f"{key} cannot be null. Choose one of its options; see --help.")
    try:
        defaults = compose_choices(words)
        overrides = OverridesParser.create().parse_overrides(settings)
    except HydraException:
        return  # Hydra will say so itself, or knows the choice from --config-dir
    for override in overrides:
        key = override.key_or_group
        if is_group(key) or (override.is_sweep_override() and not override.is_choice_sweep()):
            continue
        default = OmegaConf.select(defaults, key)
        wanted = _KINDS.get(list if OmegaConf.is_list(default) else type(default))
        values: list[Any] = [override.value()]
        if override.is_choice_sweep():
            values = list(override.sweep_iterator(Transformer.encode))
        for value in values:
            if wanted and value is not None and "${" not in str(value):
                _check_kind(key, value, wanted)


def _check_kind(key: str, value: Any, wanted: str) -> None:
    if _KINDS.get(type(value)) != wanted:
        raise EcgTorchError(f"{key} must be {wanted}, not {value!r}.")
