"""Simulated records that stand in for a database's, under the same names."""

import zlib
from collections.abc import Sequence

import numpy as np

from ecg_torch.data.catalogue import DATABASES
from ecg_torch.simulate.ecg import SimulatedEcg, simulate_ecg

_DURATION = 120.0
_STRIP_DURATION, _STRIPS = 10.0, ("ludb", "ptbxl")
_NOISE = 0.02
_NOISE_AT_0_DB = 0.25
# The kinds of beat in each MIT-BIH record. Rare kinds are made more common, so that two minutes
# hold enough of them to train on.
_MITDB_MIXES = {
    "102 104": {"/": 0.93, "N": 0.07},
    "107 217": {"/": 0.92, "V": 0.08},
    "109 111": {"L": 0.97, "V": 0.03},
    "207": {"L": 0.8, "V": 0.1, "A": 0.1},
    "214": {"L": 0.88, "V": 0.12},
    "118 124": {"R": 0.9, "A": 0.06, "V": 0.04},
    "212 231": {"R": 0.8, "N": 0.2},
    "232": {"A": 0.6, "R": 0.4},
    "209 220 222": {"N": 0.65, "A": 0.35},
    "223": {"N": 0.55, "A": 0.25, "V": 0.17, "F": 0.03},
    "201": {"N": 0.75, "A": 0.13, "V": 0.12},
    "208 213": {"N": 0.6, "V": 0.22, "F": 0.18},
    "106 119 200 203 221 228 233": {"N": 0.73, "V": 0.27},
    "105 116 205 210 215 219": {"N": 0.9, "V": 0.08, "F": 0.02},
    "100 108 114 202 234": {"N": 0.92, "A": 0.05, "V": 0.03},
}
_MIX_OF = {record: mix for records, mix in _MITDB_MIXES.items() for record in records.split()}


def simulate_record(database: str, record: str, seed: int) -> SimulatedEcg:
    """Simulate one patient, with the database's rate and number of leads."""
    entry = DATABASES[database]
    patient, noise = record, _NOISE
    if database == "nstdb":
        patient, snr = record.split("e")
        noise = _NOISE_AT_0_DB * 10 ** (-int(snr.replace("_", "-")) / 20)
    patient_seed = zlib.crc32(f"{patient} {seed}".encode())
    return simulate_ecg(
        _STRIP_DURATION if database in _STRIPS else _DURATION,
        entry.fs,
        seed=patient_seed,
        beat_mix=_beat_mix(database, patient, patient_seed),
        noise=noise,
        n_leads=len(entry.leads),
    )


def stand_in_statements(symbols: Sequence[str]) -> tuple[str, ...]:
    """PTB-XL's codes for a simulated strip with these beats."""
    return ("SR", {"L": "CLBBB", "R": "CRBBB"}.get(symbols[0], "NORM"))


def _beat_mix(database: str, patient: str, seed: int) -> dict[str, float]:
    if database in ("mitdb", "nstdb"):
        return _MIX_OF.get(patient, {"N": 1.0})
    rng = np.random.default_rng(seed)
    if database == "nsrdb":
        return {"N": 1.0}
    if database in _STRIPS:
        return {str(rng.choice(list("NNNNLR"))): 1.0}
    atrial, ventricular = (0.2, 0.12) if database == "svdb" else (0.04, 0.25)
    return {"N": 0.85, "A": rng.uniform(0, atrial), "V": rng.uniform(0, ventricular)}
