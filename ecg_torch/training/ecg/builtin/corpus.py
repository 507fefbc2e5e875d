"""Read every record once, as a lesson to learn from and as a trial to be scored on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecg_torch.data.ecg.beat_times import load_beat_times
from ecg_torch.data.ecg.records import AnnotatedRecord
from ecg_torch.data.record_set import RecordSet
from ecg_torch.detect.rhythm.sequence import BeatSequence
from ecg_torch.io.readers import read_leads
from ecg_torch.pipelines.ecg.analysis import BeatAnalyzer
from ecg_torch.pipelines.ecg.beats.rhythm import RhythmPipeline
from ecg_torch.recording import Recording
from ecg_torch.simulate.ecg import simulate_ecg
from ecg_torch.training.ecg.builtin.cases import Truth
from ecg_torch.training.ecg.builtin.pool import stored
from ecg_torch.training.ecg.training_data import noise_files
from ecg_torch.training.runs.inference import Place, RecordData
from ecg_torch.training.runs.run import Run
from ecg_torch.training.synthesis.excerpt import FS
from ecg_torch.training.synthesis.labelled import LabelledExcerpt, label_record
from ecg_torch.training.synthesis.recorded_rhythms import RecordedRhythms
from ecg_torch.training.synthesis.sampler import ExcerptSampler
from ecg_torch.training.synthesis.signal_bank import SignalBank

_SIMULATED_SHARE = 0.01  # of the records: users try the model on the simulator too


class Trial(NamedTuple):
    """The beats that `analyze` finds in a record's first lead alone, or in all its leads."""

    database: str
    patient: str
    is_first_of_several: bool
    truth: Truth
    samples: Tensor
    after_gap: Tensor
    beats: BeatSequence | None


@dataclass(frozen=True)
class Corpus:
    """`folds` gives each patient's fold."""

    sampler: ExcerptSampler
    trials: list[Trial]
    folds: dict[str, int]

    def patients_of(self, *, fold: int | None = None, database: str | None = None) -> set[str]:
        own = (t for t in self.trials if t.database == database or self.folds[t.patient] == fold)
        return {trial.patient for trial in own}


def read_corpus(
    run: Run,
    pipeline: RhythmPipeline,
    databases: Sequence[RecordSet],
    rhythms: RecordSet,
    noise: RecordSet,
) -> Corpus:
    analyzer, bank = BeatAnalyzer().to(run.device), SignalBank()
    lessons, trials = list[LabelledExcerpt](), list[Trial]()
    for database in databases:
        step = partial(_read, analyzer, database)
        for lesson, own in run.test(
            pipeline, step, RecordData.of(run.ranks, database), database.name
        ):
            lessons.append(lesson)
            trials += own
            if own[0].truth.verdict == "noisy":
                bank.add_artefacts(lesson.leads[0])
    for recording in map(read_leads, noise_files(noise)):
        bank.add_noise(recording.read(), recording.fs)
    rng = np.random.default_rng(run.seed)
    lessons += [_simulated(rng) for _ in range(round(_SIMULATED_SHARE * len(lessons)))]
    series = run.map(partial(load_beat_times, rhythms), rhythms.records, rhythms.name)
    folds = _deal(trials, len(pipeline.ensemble.members))
    return Corpus(ExcerptSampler(lessons, folds, RecordedRhythms(series), bank), trials, folds)


def _read(
    analyzer: BeatAnalyzer,
    database: RecordSet,
    pipeline: RhythmPipeline,
    record: AnnotatedRecord,
    place: Place,
) -> tuple[LabelledExcerpt, list[Trial]]:
    trials, truth, patient = [], Truth.of(record), database.patient(record.name)
    for count in dict.fromkeys([len(record.signal), 1]):
        leads, beats = place(record.signal[:count]), None
        found = analyzer(Recording.from_array(leads, record.fs))
        if len(found.samples):
            samples = found.samples.to(leads.device)
            beats = stored(pipeline.describe(leads, record.fs, samples, found.after_gap))
        is_first = count < len(record.signal)
        trials.append(
            Trial(database.name, patient, is_first, truth, found.samples, found.after_gap, beats)
        )
    return label_record(record, trials[0].samples.numpy(), patient), trials


def _simulated(rng: np.random.Generator) -> LabelledExcerpt:
    usual = str(rng.choice(list("NNNNNLR/")))
    mix = {usual: 1.0, **{symbol: rng.choice([0, 0.03, 0.2]) for symbol in "AV"}}
    seed, rate = int(rng.integers(10**6, 10**9)), rng.uniform(45, 130)
    ecg = simulate_ecg(120, FS, seed=seed, heart_rate=rate, beat_mix=mix, n_leads=2)
    no_flutter = torch.empty(0, 2, dtype=torch.long)
    record = AnnotatedRecord("", ecg.signal, FS, (), ecg.samples, ecg.symbols, no_flutter)
    return label_record(replace(record, rhythms=((0, "N"),)), np.empty(0), "simulated")


def _deal(trials: Sequence[Trial], count: int) -> dict[str, int]:
    """Deal each database's patients out by their ectopy or verdict, so that folds are alike."""

    def rank(trial: Trial) -> tuple[str, str, int, int]:
        labels = trial.truth.labels
        return (
            trial.database,
            trial.truth.verdict or "",
            int((labels == 4).sum()) // 500,
            int((labels == 1).sum()),
        )

    patients = dict.fromkeys(trial.patient for trial in sorted(trials, key=rank))
    return {patient: at % count for at, patient in enumerate(patients)}
