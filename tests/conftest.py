import os
from pathlib import Path

import pytest
import torch

_REAL_DATA = Path(os.environ["ECG_TORCH_DATA"]).resolve() if os.getenv("ECG_TORCH_DATA") else None


def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda") and not torch.cuda.is_available():
        pytest.skip("needs a GPU")


@pytest.fixture(scope="session", autouse=True)
def _offline_without_data(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ECG_TORCH_OFFLINE", "1")
        patch.setenv("ECG_TORCH_DATA", str(tmp_path_factory.mktemp("no_data")))
        yield


@pytest.fixture(scope="session")
def real_data():
    """Return a function from a database's name to its folder, which skips if it is absent."""

    def folder(name):
        if _REAL_DATA is None or not (_REAL_DATA / name).is_dir():
            pytest.skip(f"needs the real {name} recordings under ECG_TORCH_DATA")
        return _REAL_DATA / name

    return folder
