"""A beat judged against the rest of its record, as a reader of a Holter would."""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, normalize

from ecg_torch.dsp.moving import narrow_median
from ecg_torch.dsp.windows import neighbourhoods
from ecg_torch.features.beats import RR_CONTEXT, Beats
from ecg_torch.features.extractor import Extractor
from ecg_torch.features.moments import centred, correlation, rms

_SHAPE_RATE = 120.0
_ANCHORS = 768
_QRS_SPAN = (-0.09, 0.11)
_QRST_SPAN = (-0.07, 0.28)
_P_SPAN = (-0.26, -0.06)


class RecordContextFeatures(Extractor):
    """Relative features that need the whole record, none of which uses a label.

    They describe the beat's timing against the rhythm around it, its shape against the typical
    beat and against its neighbours, and its peers: the beats of the record that look like it. A
    ventricular beat has peers that are all early; noise has no peers.
    """

    whole_record = True

    def names(self, width: int) -> list[str]:
        signs = ["earliness", "pause", "QRS unlikeness", "P unlikeness", "width"]
        guesses = ["RR -1", "RR -2", "RR +2", "recent", "record", "short", "median", "long"]
        timing = ["earliness", "pause", "before / after", "after / median"]
        timing += [f"before / {guess}" for guess in guesses]
        timing += [f"{rank} unrest at lag {lag}" for lag in (1, 2, 3) for rank in ("low", "median")]
        timing += [*(f"surprise by {guess}" for guess in ("local", "RR -1", "median")), "short RR"]
        contrasts = [f"unlike {other}" for other in ("typical", "local", "previous", "next")]
        contrasts += ["distance", "size / typical", "size / local"]
        contrasts += [
            f"{what} over {where}"
            for where in ("here", "record")
            for what in ("unlikeness", "distance")
        ]
        presence = ["like the previous nearby", "like the typical nearby", "coherence", "likeness"]
        peers = ["share", *signs, "spread of earliness", "P coherence", "P likeness"]
        return [
            *timing,
            *(f"{span} {contrast}" for span in ("QRS", "QRS-T", "P") for contrast in contrasts),
            *(f"QRS width by {measure}" for measure in ("frequency", "spread", "slope area")),
            *(f"P {fact}" for fact in presence),
            *(f"{side} {sign}" for sign in signs for side in ("previous", "next")),
            *(f"{kind} peers' {fact}" for kind in ("QRS-T", "P") for fact in peers),
        ]

    def forward(self, beats: Beats) -> Tensor:
        timing = _timing(beats)
        early = timing[:, 0]
        qrs, qrst = _shapes(beats, _QRS_SPAN), _shapes(beats, _QRST_SPAN)
        own_p, typical_p = map(_detrended, _shapes(beats, _P_SPAN))
        p_wave = (own_p, typical_p)
        shape = [_shape_contrast(*pair) for pair in (qrs, qrst, p_wave)]
        width = _width(qrs[0]) - _width(qrs[1])
        sign = torch.stack([early, timing[:, 1], shape[0][:, 0], shape[2][:, 0], width[:, 0]], 1)
        neighbours = neighbourhoods(sign, 1)[..., ::2].flatten(1)
        peers = _peers(qrst[0], p_wave, sign)
        presence = _p_wave_presence(*p_wave)
        return torch.cat([timing, *shape, width, presence, neighbours, peers], dim=1)


def _timing(beats: Beats) -> Tensor:
    """Intervals against several guesses at the sinus interval, and the rhythm's irregularity."""
    rr = beats.rr.log()
    before, after = rr[:, RR_CONTEXT - 1], rr[:, RR_CONTEXT]
    ordered = rr.sort(dim=1).values
    local, record = beats.rr.mean(dim=1).log(), beats.record_rr.log()
    recent = beats.rr[:, RR_CONTEXT - 6 : RR_CONTEXT - 1].mean(dim=1).log()
    references = [rr[:, RR_CONTEXT - 2], rr[:, RR_CONTEXT - 3], rr[:, RR_CONTEXT + 1], recent]
    references += [record, ordered[:, 3], ordered[:, RR_CONTEXT], ordered[:, -4]]
    around = [before - local, after - local, before - after, after - ordered[:, RR_CONTEXT]]
    ratios = torch.stack([*around, *(before - other for other in references)], dim=1)
    # Fibrillation is irregular throughout; ectopic beats interrupt or alternate with order.
    steps = [(rr[:, lag:] - rr[:, :-lag]).abs().sort(dim=1).values for lag in (1, 2, 3)]
    unrest = torch.stack([step[:, rank] for step in steps for rank in (7, 15)], dim=1) + 0.01
    surprise = ratios[:, [0, 4, 10]] / unrest[:, :1]
    soft = (5 * ratios).asinh()
    return torch.cat([soft, unrest.log(), surprise.asinh(), before[:, None].clamp(max=0)], dim=1)


