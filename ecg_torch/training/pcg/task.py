"""Train the heart-sound classifier on some patients, and score the pipeline on the others."""

from collections.abc import Sequence
from typing import Any

from ecg_torch.data.databases import describe_data
from ecg_torch.data.pcg.records import HeartSoundRecord, HeartSoundSet, split_by_patient
from ecg_torch.data.pcg.sources import open_heart_sounds
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.checkpoints.checkpoint import Checkpoint
from ecg_torch.pipelines.pcg.heart_sounds import HeartSoundPipeline
from ecg_torch.report.pcg.scores import scores_page, scores_summary
from ecg_torch.training.pcg.cross_validation import cross_validate
from ecg_torch.training.pcg.examples import make_examples
from ecg_torch.training.pcg.fit import fit_pipeline
from ecg_torch.training.pcg.scoring import score_records
from ecg_torch.training.run import Outcome, Run

Records = Sequence[HeartSoundRecord]

_PROTOCOL = "split by patient"


def train(run: Run) -> Outcome:
    database = open_heart_sounds(run.config["data"])
    training, test = _split(run, database)
    labelled = [record for record in training if record.label]
    untrained, mix = (
        run.build_group("model", HeartSoundPipeline),
        run.config["fit"]["simulate_diastolic"],
    )
    examples = run.map(
        lambda record: make_examples(untrained, record, mix=mix, seed=run.seed), labelled, "cycles"
    )
    pipeline = fit_pipeline(run, [example for group in examples for example in group], "mlp")
    metrics = {
        "data": {
            **_describe(database, database.records, test),
            "train_records": [record.name for record in labelled],
            "train_patients": sorted({record.patient for record in training}),
            "simulated_diastolic_training": mix,
        },
        "cross_validation": cross_validate(run, labelled, examples),
        "test": score_records(run, pipeline, test),
    }
    page, summary = scores_page(metrics), scores_summary(metrics)
    return Outcome(metrics, page, summary, pipeline, run.config["model"])


def evaluate(run: Run, checkpoint: Checkpoint | None) -> Outcome:
    """Score every patient whom the checkpoint never saw; without one, segment the test patients."""
    database = open_heart_sounds(run.config["data"])
    if checkpoint is None:
        pipeline, test = run.build_group("model", HeartSoundPipeline), _split(run, database)[1]
    else:
        pipeline, test = checkpoint.model, _unseen(database, checkpoint.data)
    data = _describe(database, test, test)
    if checkpoint is not None:
        data["simulated_diastolic_training"] = checkpoint.data["simulated_diastolic_training"]
        if seen := len(database.records) - len(test):
            data["notes"].append(f"{seen} recordings of training patients are left out.")
    metrics = {"data": data, "test": score_records(run, pipeline, test)}
    page = scores_page(metrics)
    if checkpoint is not None:
        page.text(checkpoint.trained_on)
    return Outcome(metrics, page, scores_summary(metrics))


def _split(run: Run, database: HeartSoundSet) -> tuple[Records, Records]:
    data = run.config["data"]
    training, test = split_by_patient(
        database.records,
        test_share=data["test_share"],
        seed=data["split_seed"],
        test_only=data["test_only"],
    )
    if not test:
        raise EcgTorchError("No patient is left to test. Add recordings, or raise data.test_share.")
    return training, test


def _unseen(database: HeartSoundSet, trained: dict[str, Any]) -> Records:
    seen = set(trained["train_patients"] if trained["name"] == database.name else ())
    records = [record for record in database.records if record.patient not in seen]
    if not records:
        raise EcgTorchError(
            f"The model was trained on all these patients of {database.name}. If they are other "
            "people with the same identifiers, pass another data.name."
        )
    return records


def _describe(database: HeartSoundSet, used: Records, test: Records) -> dict[str, Any]:
    names = (record.name for record in used)
    return {
        **describe_data(
            database.name, simulated=database.simulated, protocol=_PROTOCOL, records=names
        ),
        "test_records": [record.name for record in test],
        "notes": list(database.notes),
    }
