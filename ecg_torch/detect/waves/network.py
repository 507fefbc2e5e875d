"""The networks that mark a beat's waves."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ecg_torch.detect.waves.views import BEFORE, N_VIEWS, WINDOW
from ecg_torch.learn.dilated import DilatedStack
from ecg_torch.learn.ensemble import Ensemble
from ecg_torch.learn.thresholds import Thresholds

N_POINTS, N_WAVES = 9, 3  # the onset, peak and offset of P, QRS and T
MEMBERS = 4
_FRAME = 4  # samples to a step of the network, which reads twice as many
_WIDTH, _DILATIONS = 48, (1, 1, 2, 4, 8, 16, 1, 3, 9, 2, 1)
_POSITION_SCALES = (4.0, 16.0, 64.0)  # samples over which its sense of the time from R saturates


class WaveNetwork(nn.Module):
    """Maps `beat_views` to `(beats, 9, WINDOW)` logits of where each point lies, and to
    `(beats, 3)` log-odds that the P wave, the QRS complex and the T wave are there."""

    def __init__(self) -> None:
        super().__init__()
        inputs = 2 * _FRAME * N_VIEWS + len(_POSITION_SCALES)
        self.stack = DilatedStack(inputs, _WIDTH, _DILATIONS)
        self.places = nn.Linear(_WIDTH, _FRAME * N_POINTS, device="cpu")
        self.presence = nn.Linear(2 * _WIDTH, N_WAVES, device="cpu")

    def forward(self, views: Tensor) -> tuple[Tensor, Tensor]:
        patches = pad(views, (_FRAME // 2,) * 2).unfold(2, 2 * _FRAME, _FRAME).transpose(1, 2)
        time = torch.arange(0, WINDOW, _FRAME, device=views.device).to(views)[:, None] - BEFORE
        position = (time / time.new_tensor(_POSITION_SCALES)).tanh().expand(len(views), -1, -1)
        hidden = self.stack(torch.cat([patches.flatten(2), position], dim=2))
        places = self.places(hidden).view(len(views), WINDOW, N_POINTS).mT
        sides = hidden.tensor_split([BEFORE // _FRAME], dim=1)
        return places, self.presence(torch.cat([side.mean(dim=1) for side in sides], dim=1))


def wave_ensemble() -> Ensemble:
    """Networks that each left out another fold of patients."""
    thresholds = Thresholds(
        # The log-odds over which a wave is there. Cardiologists mark nearly every QRS and T.
        p_odds=-0.3,
        qrs_odds=-2.0,
        t_odds=-1.0,
        most_spread=14.0,  # samples; a wave that is placed less surely is left out
        mode_reach=30.0,  # samples around a point's median that its mean is taken over
    )
    return Ensemble((WaveNetwork() for _ in range(MEMBERS)), thresholds)


def place_waves(ensemble: Ensemble, views: Tensor) -> tuple[Tensor, Tensor]:
    """In samples: the `(beats, 9)` points from the beat, in their order and NaN for an absent
    wave, and the `(beats, 3)` deviation to be expected of each wave's points."""
    (places, odds), limits = ensemble(views), ensemble.thresholds
    chances = places.softmax(dim=3).mean(dim=0)
    offsets = torch.arange(WINDOW, device=views.device).to(chances) - BEFORE
    spread = (chances @ offsets.square() - (chances @ offsets).square()).clamp(min=0).sqrt()
    spread = spread.unflatten(1, (N_WAVES, -1)).mean(dim=2)
    median = (chances.cumsum(dim=2) < 0.5).sum(dim=2, keepdim=True) - BEFORE
    near = chances * ((offsets - median).abs() <= limits["mode_reach"])
    points = near @ offsets / near.sum(dim=2)
    # The complex is the surest, so the other waves make way for it.
    p, qrs, t = points.unflatten(1, (N_WAVES, -1)).sort(dim=2).values.unbind(1)
    waves = torch.stack([p.minimum(qrs[:, :1]), qrs, t.maximum(qrs[:, 2:])], dim=1)
    least_odds = odds.new_tensor([limits["p_odds"], limits["qrs_odds"], limits["t_odds"]])
    is_there = (odds.mean(dim=0) > least_odds) & (spread < limits["most_spread"])
    is_there &= waves[..., 2] > waves[..., 0]
    return waves.where(is_there[..., None], torch.nan).flatten(1), spread
