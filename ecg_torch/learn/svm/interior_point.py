"""Solve a batch of small SVM duals exactly, by Mehrotra's predictor-corrector method."""

import torch
from torch import Tensor

_MOST_STEPS, _MARGIN = 40, 30.0
_TO_THE_BOUNDARY = 0.995


def solve_boxed(
    hessian: Tensor,
    slope: Tensor,
    start: Tensor,
    upper: Tensor,
    signs: Tensor,
    excess: Tensor,
    gap_wanted: Tensor,
) -> Tensor:
    """Move `start` by the `d` that minimises `d' H d / 2 + slope' d`, with `signs' d = -excess`,
    between zero and `upper`.

    All is float64. `hessian` is `(batch, q, q)`, and is overwritten; `excess` and `gap_wanted` are
    `(batch, 1)`. A problem is solved when no slack times its multiplier exceeds that gap.
    """
    sides, bias = start.new_tensor([1.0, -1.0])[:, None], torch.zeros_like(excess)
    linear = slope - (start[:, None] @ hessian)[:, 0]
    total = (signs * start).sum(dim=1, keepdim=True) - excess
    # The nearer the start is to the solution, the less it is drawn back from its bounds.
    margin = (_MARGIN * gap_wanted.sqrt()).clamp(min=1e-4).minimum(upper / 2)
    alpha = start.clamp(margin, upper - margin)
    slack = torch.stack([alpha, upper - alpha], dim=1)
    multipliers = margin[:, None] * (margin[:, None] + (sides * slope[:, None]).relu()) / slack
    diagonal = hessian.diagonal(0, 1, 2)
    own, gap_wanted = diagonal.clone(), gap_wanted[:, None]
    factor, failures = torch.empty_like(hessian).mT, torch.empty_like(bias[:, 0], dtype=torch.int32)
    for _ in range(_MOST_STEPS):
        products = slack * multipliers
        if not (is_open := products.amax(dim=(1, 2), keepdim=True) > gap_wanted).any():
            break
        gap = products.mean(dim=(1, 2), keepdim=True)
        diagonal.copy_(own)
        gradient = (slack[:, :1] @ hessian)[:, 0] + linear + signs * bias
        shortfall = total - (signs * slack[:, 0]).sum(dim=1, keepdim=True)
        stiffness = multipliers / slack
        diagonal += stiffness.sum(dim=1)
        torch.linalg.cholesky_ex(hessian.mT, out=(factor, failures))
        first, along = _solved(factor, torch.stack([-gradient, signs], dim=2)).unbind(2)
        move, _ = _on_the_plane(first, along, signs, shortfall)
        slack_move = sides * move[:, None]
        multiplier_move = -multipliers - stiffness * slack_move
        share = _longest_step(slack, slack_move, multipliers, multiplier_move)
        reached = (slack + share * slack_move) * (multipliers + share * multiplier_move)
        target = gap * (reached.mean(dim=(1, 2), keepdim=True) / gap) ** 3
        push = (target - slack_move * multiplier_move) / slack
        second = first + _solved(factor, (sides * push).sum(dim=1)[..., None])[..., 0]
        move, bias_move = _on_the_plane(second, along, signs, shortfall)
        slack_move = sides * move[:, None]
        multiplier_move = push - multipliers - stiffness * slack_move
        share = _TO_THE_BOUNDARY * _longest_step(slack, slack_move, multipliers, multiplier_move)
        share = share * is_open
        slack = slack + (share * slack_move).nan_to_num(0, 0, 0)
        multipliers = multipliers + (share * multiplier_move).nan_to_num(0, 0, 0)
        bias = bias + (share[:, 0] * bias_move).nan_to_num(0, 0, 0)
    at_zero, at_upper = (slack < multipliers * upper.clamp(max=1)[:, None]).unbind(1)
    return upper.where(at_upper, slack[:, 0]).masked_fill(at_zero, 0)


def _solved(factor: Tensor, right: Tensor) -> Tensor:
    half = torch.linalg.solve_triangular(factor, right, upper=False)
    return torch.linalg.solve_triangular(factor.mT, half, upper=True)


def _on_the_plane(
    free: Tensor, along: Tensor, signs: Tensor, shortfall: Tensor
) -> tuple[Tensor, Tensor]:
    """The move that also makes up the `shortfall` of the equality, and that of its multiplier."""
    excess = (signs * free).sum(dim=1, keepdim=True) - shortfall
    bias_move = excess / (signs * along).sum(dim=1, keepdim=True)
    return free - bias_move * along, bias_move


def _longest_step(slack: Tensor, slack_move: Tensor, multipliers: Tensor, move: Tensor) -> Tensor:
    fastest = torch.minimum(slack_move / slack, move / multipliers).amin(dim=(1, 2), keepdim=True)
    return -1 / fastest.clamp(max=-1)
