"""Score a beat pipeline on the test beats, record by record."""

from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ecg_torch.features.beats import Beats
from ecg_torch.pipelines.ecg.analysis import BeatAnalyzer
from ecg_torch.pipelines.ecg.beats.pipeline import BeatPipeline
from ecg_torch.recording import Recording
from ecg_torch.report.ecg.beat_examples import BeatExample, BeatGallery
from ecg_torch.training.ecg.beats.datamodule import BeatDataModule, BeatRecord
from ecg_torch.training.ecg.beats.matching import (
    LabelPairs,
    analyse_record,
    pair_labels,
    score_by_record,
)
from ecg_torch.training.runs.inference import Place
from ecg_torch.training.runs.run import Run

_MISTAKES_SHOWN, _MISTAKES_A_RECORD = 12, 2


class _Scored(NamedTuple):
    name: str
    pairs: LabelPairs
    samples: Tensor
    waveform_sums: Tensor
    mistakes: list[BeatExample]
    end_to_end: LabelPairs | None


def score_pipeline(
    run: Run, pipeline: BeatPipeline, data: BeatDataModule
) -> tuple[dict[str, Any], BeatGallery]:
    """Return the `test` block of `metrics.json`, and beats to show."""
    step = run.threaded(pipeline, partial(_score_records, data))
    records = run.test_in_batches(pipeline, step, data, "Scoring")
    scores = score_by_record(pipeline.classes, {record.name: record.pairs for record in records})
    if detected := {r.name: r.end_to_end for r in records if r.end_to_end is not None}:
        scores["end_to_end"] = score_by_record(pipeline.classes, detected)
    classifier = pipeline.classifier
    sums = torch.stack([record.waveform_sums for record in records]).sum(dim=0)
    mistakes = [mistake for record in records for mistake in record.mistakes]
    return scores, BeatGallery(
        time=(torch.arange(-classifier.before, classifier.after) / classifier.fs).numpy(),
        means={
            name: (total / count).numpy()
            for (name, count), total in zip(scores["support"].items(), sums, strict=True)
            if count
        },
        mistakes=mistakes[:: max(1, len(mistakes) // _MISTAKES_SHOWN)][:_MISTAKES_SHOWN],
        explained=_explain(pipeline, data, records),
    )


def _score_records(
    data: BeatDataModule, pipeline: BeatPipeline, records: list[BeatRecord], place: Place
) -> list[_Scored]:
    cut = []
    for record in records:
        beats = pipeline.cut(place(record.source.signal[0]), record.source.fs, record.samples)
        cut.append((beats, (record.labels >= 0).nonzero()[:, 0].to(beats.rr.device)))
    scored = zip(records, cut, pipeline.classifier.scores_of_records(cut), strict=True)
    return [
        _compare(data, pipeline, record, beats[keep], own) for record, (beats, keep), own in scored
    ]


def _compare(
    data: BeatDataModule, pipeline: BeatPipeline, record: BeatRecord, beats: Beats, scores: Tensor
) -> _Scored:
    source, classes, keep = record.source, pipeline.classes, record.labels >= 0
    predicted, confidence = (part.cpu() for part in pipeline.classifier.calibration.decide(scores))
    true = record.labels[keep]
    samples = record.samples[keep]
    waveforms = beats.waveforms.cpu()
    mistakes = [
        BeatExample(
            record.name,
            float(samples[row]) / source.fs,
            classes[true[row]],
            classes[predicted[row]],
            waveforms[row].numpy().copy(),
        )
        for row in (predicted != true).nonzero()[:_MISTAKES_A_RECORD, 0]
    ]
    sums = waveforms.new_zeros(len(classes), waveforms.shape[1]).index_add(0, true, waveforms)
    pairs, detected = LabelPairs(predicted, true, confidence), None
    if data.protocol.end_to_end:
        analyzer = BeatAnalyzer(model=pipeline).to(data.run.device)
        found = analyse_record(analyzer, source, source.signal[0])
        detected = pair_labels(found, data.annotated_labels(record.name, source))
    return _Scored(record.name, pairs, samples, sums, mistakes, detected)


def _explain(
    pipeline: BeatPipeline, data: BeatDataModule, records: list[_Scored]
) -> list[BeatExample]:
    """For each class, a rightly labelled beat of the record that has most, with its saliency."""
    examples = []
    for label, name in enumerate(pipeline.classes):
        hits = {
            r.name: r.samples[(r.pairs.true == label) & (r.pairs.predicted == label)]
            for r in records
        }
        record, right = max(hits.items(), key=lambda item: len(item[1]))
        if len(right):
            source, sample = data.load(record), right[len(right) // 2]
            samples = torch.from_numpy(data.samples[record])
            recording = Recording.from_array(source.signal[0], source.fs)
            index = torch.searchsorted(samples, sample[None])
            _, [waveform], [saliency] = pipeline.saliency(recording, samples, index)
            time = float(sample) / source.fs
            examples.append(
                BeatExample(record, time, name, name, waveform.numpy(), saliency.numpy())
            )
    return examples
