"""Make overrides mean what the user typed."""

import re
from collections.abc import Sequence

from ecg_torch.cli.config import is_group
from ecg_torch.errors import EcgTorchError
from ecg_torch.training.runs.schema import keys_with


def prepare_overrides(words: Sequence[str]) -> list[str]:
    """Return the words to give to Hydra."""
    keys = {word.partition("=")[0] for word in words}
    if emptied := [key for key in keys if is_group(key) and f"{key}=null" in words]:
        raise EcgTorchError(f"{emptied[0]} cannot be null. Choose one of its options; see --help.")
    words = _with_surroundings(words, keys)
    is_sweep = bool({"-m", "--multirun"} & keys)
    # Hydra refuses +key for a key that exists, which a later release may make it.
    prepared = [re.sub(r"^\+(?=\w+\.[\w.]+=)", "++", _quoted(word, is_sweep)) for word in words]
    if "ckpt" in keys:
        prepared = [f"++{word}" if _needs_stored_config(word, keys) else word for word in prepared]
    if is_sweep and "output_dir" in keys:
        position = next(i for i, word in enumerate(words) if word.startswith("output_dir="))
        prepared.insert(position, "hydra.sweep.dir=${output_dir}")
    return prepared


def _with_surroundings(words: Sequence[str], keys: set[str]) -> list[str]:
    """Commands may set or delete this extractor where `ensemble_mkl` does not have it."""
    if "experiment=ensemble_mkl" not in words or "features" in keys:
        return list(words)
    kept = (word for word in words if not re.match(r"~features\.surroundings(=|$)", word))
    return [re.sub(r"^(?=features\.surroundings[.=])", "++", word) for word in kept]


def _quoted(word: str, is_sweep: bool) -> str:
    """Paths and record names are text: Hydra refuses an accent, and reads 118e00 as a number."""
    key, _, value = word.partition("=")
    if value == "null" or re.search(r"""^['"]|\$\{""", value):
        return word
    if key in keys_with("path") and value:
        parts = value.split(",") if is_sweep and key != "output_dir" else [value]
        return f"{key}={','.join(map(_as_text, parts))}"
    match = re.fullmatch(r"\[([^\[\]'\"]*)\]|([^\[\],]+)", value)
    if match and key in keys_with("records"):
        names = [name.strip() for name in (match[1] or match[2] or "").split(",") if name.strip()]
        if not names:
            raise EcgTorchError(f"{key} is empty. Name some records, or leave it out.")
        return f"{key}=[{','.join(map(_as_text, names))}]"
    return word


def _as_text(value: str) -> str:
    return "'" + re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + (m[2] and "\\'"), value) + "'"


def _needs_stored_config(word: str, keys: set[str]) -> bool:
    match = re.match(r"(\w+)\.[\w.]+=", word)
    return match is not None and match[1] not in ("hydra", "trainer", *keys_with("launch"), *keys)
