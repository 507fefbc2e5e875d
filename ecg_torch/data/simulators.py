"""The simulators under their public names: a lazy package can only export from below itself."""

from ecg_torch.simulate.ecg import SimulatedEcg as SimulatedEcg
from ecg_torch.simulate.ecg import simulate_ecg as simulate_ecg
from ecg_torch.simulate.fetal import simulate_abdomen as simulate_abdomen
from ecg_torch.simulate.pcg import simulate_heart_sounds as simulate_heart_sounds
