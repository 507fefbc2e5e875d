"""Run the pipeline over held-out recordings, and score its states and verdicts."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ecg_torch.data.pcg.labelled import HeartSoundRecord
from ecg_torch.devices import full_precision
from ecg_torch.metrics.classification import ClassScores
from ecg_torch.metrics.pcg import SoundMatch, murmur_scores
from ecg_torch.pipelines.pcg.base import SoundAnalyzer
from ecg_torch.pipelines.pcg.heart_sounds import HeartSoundPipeline
from ecg_torch.pipelines.pcg.result import CLASSES, UNUSABLE
from ecg_torch.training.runs.inference import Place, RecordData
from ecg_torch.training.runs.run import Run

Row = dict[str, Any]


def score_records(
    run: Run, pipeline: HeartSoundPipeline, records: Sequence[HeartSoundRecord]
) -> dict[str, Any]:
    """The "test" block of `metrics.json`. An untrained pipeline has segmentation scores only."""
    results = run.test(pipeline, segment_record, RecordData(run.ranks, records), "test")
    total, rows = SoundMatch(), []
    for record, (spans, states, call) in zip(records, results, strict=True):
        f1 = total(spans, states, record.annotation)["f1"] if len(record.annotation) else None
        known = {"record": record.name, "patient": record.patient, "label": record.label}
        rows.append({**known, "predicted": call, "segmentation_f1": f1})
    labelled = [row for row in rows if row["label"] and pipeline.is_fitted]
    return {
        **(_verdict_scores(labelled) if labelled else {}),
        "segmentation": total.compute() if total.update_called else None,
        "per_record": rows,
    }


@full_precision()
def segment_record(
    pipeline: SoundAnalyzer, record: HeartSoundRecord, _place: Place
) -> tuple[Tensor, Tensor, str | None]:
    sounds = pipeline(record.open())
    return sounds.spans.cpu(), sounds.states.cpu(), sounds.label


def _verdict_scores(rows: Sequence[Row]) -> dict[str, Any]:
    calls, labels, patients = (
        [row[key] for row in rows] for key in ("predicted", "label", "patient")
    )
    numbers = {UNUSABLE: -1, **{label: number for number, label in enumerate(CLASSES)}}
    scores = ClassScores(CLASSES)
    scores.update(*(torch.tensor([numbers[name] for name in names]) for names in (calls, labels)))
    return {
        **scores.compute(),
        "murmur": murmur_scores(calls, labels, patients),
        "diastolic": _diastolic_counts(rows),
    }


def _diastolic_counts(rows: Sequence[Row]) -> dict[str, int]:
    """Counts, since so rare a class supports no rate."""
    cases = [row for row in rows if row["label"] == "diastolic_murmur"]
    called = [row for row in rows if row["predicted"] == "diastolic_murmur"]
    found = [row for row in cases if row in called]
    return {
        "recordings": len(cases),
        "patients": len({row["patient"] for row in cases}),
        "found": len(found),
        "patients_found": len({row["patient"] for row in found}),
        "false_alarms": len(called) - len(found),
        "other_recordings": len(rows) - len(cases),
    }
