"""Learn the mix of kernels under Lightning."""

from collections.abc import Sequence

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from ecg_torch.learn.svm.machine import joint_problems
from ecg_torch.learn.svm.mkl import MultiKernelSVM
from ecg_torch.learn.svm.solver import dual_objectives, solve_duals


class KernelWeightLearning(LightningModule):
    """A step solves all SVMs' duals as one batch, from the last solution, and then moves each
    SVM's kernel weights down the gradient of its optimal value. One step is one epoch."""

    start: Tensor

    def __init__(
        self,
        svms: Sequence[MultiKernelSVM],
        x: Tensor,
        labels: Tensor,
        n_classes: int,
        learning_rate: float,
    ) -> None:
        super().__init__()
        self.svms = list(svms)
        self.members = nn.ModuleList(svms)
        self.rows = (x, labels, n_classes)
        self.learning_rate = learning_rate
        self.objectives: list[float] = []
        signs = joint_problems(svms, *self.rows).signs
        self.register_buffer("start", signs.new_zeros(len(svms), *signs.shape))

    def training_step(self, _batch: object) -> Tensor:
        problems = joint_problems(self.svms, *self.rows)
        solution = solve_duals(problems, start=self.start, backend=self.svms[0].backend)
        self.start = solution.coefficients
        objectives = dual_objectives(problems, solution)
        self.objectives.append(objectives.mean().item())
        if self.logger:
            self.log("kernel_weights/objective", self.objectives[-1])
        # The logarithm makes the step independent of the objective's scale.
        return objectives.log().sum()

    def backward(self, loss: Tensor, *_args: object, **_options: object) -> None:
        loss.backward(inputs=[svm.mix_logits for svm in self.svms])

    def configure_optimizers(self) -> torch.optim.Optimizer:
        logits = [svm.mix_logits for svm in self.svms]
        # A short memory, because a logit's gradient shrinks with its weight.
        return torch.optim.Adam(logits, self.learning_rate, betas=(0.5, 0.7))

    def get_extra_state(self) -> list[float]:
        return self.objectives

    def set_extra_state(self, state: list[float]) -> None:
        self.objectives = list(state)
