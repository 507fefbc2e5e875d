"""`RhythmPipeline` as checkpoints of format versions 2 and 3 hold it."""

from torch import Tensor
from torch.nn.functional import normalize

from ecg_torch.detect.rhythm.beat_sequence import SPIKE, BeatSequence
from ecg_torch.detect.rhythm.decisions import with_class_shares
from ecg_torch.detect.rhythm.sequence import ARTEFACT, CLASSES
from ecg_torch.detect.rhythm.spikes import PLAIN_SPIKE
from ecg_torch.detect.rhythm.version3 import version_3_ensemble
from ecg_torch.dsp.moving import moving_average
from ecg_torch.dsp.ragged import Padding, hold_last
from ecg_torch.pipelines.ecg.beats.rhythm import RhythmPipeline

_NEIGHBOURS, _LEAST_SHARE = 5, 0.7  # of so many beats in a lead, this share must have a spike


class Version3Model(RhythmPipeline):
    """Its networks know neither flutter nor block, and a rule tells them of pacing spikes."""

    _make_ensemble = staticmethod(version_3_ensemble)
    _unsought = ("in_flutter", "in_block", "v_chance", "wide_chance")

    def _amended(self, chances: Tensor, beats: BeatSequence, padding: Padding) -> Tensor:
        has_spike, leads = beats.descriptors[..., SPIKE] > PLAIN_SPIKE, beats.present.shape[1]
        has_spike = hold_last(has_spike.flatten(0, 1), padding.counts.repeat_interleave(leads))
        has_spike &= moving_average(has_spike.to(chances), _NEIGHBOURS) > _LEAST_SHARE
        is_spiked = padding.unpad(has_spike.unflatten(0, (-1, leads)).any(dim=1))
        odds = [self.ensemble.thresholds["spike_odds"] if name == "Q" else 1 for name in CLASSES]
        shares = normalize(chances[:, :ARTEFACT] * chances.new_tensor(odds), p=1, dim=1)
        return with_class_shares(chances, shares).where(is_spiked[:, None], chances)
