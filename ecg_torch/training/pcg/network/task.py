"""Fit the networks of the built-in heart-sound model, each without some sources and patients."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import nn

from ecg_torch.data.pcg.labelled import HeartSoundRecord
from ecg_torch.data.pcg.splits import patient_folds
from ecg_torch.data.record_set import RecordSet, open_database
from ecg_torch.detect.pcg.network import SoundNetwork
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.checkpoints.checkpoint import Checkpoint
from ecg_torch.pipelines.pcg.heart_sounds import HeartSoundPipeline
from ecg_torch.pipelines.pcg.learned import LearnedSoundPipeline
from ecg_torch.pipelines.pcg.result import DIASTOLIC_CAVEAT
from ecg_torch.report.runs.card import shipped_records, tables_page, tables_summary, weights_card
from ecg_torch.training.networks.fitting import fit_network
from ecg_torch.training.pcg.network.clips import noise_clip, read_clip, simulated_clip
from ecg_torch.training.pcg.network.objective import Lessons, sound_loss
from ecg_torch.training.pcg.network.scoring import hear, scores_table, summarise
from ecg_torch.training.runs.run import Outcome, Run, Shipped
from ecg_torch.training.runs.schema import NetworkSettings

_TITLE = "Heart sounds"
_ABOUT = (
    "The networks that `LearnedSoundPipeline` averages, one for each fold. They were fitted to the "
    "records below under other tempi, stethoscopes and noise, with simulated murmurs, and to "
    f"simulated hearts and noise. {DIASTOLIC_CAVEAT}"
)
_CAPTION = (
    "Each recording is scored by one network that saw nothing of its source or, in a database "
    "without sources, of its patient."
)
_MADE_UP_SHARE, _FEWEST_MADE_UP = 0.25, 4  # for each recorded clip

Records = Sequence[tuple[str, HeartSoundRecord]]  # each with its database's name


def train(run: Run[NetworkSettings]) -> Outcome:
    databases = [run.open_records("pcg")]
    for name in run.settings.databases:
        if name != databases[0].name:
            databases.append(
                run.ranks.from_main(partial(open_database, name, kind="pcg", seed=run.seed))
            )
    records = [each for database in databases for each in _records(run, database)]
    clips = run.map(lambda each: read_clip(each[1]), records, "Reading")
    rng = np.random.default_rng(run.seed)
    count = max(_FEWEST_MADE_UP, round(_MADE_UP_SHARE * len(clips)))
    made_up = [[make(rng) for _ in range(count)] for make in (simulated_clip, noise_clip)]
    folds, networks, heard = _deal(records, run.settings.fit.folds, run.seed), [], []
    for fold in range(max(1, run.settings.fit.folds)):
        fitted = [
            (f"{name}/{record.source}", clip)
            for (name, record), clip, own in zip(records, clips, folds, strict=True)
            if own != fold and (clip.states >= 0).any()
        ]
        if not fitted:
            raise EcgTorchError(
                "No recording with annotated states is left to fit to. Use more records."
            )
        torch.manual_seed(run.seed + fold)
        lessons = Lessons(fitted, made_up[0], made_up[1], run.seed + fold)
        networks.append(fit_network(run, SoundNetwork(), lessons, sound_loss, f"fold_{fold + 1}"))
        held = [each for each, own in zip(records, folds, strict=True) if own == fold]
        heard += hear(run, _pipeline(networks[-1:]), held)
    stand_in = next((each for each in databases if each.simulated), databases[0])
    paths = [f"{name}/{record.name}" for name, record in records]
    data = stand_in.describe("split by source and patient")
    data |= {"name": databases[0].name, "records": paths, "train_records": paths}
    data["also_trained_on"] = [each.name for each in databases[1:]]
    rules = hear(run, HeartSoundPipeline(), [(each.database, each.record) for each in heard])
    test = {"cross_validation": summarise(heard), "rules": summarise(rules)}
    tables = [scores_table(_CAPTION, test["cross_validation"])] if heard else []
    pipeline, card = _pipeline(networks), weights_card(_TITLE, _ABOUT, run.command, data, tables)
    blueprint = {"_target_": "ecg_torch.pipelines.LearnedSoundPipeline", "members": len(networks)}
    page, shipped = tables_page(_TITLE, tables), Shipped("pcg", pipeline.ensemble, card)
    return Outcome(
        {"data": data, "test": test}, page, tables_summary(tables), pipeline, blueprint, shipped
    )


def evaluate(run: Run[NetworkSettings], checkpoint: Checkpoint | None) -> Outcome:
    """Score the patients whom the networks never saw, or if there are none, all."""
    database = run.open_records("pcg")
    paths = checkpoint.data["train_records"] if checkpoint else shipped_records("pcg")
    seen = {
        database.patient(name) for name in database.records if f"{database.name}/{name}" in paths
    }
    records = _records(run, database)
    unseen = [each for each in records if database.patient(each[1].name) not in seen]
    test = summarise(
        hear(run, checkpoint.model if checkpoint else LearnedSoundPipeline(), unseen or records)
    )
    caption = (
        "Patients whom the networks never saw."
        if unseen
        else "The networks were fitted to these patients, so this does not hold for new ones."
    )
    scored = replace(database, records=tuple(record.name for _, record in unseen or records))
    data = scored.describe("inter-patient" if unseen else "intra-patient")
    tables = [scores_table(caption, test)]
    return Outcome(
        {"data": data, "test": test}, tables_page(_TITLE, tables), tables_summary(tables)
    )


def _records(run: Run[NetworkSettings], database: RecordSet) -> Records:
    names = database.records[: run.settings.most_records]
    return [(database.name, database.load(name)) for name in names]


def _deal(records: Records, count: int, seed: int) -> list[int]:
    """Each record's fold, or -1 if there are none. A source stays whole; the largest go first."""
    if not count:
        return [-1] * len(records)
    sizes, places = [0] * count, {}
    for source, size in Counter(
        record.source for _, record in records if record.source
    ).most_common():
        places[source] = sizes.index(min(sizes))
        sizes[places[source]] += size
    by_patient = iter(
        patient_folds([record for _, record in records if not record.source], count, seed)
    )
    return [places[record.source] if record.source else next(by_patient) for _, record in records]


def _pipeline(networks: Sequence[SoundNetwork]) -> LearnedSoundPipeline:
    pipeline = LearnedSoundPipeline(1)
    pipeline.ensemble.members = nn.ModuleList(networks)
    return pipeline
