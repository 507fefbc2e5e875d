"""Fit the network that finds atrial fibrillation in beat times, and score it as EC57 does."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from ecg_torch.data.ecg.beat_times import BeatTimes, load_beat_times
from ecg_torch.data.ecg.records import require_beats
from ecg_torch.data.patients import group_by_patient
from ecg_torch.data.record_set import RecordSet, open_database
from ecg_torch.detect.rhythm.intervals import IntervalNetwork
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.checkpoints.checkpoint import Checkpoint
from ecg_torch.metrics.episodes import EpisodeScores
from ecg_torch.pipelines.ecg.beat_times import IntervalAnalyzer, intervals_of
from ecg_torch.report.runs.card import Table, tables_page, tables_summary, weights_card
from ecg_torch.report.scores import percent
from ecg_torch.training.ecg.af.objective import draw_batch, interval_loss
from ecg_torch.training.networks.fitting import fit_network
from ecg_torch.training.runs.inference import Place, RecordData
from ecg_torch.training.runs.run import Outcome, Run, Shipped
from ecg_torch.training.runs.schema import AfSettings
from ecg_torch.training.synthesis.recorded_rhythms import RecordedRhythms

_TITLE = "Atrial fibrillation from beat times"
_ABOUT = (
    "The network behind `analyze_beats`, whose verdicts the built-in model also reads. It was "
    "fitted to the intervals of the records below, and to simulated sinus arrhythmia, ectopy "
    "and errors of a detector."
)
_BLUEPRINT = {"_target_": "ecg_torch.pipelines.IntervalAnalyzer"}
_TEST_ONLY = "afdb"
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
    fitted = require_beats(run.open_records("ecg"))
    if fitted.name == _TEST_ONLY:
        raise EcgTorchError(f"{_TEST_ONLY} is kept for testing. Train with data=ltafdb.")
    records = _load(run, fitted)
    if not fitted.simulated and not any(record.is_af.any() for record in records):
        raise EcgTorchError(f"{fitted.name} has no annotated AF. Train with data=ltafdb.")
    test = {}
    if run.settings.fit.folds:
        test["cross_validation"] = _cross_validate(run, fitted, records)
    analyzer, opener = _fit(run, records, "af"), partial(open_database, kind="ecg", seed=run.seed)
    unseen = [
        _limited(run, run.ranks.from_main(partial(opener, name)))
        for name in run.settings.test_databases
        if name != fitted.name
    ]
    test |= {part.name: _summarise(_score(run, analyzer, _load(run, part))) for part in unseen}
    stand_in = next((part for part in unseen if part.simulated), fitted)
    data = stand_in.describe("inter-patient") | {
        "name": fitted.name,
        "records": [f"{part.name}/{record}" for part in unseen for record in part.records],
        "train_records": [f"{fitted.name}/{record.name}" for record in records],
    }
    tables = [_table(test)]
    shipped = Shipped(
        "af", analyzer.network, weights_card(_TITLE, _ABOUT, run.command, data, tables)
    )
    page, summary = tables_page(_TITLE, tables), tables_summary(tables)
    return Outcome({"data": data, "test": test}, page, summary, analyzer, _BLUEPRINT, shipped)


def evaluate(run: Run[AfSettings], checkpoint: Checkpoint | None) -> Outcome:
    database = _limited(run, require_beats(run.open_records("ecg")))
    analyzer = checkpoint.model if checkpoint else IntervalAnalyzer().to(run.device)
    is_seen = database.name == (checkpoint.data["name"] if checkpoint else "ltafdb")
    scored = _score(run, analyzer, _load(run, database))
    test = _summarise(scored) | {"per_record": {row[0]: _summarise([row]) for row in scored}}
    tables = [
        _table({database.name: test}),
        _table(test["per_record"])._replace(caption="By record."),
    ]
    page, summary = tables_page(_TITLE, tables), tables_summary(tables[:1])
    if is_seen:
        note = f"The network was fitted to {database.name}, so this does not hold for new patients."
        page.warning(note, first=True)
        summary += f"\n{note}"
    data = database.describe("intra-patient" if is_seen else "inter-patient")
    return Outcome({"data": data, "test": test}, page, summary)


def _limited(run: Run[AfSettings], database: RecordSet) -> RecordSet:
    return replace(database, records=database.records[: run.settings.most_records])


def _load(run: Run[AfSettings], database: RecordSet) -> list[BeatTimes]:
    load, names = partial(load_beat_times, database), _limited(run, database).records
    return [record for record in run.map(load, names, database.name) if len(record.time_s) > 2]


def _fit(run: Run[AfSettings], records: Sequence[BeatTimes], name: str) -> IntervalAnalyzer:
    torch.manual_seed(run.seed)
    draw = partial(draw_batch, RecordedRhythms(records))
    return IntervalAnalyzer(fit_network(run, IntervalNetwork(), draw, interval_loss, name))


def _cross_validate(
    run: Run[AfSettings], database: RecordSet, records: Sequence[BeatTimes]
) -> dict[str, Any]:
    groups = group_by_patient([record.name for record in records], database.patients)
    folds, scored = min(run.settings.fit.folds, len(groups)), []
    if folds < 2:
        raise EcgTorchError("Folds need two patients or more. Add records, or set fit.folds=0.")
    for fold in range(folds):
        held = {name for group in groups[fold::folds] for name in group}
        analyzer = _fit(run, [r for r in records if r.name not in held], f"fold_{fold + 1}")
        scored += _score(run, analyzer, [record for record in records if record.name in held])
    return _summarise(scored)


def _score(run: Run, analyzer: IntervalAnalyzer, records: Sequence[BeatTimes]) -> list[Scored]:
    return run.test(analyzer, _score_record, RecordData(run.ranks, records), "Scoring")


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
