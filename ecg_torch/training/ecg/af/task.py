"""Fit the network that finds atrial fibrillation in beat times, and score it as EC57 does."""

from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor

from ecg_torch.data.ecg.beat_times import BeatTimes, load_beat_times
from ecg_torch.data.ecg.records import require_beats
from ecg_torch.data.folds import deal_folds
from ecg_torch.data.record_set import RecordSet
from ecg_torch.detect.rhythm.intervals import IntervalNetwork
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.checkpoints.checkpoint import Checkpoint
from ecg_torch.metrics.episodes import EpisodeScores
from ecg_torch.pipelines.ecg.beat_times import IntervalAnalyzer, intervals_of
from ecg_torch.report.runs.card import Table
from ecg_torch.report.scores import percent
from ecg_torch.training.ecg.af.objective import draw_batch, interval_loss
from ecg_torch.training.networks.data import TrainingData, limited, open_databases
from ecg_torch.training.networks.fitting import Draw
from ecg_torch.training.networks.recipe import Recipe, Scores, by_fold, patients_of
from ecg_torch.training.runs.inference import Place, RecordData
from ecg_torch.training.runs.run import Outcome, Run
from ecg_torch.training.runs.schema import AfSettings
from ecg_torch.training.synthesis.recorded_rhythms import RecordedRhythms

_RECIPE = Recipe(
    "af",
    "Atrial fibrillation from beat times",
    "The network behind `analyze_beats`, whose verdicts the built-in model also reads. It was "
    "fitted to the intervals of the records below, and to simulated sinus arrhythmia, ectopy "
    "and errors of a detector.",
    IntervalNetwork,
    interval_loss,
)
_BLUEPRINT = {"_target_": "ecg_torch.pipelines.IntervalAnalyzer"}
_TEST_ONLY = "afdb"
_FEWEST_BEATS = 3  # of a record, for two intervals to compare
_COLUMNS = {
    "Se %": ("beats", "sensitivity"),
    "Sp %": ("beats", "specificity"),
    "+P %": ("beats", "positive_predictivity"),
    "Duration Se %": ("duration", "sensitivity"),
    "Duration +P %": ("duration", "positive_predictivity"),
    "Episode Se %": ("episodes", "sensitivity"),
    "Episode +P %": ("episodes", "positive_predictivity"),
}
Scored = tuple[str, Tensor, Tensor, Tensor]  # a record's name, and `EpisodeScores`' arguments


def train(run: Run[AfSettings]) -> Outcome:
    fitted, *others = (
        limited(run, each) for each in open_databases(run, run.settings.test_databases)
    )
    if require_beats(fitted).name == _TEST_ONLY:
        raise EcgTorchError(f"{_TEST_ONLY} is kept for testing. Train with data=ltafdb.")
    records = _load(run, fitted)
    if not fitted.simulated and not any(record.is_af.any() for record in records):
        raise EcgTorchError(f"{fitted.name} has no annotated AF. Train with data=ltafdb.")

    def batches(left_out: Collection[str], _seed: int) -> Draw:
        if kept := [each for each in records if fitted.patient(each.name) not in left_out]:
            return partial(draw_batch, RecordedRhythms(kept))
        raise EcgTorchError("Folds need two patients or more. Add records, or set fit.folds=0.")

    data, scored = TrainingData(run, [fitted], test=others), []
    folds = deal_folds(patients_of(fitted), run.settings.fit.folds)
    for member in _RECIPE.fit_members(run, batches, by_fold(folds)):
        scored += _score(run, IntervalAnalyzer(member.network), member.held_out(fitted))
    test = {"cross_validation": _summarise(scored)} if folds else {}
    analyzer = IntervalAnalyzer(_RECIPE.fit(run, batches))
    test |= {each.name: _summarise(_score(run, analyzer, each)) for each in data.unseen}
    scores = Scores(test, [_table(test)])
    return _RECIPE.outcome(run, data, scores, analyzer, _BLUEPRINT, analyzer.network)


def evaluate(run: Run[AfSettings], checkpoint: Checkpoint | None) -> Outcome:
    analyzer = checkpoint.model if checkpoint else IntervalAnalyzer().to(run.device)

    def score(database: RecordSet) -> Scores:
        scored = _score(run, analyzer, database)
        test = _summarise(scored) | {"per_record": {row[0]: _summarise([row]) for row in scored}}
        by_record = _table(test["per_record"])._replace(caption="By record.")
        return Scores(test, [_table({database.name: test})], [by_record])

    database = limited(run, require_beats(run.open_records("ecg")))
    return _RECIPE.evaluate(run, checkpoint, [database], score, scores_all=True)


def _load(run: Run, database: RecordSet) -> list[BeatTimes]:
    records = run.map(partial(load_beat_times, database), database.records, database.name)
    return [record for record in records if len(record.time_s) >= _FEWEST_BEATS]


def _score(run: Run, analyzer: IntervalAnalyzer, database: RecordSet) -> list[Scored]:
    return run.test(analyzer, _score_record, RecordData(run.ranks, _load(run, database)), "Scoring")


def _score_record(analyzer: IntervalAnalyzer, record: BeatTimes, place: Place) -> Scored:
    intervals = intervals_of(torch.from_numpy(record.time_s))
    found = analyzer.in_af(place(intervals)).cpu()
    return record.name, found, torch.from_numpy(record.is_af), intervals.float()


def _summarise(scored: Sequence[Scored]) -> dict[str, Any]:
    scores = EpisodeScores()
    for _, *columns in scored:
        scores.update(*columns)
    result = scores.compute()
    return {"records": len(scored), **result["beats"], **result}


def _table(test: dict[str, Any]) -> Table:
    caption = (
        "Sensitivity (Se), specificity (Sp) and positive predictivity (+P) by the beat, then Se "
        "and +P by time and by the episode. Flutter counts as not AF."
    )
    rows = [
        [
            name.replace("_", "-"),
            scores["records"],
            *(percent(scores[block][key]) for block, key in _COLUMNS.values()),
        ]
        for name, scores in test.items()
    ]
    return Table(caption, ("Records", "Count", *_COLUMNS), rows)
