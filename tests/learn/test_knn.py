import pytest
import torch
from sklearn.neighbors import KNeighborsClassifier

from ecg_torch.errors import EcgTorchError
from ecg_torch.learn.knn import KNN


@pytest.mark.parametrize(("distance", "p"), [("euclidean", 2), ("cityblock", 1), ("minkowski", 3)])
def test_votes_match_scikit_learn(distance, p):
    generator = torch.Generator().manual_seed(0)
    x, queries = torch.randn(2, 300, 3, generator=generator, dtype=torch.float64)
    labels = torch.randint(4, (300,), generator=generator)
    expected = KNeighborsClassifier(9, p=p).fit(x, labels).predict_proba(queries)
    with torch.device("meta"):
        shares = KNN(9, distance).fit(x, labels)(queries)
    torch.testing.assert_close(shares, torch.from_numpy(expected))


def test_misuse_is_explained():
    with pytest.raises(EcgTorchError, match="euclidean, cityblock, minkowski"):
        KNN(distance="cosine")
    with pytest.raises(EcgTorchError, match="Call fit"):
        KNN()(torch.zeros(1, 2))
    with pytest.raises(EcgTorchError, match="k=9"):
        KNN().fit(torch.zeros(3, 2), torch.zeros(3))
