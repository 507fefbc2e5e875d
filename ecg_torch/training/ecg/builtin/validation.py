"""Calibrate the model on the patients that each network left out, and score it on them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from ecg_torch.data.record_set import RecordSet
from ecg_torch.detect.rhythm.decisions import as_chances, decide, with_class_shares
from ecg_torch.detect.rhythm.sequence import IN_AF, sequence_ensemble
from ecg_torch.pipelines.ecg.beats.rhythm import RhythmPipeline
from ecg_torch.training.ecg.builtin.cases import Case, Found
from ecg_torch.training.ecg.builtin.corpus import Trial
from ecg_torch.training.ecg.builtin.head import HeadFitter
from ecg_torch.training.ecg.builtin.scoring import score_cases
from ecg_torch.training.ecg.builtin.splits import Split, calibrated

Chances = dict[str, list[Tensor]]  # by a split's name, for each of its trials


def calibrate_networks(
    pipeline: RhythmPipeline, folds: Sequence[Split], databases: Sequence[Split]
) -> Chances:
    """A database that was left out is left out of its calibration too."""
    trials = [trial for fold in folds for trial in fold.trials]
    scores = [logits[:, :IN_AF] for fold in folds for logits in fold.logits]
    overall = calibrated(trials, scores).half().float()  # as it is shipped
    pipeline.ensemble.calibration.load_state_dict(overall.state_dict())
    own = {split.name: calibrated(trials, scores, split.trials[0].database) for split in databases}
    return {
        split.name: [as_chances(logits, own.get(split.name, overall)) for logits in split.logits]
        for split in (*folds, *databases)
    }


def calibrate_head(
    fitter: HeadFitter,
    chances: Chances,
    folds: Sequence[Split],
    databases: Sequence[Split],
    records: Mapping[str, RecordSet],
) -> Chances:
    """Fit the pipeline's head. Return the chances of heads that left each split out."""
    trials = [trial for fold in folds for trial in fold.trials]
    found = fitter.run.map(lambda trial: fitter.features_of(trial, records), trials, "Features")
    features, scores = dict(zip(map(id, trials), found, strict=True)), {}
    for split in (*folds, *databases):
        classifier = fitter.fitted(f"head_{split.name}", split.patients)
        pairs = zip(chances[split.name], split.trials, strict=True)
        scores[split.name] = [fitter.scores(classifier, own, features[id(t)]) for own, t in pairs]
    held_out = [each for fold in folds for each in scores[fold.name]]
    overall, final = calibrated(trials, held_out), fitter.fitted("head", set())
    final.calibration.load_state_dict(overall.state_dict())
    fitter.head.classifier = final
    own = {
        split.name: calibrated(trials, held_out, split.trials[0].database) for split in databases
    }
    return {
        name: [
            with_class_shares(networks, own.get(name, overall)(head))
            for networks, head in zip(chances[name], each, strict=True)
        ]
        for name, each in scores.items()
    }


def score_splits(splits: Sequence[Split], chances: Chances) -> dict[str, dict[str, Any]]:
    """By database, with all its leads and with the first alone."""
    groups = defaultdict(list)
    for trial, case in cases_of(splits, chances):
        groups[trial.database + ", first lead" * trial.is_first_of_several].append(case)
    return {title: score_cases(cases) for title, cases in groups.items()}


def cases_of(splits: Sequence[Split], chances: Chances) -> Iterable[tuple[Trial, Case]]:
    for split in splits:
        for trial, own in zip(split.trials, chances[split.name], strict=True):
            with torch.no_grad():
                found = decide(trial.samples, own, sequence_ensemble(0).thresholds)
            columns = (trial.samples, found.labels, found.confidence, found.in_af)
            yield trial, (trial.truth, Found(*(column[found.is_beat] for column in columns)))
