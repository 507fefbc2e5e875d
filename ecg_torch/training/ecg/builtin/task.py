"""Train the built-in model, and score it from the raw signal."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import nn

from ecg_torch.data.ecg.records import AnnotatedRecord
from ecg_torch.data.record_set import RecordSet, open_database
from ecg_torch.detect.rhythm.sequence import CLASSES
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.checkpoints.checkpoint import Checkpoint
from ecg_torch.io.checkpoints.weights import shipped_training_records
from ecg_torch.pipelines.ecg.analysis import BeatAnalyzer
from ecg_torch.pipelines.ecg.beats.rhythm import RhythmPipeline
from ecg_torch.recording import Recording
from ecg_torch.report.runs.card import tables_page, tables_summary, weights_card
from ecg_torch.training.ecg.beats.classifier_fitting import check_classifier
from ecg_torch.training.ecg.beats.task import pipeline_blueprint
from ecg_torch.training.ecg.builtin.cases import Case, Found, Truth
from ecg_torch.training.ecg.builtin.corpus import Corpus, read_corpus
from ecg_torch.training.ecg.builtin.head import HeadFitter
from ecg_torch.training.ecg.builtin.pool import as_example
from ecg_torch.training.ecg.builtin.scoring import score_cases, score_tables
from ecg_torch.training.ecg.builtin.splits import fit_split
from ecg_torch.training.ecg.builtin.validation import (
    calibrate_head,
    calibrate_networks,
    cases_of,
    score_splits,
)
from ecg_torch.training.ecg.training_data import noise_files, noise_records
from ecg_torch.training.runs.inference import Place, RecordData
from ecg_torch.training.runs.overlap import find_overlap, record_training
from ecg_torch.training.runs.run import Outcome, Run, Shipped
from ecg_torch.training.runs.schema import BuiltinSettings
from ecg_torch.training.synthesis.labelled import LabelledExcerpt

_TITLE = "Beats and rhythms"
_ABOUT = (
    "The model behind `--model builtin`: an ensemble of networks over the sequence of beats, each "
    "fitted without one fold of the patients below, and calibrated on those folds. ltafdb gave "
    "only rhythms, and nstdb only noise. Every score is of one network, and the beats are those of "
    "the default detector, which was fitted to many of these patients."
)
_CAPTIONS = {
    "database_left_out": "Each database, by a network that saw none of its patients.",
    "cross_validation": "Each patient, by the network that left out that patient's fold.",
}
_RHYTHMS, _NOISE = "ltafdb", "nstdb"
_BEATS_A_LESSON = 90


def train(run: Run[BuiltinSettings]) -> Outcome:
    settings, blueprint = run.settings, _blueprint(run.settings)
    pipeline = run.build(blueprint).eval()
    if pipeline.head is not None:
        check_classifier(pipeline.head.classifier.model)
    first = run.open_records("ecg")
    others = (_open(run, name) for name in settings.databases if name != first.name)
    databases = {each.name: _limited(run, each) for each in (first, *others)}
    rhythms, noise = _limited(run, _open(run, _RHYTHMS)), _open(run, _NOISE)
    corpus = read_corpus(run, pipeline, list(databases.values()), rhythms, noise)
    if not corpus.sampler.groups or len(corpus.folds) < settings.fit.folds:
        raise EcgTorchError(f"{settings.fit.folds} folds need as many patients. Add records.")
    redraw = partial(_draw, corpus, run.seed)
    numbers = range(_count_lessons(settings))
    drawn = run.map(lambda number: as_example(pipeline, redraw(number), number), numbers, "Lessons")
    examples = [example for example in drawn if example]
    fit = partial(fit_split, run, corpus, examples)
    folds = [fit(f"fold_{at + 1}", corpus.patients_of(fold=at)) for at in range(settings.fit.folds)]
    left_out = [
        fit(f"without_{name}", corpus.patients_of(database=name))
        for name in databases
        if settings.leave_databases_out and len(databases) > 1
    ]
    pipeline.ensemble.members = nn.ModuleList(fold.network for fold in folds)
    chances, about = calibrate_networks(pipeline, folds, left_out), ""
    if pipeline.head is not None:
        fitter = HeadFitter(run, pipeline, examples, redraw, folds)
        chances = calibrate_head(fitter, chances, folds, left_out, databases)
        about = " The extractors were fitted to all patients." * fitter.saw_all_patients
    test = {
        "database_left_out": score_splits(left_out, chances),
        "cross_validation": score_splits(folds, chances),
    }
    tables = [each for key in test for each in score_tables(_CAPTIONS[key] + about, test[key])]
    whole = [case for trial, case in cases_of(folds, chances) if not trial.is_first_of_several]
    data = _describe(first, list(databases.values()), rhythms, noise)
    command = run.command + " leave_databases_out=true" * bool(left_out)
    card = weights_card(_TITLE, _ABOUT, command, data, tables)
    return Outcome(
        {"data": data, "test": score_cases(whole) | test},
        tables_page(_TITLE, tables),
        tables_summary(tables),
        pipeline,
        blueprint,
        Shipped("builtin", pipeline.ensemble, card) if pipeline.head is None else None,
        record_training(run, *databases.values(), rhythms, noise_records(noise)),
    )


def evaluate(run: Run[BuiltinSettings], checkpoint: Checkpoint | None) -> Outcome:
    database = _limited(run, run.open_records("ecg"))
    analyzer = BeatAnalyzer(model=checkpoint.model if checkpoint else RhythmPipeline.builtin())
    step = partial(_analyse, run.settings.data.lead is not None)
    cases = run.test(analyzer.to(run.device), step, RecordData.of(run.ranks, database), "Scoring")
    by_record = {case[0].name: score_cases([case]) for case in cases if not case[0].verdict}
    test = score_cases(cases) | {"per_record": by_record}
    tables = score_tables("As `analyze` gives them.", {database.name: test})
    if not tables:
        raise EcgTorchError(
            f"{database.name} has no annotations to score. Choose another database."
        )
    page = tables_page(_TITLE, [*tables, *score_tables("By record.", by_record)])
    trained = checkpoint.training_records if checkpoint else shipped_training_records("builtin")
    summary, seen = tables_summary(tables), find_overlap(run, trained, database).seen
    if seen:
        note = (
            f"Training saw {len(seen)} of these {len(cases)} records or their patients, so these "
            "scores do not hold for new patients."
        )
        page.warning(note, first=True)
        summary += f"\n{note}"
    data = database.describe("intra-patient" if seen else "inter-patient") | {"seen_records": seen}
    return Outcome({"data": data, "test": test}, page, summary)


def _blueprint(settings: BuiltinSettings) -> dict[str, Any]:
    blueprint = {"_target_": "ecg_torch.pipelines.RhythmPipeline", "members": settings.fit.folds}
    if not settings.features and settings.model is None:
        return blueprint
    features = settings.features or settings.head.default_features
    model = settings.model or settings.head.default_model
    head = pipeline_blueprint(CLASSES, features, model, settings.pipeline)
    head["denoise"] = settings.denoise
    return blueprint | {"head": head, "reads_networks": settings.head.reads_networks}


def _open(run: Run, name: str) -> RecordSet:
    return run.ranks.from_main(partial(open_database, name, kind="ecg", seed=run.seed))


def _limited(run: Run[BuiltinSettings], database: RecordSet) -> RecordSet:
    return replace(database, records=database.records[: run.settings.most_records])


def _count_lessons(settings: BuiltinSettings) -> int:
    """No more than a fit can read."""
    fit, epochs = settings.fit, settings.trainer.max_epochs or settings.fit.epochs
    beats = epochs * fit.steps_per_epoch * fit.batch_seconds
    return min(settings.lessons, 10 * fit.folds + int(beats / _BEATS_A_LESSON))


def _draw(corpus: Corpus, seed: int, number: int) -> LabelledExcerpt:
    return corpus.sampler.draw(np.random.default_rng([seed, number]))


def _describe(
    first: RecordSet, databases: list[RecordSet], rhythms: RecordSet, noise: RecordSet
) -> dict[str, Any]:
    scored = [f"{each.name}/{record}" for each in databases for record in each.records]
    also = [f"{rhythms.name}/{record}" for record in rhythms.records]
    also += [f"{noise.name}/{file.stem}" for file in noise_files(noise)]
    stand_in = next((each for each in (*databases, rhythms) if each.simulated), first)
    return stand_in.describe("inter-patient") | {
        "name": first.name,
        "records": scored,
        "train_records": scored + also,
        "train_patients": sorted({name for each in databases for name in each.patients.values()}),
        "also_trained_on": [each.name for each in (*databases[1:], rhythms)],
    }


def _analyse(one_lead: bool, analyzer: BeatAnalyzer, record: AnnotatedRecord, place: Place) -> Case:
    signal = place(record.signal[:1] if one_lead else record.signal)
    found = analyzer(Recording.from_array(signal, record.fs))
    labels = torch.tensor([CLASSES.index(label) for label in found.labels or ()], dtype=torch.long)
    assert found.confidence is not None
    assert found.in_af is not None
    return Truth.of(record), Found(found.samples, labels, found.confidence, found.in_af)
