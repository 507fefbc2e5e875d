"""A fitted pipeline on disk: its blueprint, its tensors, and what it was trained on."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.parameter import is_lazy

from ecg_torch import __version__
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.checkpoints.blueprint import (
    build,
    check_own_targets,
    untrusted,
    with_public_paths,
)
from ecg_torch.io.checkpoints.migrations import FORMAT_VERSION, migrate
from ecg_torch.io.checkpoints.plug_ins import pack_plug_ins, unpack_plug_ins
from ecg_torch.io.checkpoints.tensor_files import load_tensors, save_tensors
from ecg_torch.io.checkpoints.training_records import (
    TrainingRecord,
    pack_records,
    records_named_in,
    unpack_records,
)
from ecg_torch.io.checkpoints.weights import shipped_training_records

BUILTIN = "builtin"
FORMAT = "ecg_torch"
MODEL_FILE = "model.ckpt"
_FEWEST_TO_LEARN = 20
_FIELDS = ("blueprint", "state_dict", "data", "config")


@dataclass(frozen=True)
class Checkpoint:
    """A stored pipeline, and how it came about.

    Attributes:
        model: The pipeline.
        blueprint: The classes and arguments that build it.
        data: The block of that name in the run's `metrics.json`.
        config: The run's settings.
        training_records: The database, name, patient and fingerprint of each record that it saw.
    """

    model: Any
    blueprint: dict[str, Any]
    data: dict[str, Any]
    config: dict[str, Any]
    training_records: Sequence[TrainingRecord] = field(default=(), repr=False)

    @property
    def trained_on(self) -> str:
        """What reports say about the model."""
        name, protocol = self.data.get("name", "unknown data"), self.data.get("protocol")
        name = " and ".join([name, *self.data.get("also_trained_on", ())])
        source = f"simulated stand-ins for {name}" if self.data.get("simulated") else name
        count = len(self.data.get("train_records") or ())
        support = self.data.get("train_support", {})
        few = (label for label, beats in support.items() if beats < _FEWEST_TO_LEARN)
        rare = ", ".join("Q (paced or unclassifiable)" if label == "Q" else label for label in few)
        return (
            f"The model was trained on {f'{count} records of ' if count else ''}{source}"
            f"{f' (protocol: {protocol})' if protocol else ''}."
            f"{f' It saw too few beats of class {rare} to recognise them.' if rare else ''}"
        )


def write_checkpoint(checkpoint: Checkpoint, path: str | Path) -> None:
    state = {k: v for k, v in checkpoint.model.state_dict().items() if isinstance(v, Tensor)}
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "blueprint": with_public_paths(checkpoint.blueprint),
        # Cloned, because a view would drag its whole storage into the file.
        "state_dict": {name: value.detach().cpu().clone() for name, value in state.items()},
        "data": checkpoint.data,
        "config": with_public_paths(checkpoint.config),
    }
    if checkpoint.training_records:
        content["training_records"] = pack_records(checkpoint.training_records)
    if plug_ins := pack_plug_ins(checkpoint.model):
        content["plug_ins"] = plug_ins
    save_tensors(content, path)


def load_checkpoint(
    path: str | Path,
    *,
    trust: bool = False,
    expect: type[nn.Module] | tuple[type[nn.Module], ...] | None = None,
) -> Checkpoint:
    """Open a checkpoint of any release.

    Args:
        path: The file, or the run folder that holds it. "builtin" is the built-in model.
        trust: Lets it build classes from outside ecg_torch, which runs their code.
        expect: Refuses a model that is of none of these classes.

    Returns:
        The checkpoint, whose `model` is the pipeline, on the CPU and in eval mode.
    """
    file = Path(path) / MODEL_FILE if Path(path).is_dir() else Path(path)
    if path == BUILTIN and not file.is_file():
        return _expected(_builtin(), expect, file)
    if not file.is_file():
        raise EcgTorchError(f"There is no checkpoint at {file}. Pass a run folder's {MODEL_FILE}.")
    content = load_tensors(file)
    _check_format(content, file)
    content = migrate(content)
    if not trust:
        check_own_targets([content["blueprint"], content["config"]])
        if "plug_ins" in content:
            raise untrusted("holds Python objects")
    modules, state = unpack_plug_ins(content.get("plug_ins", {}), content["state_dict"])
    model = build(content["blueprint"], trust=trust, ready=modules.values())
    data, config, packed = content["data"], content["config"], content.get("training_records")
    records = records_named_in(data, config) if packed is None else unpack_records(packed)
    stored = _expected(Checkpoint(model, content["blueprint"], data, config, records), expect, file)
    try:
        for name in filter(None, modules):  # an ensemble has made copies of the first
            model.set_submodule(name, modules[name])
        load_fitted_state(model.eval(), content["state_dict"] | state)
    except RuntimeError as error:
        raise EcgTorchError(
            f"The tensors in {file} do not fit its classes, which may have changed since training: "
            f"{' '.join(str(error).split())}"
        ) from None
    return stored


def _builtin() -> Checkpoint:
    from ecg_torch.pipelines.ecg.beats.rhythm import RhythmPipeline

    model, records = RhythmPipeline.builtin(), shipped_training_records(BUILTIN)
    blueprint = {
        "_target_": "ecg_torch.pipelines.RhythmPipeline",
        "members": len(model.ensemble.members),
    }
    data = {"name": "the data of the built-in model"}
    return Checkpoint(model, blueprint, data, {"experiment_name": BUILTIN}, records)


def _expected(checkpoint: Checkpoint, expect: Any, file: Path) -> Checkpoint:
    kinds = expect if isinstance(expect, tuple) else (expect or nn.Module,)
    if not isinstance(checkpoint.model, kinds):
        raise EcgTorchError(
            f"{file} holds a {type(checkpoint.model).__name__}, but a {kinds[0].__name__} is "
            "needed here. Pass the checkpoint of another experiment."
        )
    return checkpoint


def load_fitted_state(model: nn.Module, state: dict[str, Any]) -> None:
    """Load a state dict whose shapes were only settled by fitting."""
    for name, current in model.state_dict(keep_vars=True).items():
        stored = state.get(name)
        if not (isinstance(stored, Tensor) and isinstance(current, Tensor)):
            continue
        if not is_lazy(current) and current.shape != stored.shape:
            current.data = torch.empty_like(stored, device=current.device)
    model.load_state_dict(state)


def _check_format(content: Any, file: Path) -> None:
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise EcgTorchError(f"{file} is not an ecg_torch checkpoint. Pass a run's {MODEL_FILE}.")
    version = content.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise EcgTorchError(
            f"{file} has format version {version}, newer than the {FORMAT_VERSION} that this "
            "release reads. Upgrade ecg_torch."
        )
    is_known = isinstance(version, int) and version > 0
    if not is_known or not all(isinstance(content.get(key), dict) for key in _FIELDS):
        raise EcgTorchError(f"{file} is an incomplete checkpoint. Copy it again, or train anew.")
