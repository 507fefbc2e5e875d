"""The `fit` and `search` blocks of a config, checked before any work starts."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeVar

from ecg_torch.errors import EcgTorchError, check_choice

Block = TypeVar("Block")


@dataclass(frozen=True)
class FitSettings:
    """Each is described in `conf/base/beats.yaml`."""

    variations: int
    max_beats: int | None
    outlier_share: float
    ranking: str | None
    genetic_selection: bool
    n_features: int | None
    mkl_steps: int
    mkl_learning_rate: float
    epochs: int
    batch_size: int
    learning_rate: float
    weight_decay: float
    class_balance: float
    extractor_epochs: int
    fine_tuning_steps: int
    fine_tuning_learning_rate: float
    calibration_folds: int
    tune_decisions: bool

    def __post_init__(self) -> None:
        check_choice("fit.ranking", self.ranking, (None, "nmi", "correlation"))
        if self.outlier_share >= 0.5:
            raise EcgTorchError("fit.outlier_share is a fraction, and must be below 0.5.")
        for name in ("max_beats", "n_features", "epochs", "batch_size", "calibration_folds"):
            if getattr(self, name) == 0:
                raise EcgTorchError(f"fit.{name} must be 1 or more.")


@dataclass(frozen=True)
class SearchSettings:
    """Each is described in `conf/search/`."""

    method: str
    max_beats: int = 6000
    population: int = 12
    generations: int = 4
    selection_population: int = 16
    selection_generations: int = 8
    bits: int = 8
    c: Sequence[float] = ()
    gamma: Sequence[float] = ()

    def __post_init__(self) -> None:
        check_choice("search.method", self.method, ("none", "genetic", "grid"))
        for name in ("c", "gamma") if self.method != "none" else ():
            values = getattr(self, name)
            is_list = isinstance(values, list | tuple) and len(values) > 0
            if not is_list or not all(isinstance(v, int | float) and v > 0 for v in values):
                raise EcgTorchError(f"search.{name} must list positive numbers, as in [0.1,10].")


def read_block(kind: type[Block], name: str, values: dict[str, Any]) -> Block:
    """Build a dataclass from a block of the config, and name a key or number that is wrong."""
    types = {field.name: field.type for field in fields(kind)}  # type: ignore[arg-type]
    for key, value in values.items():
        check_choice(f"key under {name}", key, types)
        if types[key] in (int, float) or (types[key] == int | None and value is not None):
            allowed = (int, float) if types[key] is float else (int,)
            if type(value) not in allowed or value < 0:
                number = "number" if types[key] is float else "whole number"
                raise EcgTorchError(f"{name}.{key} must be a {number} from 0, not {value!r}.")
    return kind(**values)