def _shapes(beats: Beats, span: tuple[float, float]) -> tuple[Tensor, Tensor]:
    step = max(1, round(beats.fs / _SHAPE_RATE))
    own, typical = (
        centred(avg_pool1d(x[:, None, beats.span(*span)], step)[:, 0])
        for x in (beats.waveforms, beats.typical)
    )
    return own, typical


def _detrended(x: Tensor) -> Tensor:
    ramp = normalize(torch.linspace(-1, 1, x.shape[1], dtype=x.dtype, device=x.device), dim=0)
    return x - (x @ ramp)[:, None] * ramp


def _shape_contrast(own: Tensor, typical: Tensor) -> Tensor:
    """Unlikeness to the typical beat, to the local median beat and to the two neighbours."""
    near = neighbourhoods(own, 4)
    local = narrow_median(near.unbind(2))
    unlike = [(1.005 - correlation(own, other)).log() for other in (typical, local)]
    unlike += [(1.005 - correlation(own, near[..., side])).log() for side in (3, 5)]
    distance = (rms(own - typical) + 0.003).log()
    sizes = [(rms(own) / rms(other)).log() for other in (typical, local)]
    # How much beats differ anyway, here and over the record, tells noise from a change of shape.
    both = torch.stack([unlike[0], distance], dim=1)
    here = neighbourhoods(both, 8).sort(dim=2).values[..., 5]
    overall = both - both.median(dim=0).values
    return torch.cat([torch.stack([*unlike, distance, *sizes], dim=1), both - here, overall], dim=1)


def _width(qrs: Tensor) -> Tensor:
    """Logarithms of three measures of duration: inverse frequency, spread and slope area."""
    slope = qrs.diff(dim=1)
    time = torch.linspace(-1, 1, slope.shape[1], dtype=qrs.dtype, device=qrs.device)
    share = normalize(slope.square(), p=1, dim=1)
    spread = (share @ time.square() - (share @ time).square()).clamp(min=1e-4)
    area = (slope.abs().mean(dim=1) + 1e-4) / rms(slope)
    return torch.stack([(rms(qrs) / rms(slope)).log(), spread.log() / 2, area.log()], dim=1)


def _p_wave_presence(own: Tensor, typical: Tensor) -> Tensor:
    """Whether the beats around share a P wave, which they do not in fibrillation."""
    direction = normalize(own, dim=1)
    previous = neighbourhoods(direction, 1)[..., 0]
    agreement = torch.stack([(direction * previous).sum(dim=1), correlation(own, typical)], dim=1)
    coherence = neighbourhoods(direction, 6).mean(dim=2).square().sum(dim=1, keepdim=True)
    return torch.cat([neighbourhoods(agreement, 8).mean(dim=2), coherence, agreement[:, 1:]], dim=1)


def _peers(qrst: Tensor, p_wave: tuple[Tensor, Tensor], signs: Tensor) -> Tensor:
    """Share, timing and P wave of the beats with the same QRS-T, and with the same P wave too."""
    n = qrst.shape[0]
    # Golden-ratio steps, which no bigeminy can fall in with.
    anchors = (torch.arange(_ANCHORS, device=qrst.device).double() * 0.6180339887 % 1 * n).long()
    others = anchors != torch.arange(n, device=qrst.device)[:, None]
    own_p, typical_p = p_wave
    shape, atrial = normalize(qrst, dim=1), normalize(own_p, dim=1)
    same_shape = (shape @ (25 * shape[anchors].T)).sub_(25).exp_() * others
    same_p = same_shape * (atrial @ (8 * atrial[anchors].T)).sub_(8).exp_()
    values = torch.cat([signs, signs[:, :1].square(), atrial], dim=1)
    features = []
    for weights in (same_shape, same_p):
        total = weights.sum(dim=1, keepdim=True) + 0.05
        mean = (weights @ values[anchors] + 0.05 * values) / total
        sign, square, peer_p = mean.split([signs.shape[1], 1, atrial.shape[1]], dim=1)
        spread = (square - sign[:, :1].square()).clamp(min=0) + 1e-3
        p_facts = torch.stack([peer_p.square().sum(dim=1), correlation(peer_p, typical_p)], dim=1)
        features += [(total / _ANCHORS).log(), sign, spread.sqrt(), p_facts]
    return torch.cat(features, dim=1)
