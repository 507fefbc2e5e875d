"""Learn the mix of kernels under Lightning."""

from collections.abc import Sequence
from typing import Any

from lightning.pytorch import LightningModule
from torch import Tensor, nn

from ecg_torch.learn.svm.mkl import MultiKernelSVM
from ecg_torch.learn.svm.weighting import WeightLearner
from ecg_torch.training.runs.run import Run
from ecg_torch.training.runs.schema import FitSettings


class KernelWeightLearning(LightningModule):
    """An epoch is a step of a `WeightLearner`. The fit stops when the weights have settled."""

    def __init__(self, learner: WeightLearner) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.learner = learner
        self.members = nn.ModuleList(learner.svms)

    def training_step(self, _batch: object) -> None:
        if not self.learner.is_settled:
            self.learner.step()
        self.trainer.should_stop = self.learner.is_settled
        if self.logger and self.learner.objectives:
            self.log("kernel_weights/objective", self.learner.objectives[-1])
        optimiser: Any = self.optimizers()
        optimiser.step()  # changes nothing, but Lightning saves progress only after a step

    def configure_optimizers(self) -> None:
        return None

    def get_extra_state(self) -> dict[str, Any]:
        return {name: getattr(self.learner, name) for name in ("start", "objectives", "is_settled")}

    def set_extra_state(self, state: dict[str, Any]) -> None:
        vars(self.learner).update(state)
        if self.learner.start is not None:
            self.learner.start = self.learner.start.to(self.learner.scales.device)


def learn_kernel_weights(
    run: Run,
    svms: Sequence[MultiKernelSVM],
    rows: tuple[Tensor, Tensor, int],
    fit: FitSettings,
    name: str,
) -> WeightLearner:
    """`rows` are the features, the labels and the number of classes."""
    learner = WeightLearner(svms, *rows, fit.mkl_learning_rate)
    run.fit(KernelWeightLearning(learner), [0], name=name, epochs=fit.mkl_steps, is_net=False)
    return learner
