"""Fit the pipeline's MLP on labelled cycles, under Lightning."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, one_hot
from torch.utils.data import DataLoader

from ecg_torch.errors import EcgTorchError
from ecg_torch.pipelines.pcg.heart_sounds import HeartSoundPipeline
from ecg_torch.pipelines.pcg.result import CLASSES
from ecg_torch.training.pcg.murmurs.examples import Example
from ecg_torch.training.runs.run import Run
from ecg_torch.training.runs.schema import MurmurFitSettings

# Murmur and no murmur weigh the same, however many of each the data holds.
_CLASS_SHARES = {"normal": 0.5, "systolic_murmur": 0.35, "diastolic_murmur": 0.15}

Batch = tuple[Tensor, Tensor, Tensor]  # features, classes, weights that sum to 1


class CycleClassifier(LightningModule):
    """Full-batch training, which ends early once the loss is under `settings.stop_below`."""

    def __init__(self, mlp: nn.Module, settings: MurmurFitSettings, name: str) -> None:
        super().__init__()
        self.mlp = mlp
        self.settings = settings
        self.name = name

    def loss(self, batch: Batch) -> Tensor:
        features, classes, weights = batch
        logits, weights = self.mlp(features.to(self.dtype)).to(self.dtype), weights.to(self.dtype)
        if self.settings.loss == "cross_entropy":
            return cross_entropy(logits, classes, reduction="none") @ weights
        return (logits.softmax(1) - one_hot(classes, len(CLASSES))).square().mean(1) @ weights

    def on_train_batch_start(self, batch: Batch, batch_idx: int) -> int | None:
        # Checked before the step, so that a resumed fit takes none too many.
        threshold = self.settings.stop_below
        if threshold and self.loss(batch) < threshold:
            self.trainer.should_stop = True
            return -1
        return None

    def training_step(self, batch: Batch) -> Tensor:
        loss = self.loss(batch)
        self.log(f"{self.name}/loss", loss, batch_size=1)
        return loss

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(
            self.parameters(), self.settings.learning_rate, weight_decay=self.settings.weight_decay
        )


def can_fit(examples: Sequence[Example]) -> bool:
    """Whether there are usable recordings both with and without a murmur of their own."""
    usable = [example for example in examples if example.trainable.any() and not example.mixed]
    return len({example.label == "normal" for example in usable}) == 2


def fit_pipeline(run: Run, examples: Sequence[Example], name: str) -> HeartSoundPipeline:
    if not can_fit(examples):
        raise EcgTorchError(
            "Training needs usable recordings both with and without a murmur, outside the test "
            "patients. Add recordings, or lower data.test_share."
        )
    features, classes, weights = _batch([item for item in examples if item.trainable.any()])
    pipeline: HeartSoundPipeline = run.build(run.settings.model)
    features = features.to(run.device)
    pipeline.scaler.fit(features)
    pipeline.mlp.initialise(features.shape[1], len(CLASSES), run.seed)
    batches: Any = [(pipeline.scaler(features), classes, weights)]
    settings = run.settings.fit
    module = CycleClassifier(pipeline.mlp, settings, name)
    run.fit(module, DataLoader(batches, batch_size=None), name=name, epochs=settings.epochs)
    return pipeline.eval()


def _batch(examples: Sequence[Example]) -> Batch:
    """Each class weighs its share, and each of its recordings the same, whatever their length."""
    recordings = Counter(example.label for example in examples)
    rows = [example.features[example.trainable] for example in examples]
    lengths = torch.tensor([len(cycles) for cycles in rows])
    classes = torch.tensor([CLASSES.index(example.label) for example in examples])
    shares = torch.tensor([_CLASS_SHARES[item.label] / recordings[item.label] for item in examples])
    weights = (shares / shares.sum() / lengths).repeat_interleave(lengths)
    return torch.cat(rows), classes.repeat_interleave(lengths), weights
