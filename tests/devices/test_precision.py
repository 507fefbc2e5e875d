import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from ecg_torch import dsp, learn

X = torch.randn(90, 300, generator=torch.Generator().manual_seed(0))
STAGES = {
    "iir": lambda: dsp.butterworth(X, 360, low=0.5),
    "dwt": lambda: dsp.waverec(dsp.wavedec(X, "db6", level=2), "db6"),
    "bandpass": lambda: dsp.wavelet_bandpass(X, 360),
    "resample": lambda: dsp.resample(X, 360, 250),
    "svm": lambda: (
        learn.MultiKernelSVM(backend="torch").fit(X, torch.arange(90) % 3).decision_function(X)
    ),
    "ica": lambda: learn.FastICA(max_iterations=2)(X[:3]),
}


class Products(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.settings = set()

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        if "mm" in func.__name__:
            backends = (torch.backends.cuda, torch.backends.mkldnn)
            self.settings |= {backend.matmul.fp32_precision for backend in backends}
        return func(*args, **(kwargs or {}))


@pytest.mark.parametrize("name", STAGES)
def test_no_product_is_rounded_and_the_users_setting_comes_back(name):
    torch.set_float32_matmul_precision("medium")
    try:
        with Products() as products:
            STAGES[name]()
        assert products.settings == {"ieee"}
        assert torch.get_float32_matmul_precision() == "medium"
    finally:
        torch.set_float32_matmul_precision("highest")
