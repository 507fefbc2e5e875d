"""Fit the delineator's network, and score it on patients that it did not see."""

import zlib
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import nn

from ecg_torch.data.ecg.waves import MarkedRecord, load_marked, with_wave_marks
from ecg_torch.data.record_set import RecordSet, open_database
from ecg_torch.detect.qrs.template import TemplateDetector
from ecg_torch.detect.waves.delineator import WaveDelineator
from ecg_torch.detect.waves.network import WaveNetwork
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.checkpoints.checkpoint import Checkpoint
from ecg_torch.report.runs.card import shipped_records, tables_page, tables_summary, weights_card
from ecg_torch.training.ecg.waves.objective import StripSampler, wave_loss
from ecg_torch.training.ecg.waves.scoring import Scored, score_record, scores_table, summarise
from ecg_torch.training.ecg.waves.strips import Strip, cut_strips
from ecg_torch.training.networks.fitting import fit_network
from ecg_torch.training.runs.inference import RecordData
from ecg_torch.training.runs.run import Outcome, Run, Shipped
from ecg_torch.training.runs.schema import WaveSettings

_TITLE = "P, QRS and T waves"
_ABOUT = (
    "The networks that `WaveDelineator` averages, one for each fold. They were fitted to all leads "
    "of the records below, and to variations with other waves, intervals, rhythms and noise."
)


class _Patient(NamedTuple):
    database: str
    record: MarkedRecord
    strips: list[Strip]


def train(run: Run[WaveSettings]) -> Outcome:
    databases, patients = [_open(run)], list[_Patient]()
    for name in run.settings.databases:
        if name != databases[0].name:
            more = run.ranks.from_main(partial(open_database, name, kind="ecg", seed=run.seed))
            databases.append(_limited(run, with_wave_marks(more, is_whole=True)))
    for database in databases:
        records, detector = _load(run, database), TemplateDetector().to(run.device)
        strips = run.test(detector, cut_strips, RecordData(run.ranks, records), "Beats")
        patients += [_Patient(database.name, *each) for each in zip(records, strips, strict=True)]
    test: dict[str, Any] = {}
    if folds := min(run.settings.fit.folds, len(patients)):
        # Sorted so, the few patients in fibrillation are spread over the folds.
        dealt = sorted(range(len(patients)), key=lambda at: patients[at].record.has_af)
        held = [dealt[fold::folds] for fold in range(folds)]
        test["cross_validation"], networks = _left_out(run, patients, held, "fold")
    else:
        networks = [_fit(run, patients, "waves")]
    if run.settings.leave_databases_out and len(databases) > 1:
        others = [at for at, each in enumerate(patients) if each.database != databases[0].name]
        test["databases_left_out"] = _left_out(run, patients, [others], "without")[0]
    delineator = _delineator(networks)
    blueprint = {"_target_": "ecg_torch.detect.WaveDelineator", "members": len(networks)}
    stand_in = next((each for each in databases if each.simulated), databases[0])
    paths = [f"{each.database}/{each.record.name}" for each in patients]
    data = stand_in.describe("inter-patient")
    data |= {"name": databases[0].name, "records": paths, "train_records": paths}
    captions = {
        "cross_validation": f"Each patient scored by a network fitted to the other {folds - 1} of "
        f"{folds} folds.",
        "databases_left_out": f"Scored by a network fitted to {databases[0].name} alone.",
    }
    tables = [scores_table(captions[name], scores) for name, scores in test.items()]
    command = run.command + " leave_databases_out=true" * run.settings.leave_databases_out
    card = weights_card(_TITLE, _ABOUT, command, data, tables)
    page, shipped = tables_page(_TITLE, tables), Shipped("waves", delineator.ensemble, card)
    metrics = {"data": data, "test": test}
    return Outcome(metrics, page, tables_summary(tables), delineator, blueprint, shipped)


def evaluate(run: Run[WaveSettings], checkpoint: Checkpoint | None) -> Outcome:
    database = _open(run)
    delineator = checkpoint.model if checkpoint else WaveDelineator()
    known = checkpoint.data["train_records"] if checkpoint else shipped_records("waves")
    records = _load(run, database)
    is_new = [database.simulated or f"{database.name}/{each.name}" not in known for each in records]
    if any(is_new):
        records = [record for record, wanted in zip(records, is_new, strict=True) if wanted]
    scores = summarise(database.name, _score(run, delineator, records))
    caption = (
        f"The {len(records)} records that the network was not fitted to."
        if any(is_new)
        else "The network was fitted to these records, so this does not hold for new patients."
    )
    scored = replace(database, records=tuple(record.name for record in records))
    data = scored.describe("inter-patient" if any(is_new) else "intra-patient")
    tables = [scores_table(caption, {database.name: scores})]
    return Outcome(
        {"data": data, "test": scores}, tables_page(_TITLE, tables), tables_summary(tables)
    )


def _open(run: Run[WaveSettings]) -> RecordSet:
    is_whole = run.settings.data.records is None
    return _limited(run, with_wave_marks(run.open_records("ecg"), is_whole=is_whole))


def _limited(run: Run[WaveSettings], database: RecordSet) -> RecordSet:
    return replace(database, records=database.records[: run.settings.most_records])


def _load(run: Run, database: RecordSet) -> list[MarkedRecord]:
    return run.map(partial(load_marked, database), database.records, database.name)


def _fit(run: Run[WaveSettings], patients: Sequence[_Patient], name: str) -> WaveNetwork:
    if not any(each.strips for each in patients):
        raise EcgTorchError(f"No marked beat is left to fit {name} to. Use more records.")
    strips: dict[str, list[list[Strip]]] = {}
    for each in patients:
        strips.setdefault(each.database, []).append(each.strips)
    seed = run.seed + zlib.crc32(name.encode())
    torch.manual_seed(seed)
    return fit_network(run, WaveNetwork(), StripSampler(strips, seed), wave_loss, name)


def _delineator(networks: Sequence[WaveNetwork]) -> WaveDelineator:
    delineator = WaveDelineator(1)
    delineator.ensemble.members = nn.ModuleList(networks)
    return delineator


def _left_out(
    run: Run[WaveSettings],
    patients: Sequence[_Patient],
    parts: Sequence[Collection[int]],
    name: str,
) -> tuple[dict[str, Any], list[WaveNetwork]]:
    """Score each part of the patients by a network that was fitted to the others."""
    scored, networks = dict[str, list[Scored]](), []
    for number, held in enumerate(parts, start=1):
        others = [each for at, each in enumerate(patients) if at not in held]
        networks.append(_fit(run, others, f"{name}_{number}"))
        delineator = _delineator(networks[-1:])
        for database in dict.fromkeys(patients[at].database for at in held):
            records = [patients[at].record for at in held if patients[at].database == database]
            scored.setdefault(database, []).extend(_score(run, delineator, records))
    return {database: summarise(database, leads) for database, leads in scored.items()}, networks


def _score(run: Run, delineator: nn.Module, records: Sequence[MarkedRecord]) -> list[Scored]:
    models = nn.ModuleList([TemplateDetector(), delineator])
    each = run.test(models, score_record, RecordData(run.ranks, records), "Scoring")
    return [lead for leads in each for lead in leads]
