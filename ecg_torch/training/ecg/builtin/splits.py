"""Fit a network for each set of patients that is left out, and ask it about them."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ecg_torch.detect.rhythm.sequence import ARTEFACT, IN_AF, BeatSequence, SequenceNetwork
from ecg_torch.errors import EcgTorchError
from ecg_torch.learn.calibration import Calibration
from ecg_torch.training.ecg.builtin.corpus import Corpus, Trial
from ecg_torch.training.ecg.builtin.pool import Batches, Example, sequence_loss
from ecg_torch.training.networks.fitting import fit_network
from ecg_torch.training.runs.inference import Place, RecordData
from ecg_torch.training.runs.run import Run
from ecg_torch.training.runs.schema import BuiltinSettings


class Split(NamedTuple):
    """A network that saw nothing of the `patients`, their trials, and its logits for each."""

    name: str
    patients: set[str]
    trials: list[Trial]
    network: SequenceNetwork
    logits: list[Tensor]


def fit_split(
    run: Run[BuiltinSettings],
    corpus: Corpus,
    examples: Sequence[Example],
    name: str,
    patients: set[str],
) -> Split:
    batches = Batches(examples, patients)
    if not batches.groups:
        raise EcgTorchError(f"Nothing is left to fit {name} to. Use more records or lessons.")
    torch.manual_seed(run.seed + len(patients))
    network = fit_network(run, SequenceNetwork(), batches, sequence_loss, name)
    trials = [trial for trial in corpus.trials if trial.patient in patients]
    inputs = RecordData(run.ranks, [trial.beats for trial in trials])
    logits = run.test(network, logits_of, inputs, "Scoring") if trials else []
    return Split(name, patients, trials, network, logits)


def logits_of(network: SequenceNetwork, beats: Sequence[Tensor] | None, place: Place) -> Tensor:
    if beats is None:
        return torch.empty(0, IN_AF + 1)
    like = place(beats[0][:0])
    batch = (
        x[None].to(like.device, like.dtype if x.is_floating_point() else x.dtype) for x in beats
    )
    return network(BeatSequence(*batch))[0].float().cpu()


def calibrated(
    trials: Sequence[Trial], scores: Sequence[Tensor], without: str | None = None
) -> Calibration:
    """Fit to the annotated beats of all trials but those of one database.

    If the `scores` have a column for artefact, false detections count too.
    """
    width = scores[0].shape[1]
    calibration = Calibration(width)
    labels = torch.cat([trial.truth.labels_at(trial.samples) for trial in trials])
    labels = labels.masked_fill(labels == -1, ARTEFACT)
    is_used = torch.cat([torch.full((len(t.samples),), t.database != without) for t in trials])
    if (is_used := is_used & (labels >= 0) & (labels < width)).any():
        calibration.fit(torch.cat(list(scores))[is_used], labels[is_used])
    return calibration
