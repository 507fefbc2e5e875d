import errno

import pytest
import torch

from ecg_torch import EcgTorchError, load_checkpoint
from ecg_torch.io import Checkpoint, save_checkpoint
from ecg_torch.io.atomic import atomic_write
from ecg_torch.io.checkpoints.migrations import FORMAT_VERSION
from ecg_torch.learn import MLP, PCA

X = torch.arange(4000.0).sin().view(10, 400)


@pytest.fixture
def path(tmp_path):
    blueprint = {"_target_": "ecg_torch.learn.pca.PCA", "components": 2}
    save_checkpoint(Checkpoint(PCA(2).fit(X), blueprint, {}, {}), tmp_path / "model.ckpt")
    return tmp_path / "model.ckpt"


def rewrite(path, **changes):
    torch.save({**torch.load(path, weights_only=True), **changes}, path)


def test_a_checkpoint_restores_fitted_shapes_and_names_public_paths(path):
    checkpoint = load_checkpoint(path.parent)
    assert checkpoint.model(X).equal(PCA(2).fit(X)(X))
    assert checkpoint.blueprint["_target_"] == "ecg_torch.learn.PCA"


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
def test_a_truncated_file(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(EcgTorchError, match="truncated"):
        load_checkpoint(path)


def test_a_flipped_bit_in_a_tensor(path):
    content = bytearray(path.read_bytes())
    content[content.index(X.mean(dim=0).numpy().tobytes()) + 9] ^= 1
    path.write_bytes(content)
    with pytest.raises(EcgTorchError, match="damaged"):
        load_checkpoint(path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": "other"}, "not an ecg_torch checkpoint"),
        ({"format_version": FORMAT_VERSION + 1}, "Upgrade ecg_torch"),
        ({"format_version": 0}, "incomplete"),
        ({"blueprint": None}, "incomplete"),
        ({"state_dict": {}}, "do not fit"),
        ({"data": torch.nn.Linear(1, 1)}, "Python objects"),
    ],
)
def test_a_foreign_or_newer_file(path, changes, message):
    rewrite(path, **changes)
    with pytest.raises(EcgTorchError, match=message):
        load_checkpoint(path)


def test_the_wrong_kind_of_model_and_a_missing_file(path):
    with pytest.raises(EcgTorchError, match="holds a PCA"):
        load_checkpoint(path, expect=MLP)
    with pytest.raises(EcgTorchError, match="no checkpoint at"):
        load_checkpoint(path.with_name("absent.ckpt"))


@pytest.mark.parametrize(
    "target",
    ["os.mkdir", "ecg_torch.io.atomic.os.mkdir", "ecg_torch.dsp.resample", "torch.nn.ReLU"],
)
@pytest.mark.parametrize("place", ["blueprint", "config"])
def test_nothing_from_outside_is_built_untrusted(path, target, place):
    outside = {"_target_": target, "path": str(path.with_name("made"))}
    rewrite(path, **{place: {"_target_": "ecg_torch.learn.PCA", "components": [outside]}})
    with pytest.raises(EcgTorchError, match="--trust"):
        load_checkpoint(path)
    assert not path.with_name("made").exists()


def test_a_failed_write_leaves_the_old_file_alone(path):
    def write_half():
        with atomic_write(path) as temporary:
            temporary.write_text("half")
            raise OSError(errno.ENOSPC, "No space left on device")

    before = path.read_bytes()
    with pytest.raises(OSError, match=r"model\.ckpt"):
        write_half()
    assert (list(path.parent.iterdir()), path.read_bytes()) == ([path], before)
