"""Give a model of rhythms a user's classes, so that at first it labels as it did."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from ecg_torch.detect.rhythm.sequence import CLASSES, IN_AF
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.checkpoints.checkpoint import BUILTIN, Checkpoint, load_checkpoint
from ecg_torch.pipelines.ecg.aami import NO_AAMI
from ecg_torch.pipelines.ecg.beats.rhythm import RhythmPipeline
from ecg_torch.training.runs.run import Run


def open_start(run: Run) -> Checkpoint:
    stored = load_checkpoint(run.settings.ckpt or BUILTIN, trust=run.settings.trust)
    if not isinstance(stored.model, RhythmPipeline) or stored.model.head is not None:
        raise EcgTorchError(
            f"{run.settings.ckpt} does not label beats with the built-in model's kind of networks, "
            "so it cannot be fine-tuned. Pass a run of experiment=finetune, or of experiment="
            "builtin without features= or model=. To fit another classifier to your labels, run "
            "its experiment with data=folder."
        )
    return stored


@torch.no_grad()
def with_classes(
    run: Run, start: Checkpoint, aami: Mapping[str, str], counts: Mapping[str, int]
) -> tuple[RhythmPipeline, dict[str, Any]]:
    """The pipeline and its blueprint. `counts` are those of the training beats of each class."""
    blueprint = start.blueprint | {"classes": list(aami), "aami": dict(aami)}
    pipeline, old = run.build(blueprint).eval(), copy.deepcopy(start.model).to(run.device)
    for part in ("detector", "intervals", "ensemble"):
        getattr(pipeline, part).load_state_dict(getattr(old, part).state_dict())
    sources = (old.tuned or old.ensemble).members
    for number, (member, source) in enumerate(zip(pipeline.tuned.members, sources, strict=True)):
        rows = _rows(old, number, aami, counts)
        head = {"head.weight": rows[:, :-1], "head.bias": rows[:, -1]}
        member.load_state_dict(source.state_dict() | head)
    return pipeline.requires_grad_(False), blueprint


def _rows(
    old: RhythmPipeline, number: int, aami: Mapping[str, str], counts: Mapping[str, int]
) -> Tensor:
    """Each class's weights and bias in one member. The classes of one AAMI class share its chance
    by their counts, and those of none take from N. A class of an earlier tuning keeps its own."""
    calibration, head = old.ensemble.calibration, old.ensemble.members[number].head
    rows = torch.column_stack([head.weight, head.bias])[:IN_AF] * calibration.slope
    rows[:, -1] += calibration.offsets
    known = {}
    if old.tuned is not None:
        head = old.tuned.members[number].head
        known = dict(zip(old.classes, torch.column_stack([head.weight, head.bias]), strict=True))
    groups = {name: own.replace(NO_AAMI, "N") for name, own in aami.items()}
    for name in (name for name in aami if name not in known):
        alike = sum(counts[other] + 1 for other in aami if groups[other] == groups[name])
        known[name] = rows[CLASSES.index(groups[name])].clone()
        known[name][-1] += math.log((counts[name] + 1) / alike)
    return torch.stack([known[name] for name in aami])
