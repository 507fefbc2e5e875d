"""Fit the weights that the default detector ships with.

python -m ecg_torch.training.qrs.scorer_fit ecg_torch/weights/qrs.pt
"""

import argparse
import math
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits
from tqdm import tqdm

from ecg_torch.data.ecg.records import AnnotatedRecord
from ecg_torch.data.record_set import open_database
from ecg_torch.detect.qrs.candidates import RATE, Candidates, find_candidates
from ecg_torch.detect.qrs.conditioning import bridge, find_missing, inside_runs
from ecg_torch.detect.qrs.front_end import working_ratio
from ecg_torch.detect.qrs.scorer import CandidateScorer, pass_features
from ecg_torch.errors import EcgTorchError
from ecg_torch.io.checkpoints.tensor_files import save_tensors
from ecg_torch.simulate.ecg import simulate_ecg
from ecg_torch.simulate.heartbeats import SYMBOLS
from ecg_torch.training.qrs.corruption import corrupt, not_an_ecg
from ecg_torch.training.qrs.development import DEVELOPMENT

_LEFT_OUT = ("118", "119")  # the noise stress test is made from them
_EXCERPT_S = 90.0
_SAME_BEAT_S = 0.13
_BATCH = 1024
Example = tuple[Candidates, Tensor]


def fit_scorer(
    records: Sequence[AnnotatedRecord], *, excerpts: int, epochs: int, seed: int
) -> CandidateScorer:
    """Fit the networks in turn, the later ones on other excerpts than the first."""
    torch.manual_seed(seed)
    rng, scorer = np.random.default_rng(seed), CandidateScorer()
    rows = [
        (found.features.half(), targets) for found, targets in _examples(records, excerpts, rng)
    ]
    _fit_network(scorer.morphology, rows, epochs)
    with torch.no_grad():
        lists = [
            (shortlist, targets[torch.searchsorted(found.peaks, shortlist.peaks)])
            for found, targets in _examples(records, excerpts, rng)
            if (shortlist := scorer.shortlist(found)) is not None
        ]
    logits = [shortlist.logits for shortlist, _ in lists]
    for network in scorer.passes:
        rows = [
            (pass_features(shortlist, current), targets)
            for (shortlist, targets), current in zip(lists, logits, strict=True)
        ]
        _fit_network(network, rows, epochs)
        with torch.no_grad():
            logits = [network(features)[:, 0] for features, _ in rows]
    return scorer


def _examples(records: Sequence[AnnotatedRecord], count: int, rng: Generator) -> Iterator[Example]:
    for _ in tqdm(range(count), "Excerpts", disable=None, leave=False):
        x, beats, fs = _draw_excerpt(records, rng)
        lead = torch.from_numpy(x).float()
        found = find_candidates(bridge(lead, find_missing(lead, fs), fs), fs)
        if len(found.peaks):
            yield found, _targets(found, torch.from_numpy(beats * float(working_ratio(fs, RATE))))


def _draw_excerpt(
    records: Sequence[AnnotatedRecord], rng: Generator
) -> tuple[np.ndarray, np.ndarray, float]:
    kind = rng.choice(["real", "simulated", "other"], p=[0.83, 0.09, 0.08])
    seconds = _EXCERPT_S if rng.random() < 0.8 else rng.uniform(3, 12)
    if kind == "other":
        return not_an_ecg(round(seconds * 250), 250, rng), np.empty(0), 250
    x, beats, fs = _real(records, seconds, rng) if kind == "real" else _simulated(seconds, rng)
    if len(beats) > 4 and rng.random() < 0.7:
        x, beats = corrupt(x, beats, fs, rng)
    if rng.random() < 0.5:  # read at another rate, it is another heart
        fs = 10 * round(fs * math.exp(rng.uniform(-0.3, 0.45)) / 10)
    return x, beats, fs


def _real(
    records: Sequence[AnnotatedRecord], seconds: float, rng: Generator
) -> tuple[np.ndarray, np.ndarray, float]:
    while True:
        record = records[int(rng.integers(len(records)))]
        length = round(seconds * record.fs)
        start = int(rng.integers(record.signal.shape[1] - length))
        ectopic = record.samples.numpy()[np.isin(record.symbols, list("VEFa"))]
        if rng.random() < 0.4:  # these are rare, varied, and the costliest to miss
            if len(ectopic) < 10:
                continue
            start = int(rng.choice(ectopic)) - length // 2
            start = min(max(start, 0), record.signal.shape[1] - length)
        span = torch.arange(start, start + length, round(record.fs))
        if not inside_runs(span, record.flutter).any():
            break
    beats = record.samples.numpy() - start
    x = record.signal[int(rng.random() < 0.3), start : start + length].double().numpy()
    return x, beats[(beats >= 0) & (beats < length)], record.fs


def _simulated(seconds: float, rng: Generator) -> tuple[np.ndarray, np.ndarray, float]:
    heart_rate = math.exp(rng.uniform(math.log(25), math.log(240)))
    shares = rng.dirichlet(np.full(len(SYMBOLS), 0.15 if heart_rate < 150 else 0.01))
    ecg = simulate_ecg(
        seconds,
        250,
        seed=int(rng.integers(10**6, 10**9)),
        heart_rate=heart_rate,
        beat_mix=dict(zip(SYMBOLS, shares, strict=True)),
        noise=rng.choice([0, 0.005, 0.02, 0.04]),
        n_leads=2,
    )
    return ecg.signal[rng.integers(2)].double().numpy(), ecg.samples.numpy(), ecg.fs


def _targets(found: Candidates, beats: Tensor) -> Tensor:
    """1 for the candidate that best stands for each beat, by height and nearness; else 0."""
    distance = (found.peaks - beats[:, None]).abs() / (_SAME_BEAT_S * RATE)
    merit, best = (found.heights * (1.2 - distance) * (distance <= 1)).max(dim=1)
    return torch.zeros_like(found.heights).index_fill_(0, best[merit > 0], 1)


def _fit_network(network: nn.Module, rows: list[tuple[Tensor, Tensor]], epochs: int) -> None:
    features, targets = (torch.cat(column) for column in zip(*rows, strict=True))
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.02, fused=True)
    steps = epochs * math.ceil(len(targets) / _BATCH)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 6e-3, total_steps=steps)
    for _ in tqdm(range(epochs), "Epochs", disable=None, leave=False):
        for batch in torch.randperm(len(targets)).split(_BATCH):
            logits = network(features.index_select(0, batch).float())[:, 0]
            optimiser.zero_grad()
            binary_cross_entropy_with_logits(logits, targets[batch]).backward()
            optimiser.step()
            schedule.step()


def main() -> None:
    parser = argparse.ArgumentParser(description="Fit the default QRS detector's weights.")
    parser.add_argument("output")
    parser.add_argument("--excerpts", type=int, default=6000)
    parser.add_argument("--epochs", type=int, default=8)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    torch.set_flush_denormal(True)
    records = []
    for name in ("mitdb", "svdb"):
        wanted = [record for record in DEVELOPMENT[name] if record not in _LEFT_OUT]
        database = open_database(name, records=wanted)
        if database.simulated:
            raise EcgTorchError(f"The real {name} is needed. Run `ecg-torch download {name}`.")
        records += [database.load(record) for record in wanted]
    scorer = fit_scorer(records, excerpts=args.excerpts, epochs=args.epochs, seed=args.seed)
    save_tensors({name: value.half() for name, value in scorer.state_dict().items()}, args.output)


if __name__ == "__main__":
    main()
