"""Train the heart-sound classifier on some patients, and score the pipeline on the others."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ecg_torch.data.patients import check_split
from ecg_torch.data.pcg.labelled import HeartSoundRecord
from ecg_torch.data.pcg.splits import split_by_patient
from ecg_torch.data.record_set import RecordSet
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.checkpoints.checkpoint import Checkpoint
from ecg_torch.pipelines.pcg.heart_sounds import HeartSoundPipeline
from ecg_torch.report.pcg.scores import scores_page, scores_summary
from ecg_torch.training.pcg.murmurs.cross_validation import cross_validate
from ecg_torch.training.pcg.murmurs.examples import make_examples
from ecg_torch.training.pcg.murmurs.fit import fit_pipeline
from ecg_torch.training.pcg.murmurs.scoring import score_records
from ecg_torch.training.runs.overlap import find_overlap, named_record, record_training
from ecg_torch.training.runs.run import Outcome, Run
from ecg_torch.training.runs.schema import PcgSettings

Records = Sequence[HeartSoundRecord]


def train(run: Run[PcgSettings]) -> Outcome:
    database = run.open_records("pcg")
    training, test = _split(run, database)
    labelled = [record for record in training if record.label]
    untrained = run.build_group("model", HeartSoundPipeline)
    mix = run.settings.fit.simulate_diastolic
    examples = run.map(
        lambda record: make_examples(untrained, record, mix=mix, seed=run.seed), labelled, "cycles"
    )
    pipeline = fit_pipeline(run, [example for group in examples for example in group], "mlp")
    names = [record.name for record in labelled]
    metrics = {
        "data": {
            **_describe(database, _records(database), test, names),
            "train_records": names,
            "train_patients": sorted({record.patient for record in training}),
            "simulated_diastolic_training": mix,
        },
        "cross_validation": cross_validate(run, labelled, examples),
        "test": score_records(run, pipeline, test),
    }
    page, summary = scores_page(metrics), scores_summary(metrics)
    seen = record_training(run, replace(database, records=tuple(names)))
    # Unlabelled recordings were dealt to training too, and a later evaluation leaves them out.
    seen += [named_record(database, record.name) for record in training if not record.label]
    return Outcome(metrics, page, summary, pipeline, run.settings.model, training_records=seen)


def evaluate(run: Run[PcgSettings], checkpoint: Checkpoint | None) -> Outcome:
    """Score every patient whom the checkpoint never saw; without one, segment the test patients."""
    database = run.open_records("pcg")
    if checkpoint is None:
        pipeline, test = run.build_group("model", HeartSoundPipeline), _split(run, database)[1]
    else:
        pipeline, test = checkpoint.model, _unseen(run, database, checkpoint)
    is_same = checkpoint is not None and checkpoint.data["name"] == database.name
    trained = checkpoint.data["train_records"] if checkpoint and is_same else ()
    data = _describe(database, test, test, trained)
    if checkpoint is not None:
        data["simulated_diastolic_training"] = checkpoint.data["simulated_diastolic_training"]
        if seen := len(database.records) - len(test):
            data["notes"].append(f"{seen} recordings of training patients are left out.")
    metrics = {"data": data, "test": score_records(run, pipeline, test)}
    page = scores_page(metrics)
    if checkpoint is not None:
        page.text(checkpoint.trained_on)
    return Outcome(metrics, page, scores_summary(metrics))


def _split(run: Run[PcgSettings], database: RecordSet) -> tuple[Records, Records]:
    data = run.settings.data
    training, test = split_by_patient(
        _records(database),
        test_share=data.test_share,
        seed=data.split_seed,
        test_only=data.test_only,
    )
    if not test:
        raise EcgTorchError("No patient is left to test. Add recordings, or raise data.test_share.")
    return training, test


def _unseen(run: Run, database: RecordSet, checkpoint: Checkpoint) -> Records:
    records = _records(find_overlap(run, checkpoint.training_records, database).unseen)
    if not records:
        raise EcgTorchError(
            f"The model was trained on all these patients of {database.name}. If they are other "
            "people with the same identifiers, pass another data.name."
        )
    return records


def _records(database: RecordSet) -> Records:
    return [database.load(name) for name in database.records]


def _describe(
    database: RecordSet, used: Records, test: Records, trained: Sequence[str] = ()
) -> dict[str, Any]:
    """`trained` are the records of this database that the model was fitted to."""
    tested = [record.name for record in test]
    note = check_split(database.patients, trained, tested) if trained else ""
    protocol = f"split by {'record' if note else 'patient'}"
    notes = database.listing.notes if database.listing else ()
    return {
        **replace(database, records=tuple(record.name for record in used)).describe(protocol),
        "test_records": tested,
        "notes": [*notes, *filter(None, [note])],
    }
