import shutil
from itertools import product

import numpy as np
import pytest

from pricemaker.runtime import store
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.store import Store
from tests.support import ROOT, hourly

RELEASED = ROOT / "tests/data/format_1/journal"


def exactly(arrays):
    return {name: (array.dtype, array.shape, array.tobytes()) for name, array in arrays.items()}


def assert_whole_or_absent(folder, content, changes):
    """``changes`` are pairs of a position and the bits to flip there."""
    store, path = Store(folder), folder / "damaged.npz"
    path.write_bytes(content)
    whole = exactly(store.load("damaged"))
    with path.open("r+b", buffering=0) as file:
        for position, bits in changes:
            file.seek(position)
            file.write(bytes([content[position] ^ bits]))
            bundle = store.load("damaged")
            assert bundle is None or exactly(bundle) == whole, (position, bits)
            file.seek(position)
            file.write(content[position : position + 1])


def test_a_corrupted_byte_is_not_taken_for_data(tmp_path):
    Store(tmp_path).save("a", {"x": np.int8(7)})
    content = (tmp_path / "a.npz").read_bytes()
    masks = [*(1 << bit for bit in range(8)), *range(3, 256, 12)]
    assert_whole_or_absent(tmp_path, content, product(range(len(content)), masks))


def test_a_damaged_header_does_not_shorten_a_long_array(tmp_path):
    Store(tmp_path).save("a", {"x": np.arange(9000)})
    content = (tmp_path / "a.npz").read_bytes()
    header = content.rindex(b"NUMPY")
    assert_whole_or_absent(tmp_path, content, product(range(header, header + 128), (1, 8, 64)))


def test_released_bundles_load_and_are_protected(tmp_path):
    for path in RELEASED.rglob("*.npz"):
        with np.load(path) as arrays:
            expected = {name: arrays[name] for name in arrays if name != "format_version"}
        assert exactly(Store(path.parent).load(path.stem)) == exactly(expected)
    content = (RELEASED / "iteration-1/proposals.npz").read_bytes()
    assert_whole_or_absent(tmp_path, content, product(range(len(content)), (1, 128)))


def test_a_damaged_bundle_is_computed_again(tmp_path):
    store = Store(tmp_path)
    store.save("a", {"x": np.arange(100)})
    assert store.load_or_compute("a", lambda: {"x": 0})["x"].sum() == 4950
    (tmp_path / "a.npz").write_bytes((tmp_path / "a.npz").read_bytes()[:300])
    assert store.load_or_compute("a", lambda: {"x": 7})["x"] == 7


def test_a_pickle_is_never_opened(tmp_path):
    np.savez(tmp_path / "a.npz", format_version=1, x=np.array([{}], dtype=object))
    assert Store(tmp_path).load("a") is None


def test_a_later_format_is_refused(tmp_path):
    np.savez(tmp_path / "a.npz", format_version=99)
    with pytest.raises(InputError, match="Upgrade"):
        Store(tmp_path).load("a")


@pytest.mark.parametrize(
    "edited", ["market/kinds/dc.py", "optim/formulations/decision.py", "new/one.py"]
)
def test_an_edit_anywhere_in_the_package_changes_the_cache_s_key(tmp_path, monkeypatch, edited):
    package = shutil.copytree(ROOT / "src/pricemaker", tmp_path / "pricemaker")
    monkeypatch.setattr(store, "__file__", str(package / "runtime/store.py"))
    monkeypatch.setattr("pricemaker.market.case.code_digest", store.code_digest.__wrapped__)
    before = hourly("3_lmbd", 3).fingerprint
    assert hourly("3_lmbd", 3).fingerprint == before
    (package / edited).parent.mkdir(exist_ok=True)
    with (package / edited).open("a") as file:
        file.write("SCALE = 2\n")
    assert hourly("3_lmbd", 3).fingerprint != before
