import numpy as np
import pytest

from pricemaker.errors import InputError
from pricemaker.store import Store


def test_a_damaged_bundle_is_computed_again(tmp_path):
    store = Store(tmp_path)
    store.save("a", {"x": np.arange(100)})
    assert store.recall("a", lambda: {"x": 0})["x"].sum() == 4950
    (tmp_path / "a.npz").write_bytes((tmp_path / "a.npz").read_bytes()[:300])
    assert store.recall("a", lambda: {"x": 7})["x"] == 7


def test_a_pickle_is_never_opened(tmp_path):
    np.savez(tmp_path / "a.npz", format_version=1, x=np.array([{}], dtype=object))
    assert Store(tmp_path).load("a") is None


def test_a_later_format_is_refused(tmp_path):
    np.savez(tmp_path / "a.npz", format_version=99)
    with pytest.raises(InputError, match="Upgrade"):
        Store(tmp_path).load("a")
