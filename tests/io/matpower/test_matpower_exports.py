"""MAT-files, as SciPy, PYPOWER and pandapower write them."""

import numpy as np
import pytest
from pypower.api import case9, case30pwl, savecase
from scipy.io import savemat

from pricemaker.grid.model import PiecewiseCost
from pricemaker.io.matpower.reader import read_matpower
from pricemaker.runtime.errors import InputError


@pytest.fixture
def path(tmp_path):
    return tmp_path / "export.mat"


def test_pypower_savecase(path):
    case = case30pwl()
    case["branch"][0, 11:13] = -10, 20
    savecase(str(path), case)
    network = read_matpower(path)
    assert [bus.pd_mw for bus in network.buses] == list(case["bus"][:, 2])
    assert [line.x for line in network.branches] == list(case["branch"][:, 3])
    assert network.branches[0].va_diff_max_rad == pytest.approx(np.radians(20))
    assert network.generators[0].cost == PiecewiseCost((12, 36, 76), (0, -288, -1728))
    assert network.notes == ()


@pytest.mark.filterwarnings("ignore")
def test_pandapower_to_mpc(path):
    pp = pytest.importorskip("pandapower")
    from pandapower.converter.matpower import to_mpc

    net = pp.create_empty_network(sn_mva=10)
    high, near, far = (pp.create_bus(net, vn_kv=kv) for kv in (110, 20, 20))
    grid = pp.create_ext_grid(net, high, min_p_mw=0, max_p_mw=30, min_q_mvar=-9, max_q_mvar=9)
    pp.create_poly_cost(net, grid, "ext_grid", cp1_eur_per_mw=42)
    pp.create_transformer(net, high, near, "25 MVA 110/20 kV")
    pp.create_line_from_parameters(net, near, far, 2, 0.2, 0.4, 0, 1)
    pp.create_load(net, far, p_mw=3, q_mvar=1)

    to_mpc(net, str(path), init="flat", mode="opf")
    network = read_matpower(path)
    line = network.branches[0]
    assert [bus.pd_mw for bus in network.buses] == [0, 0, 3]
    assert (line.r, line.x) == pytest.approx((0.4 / 40, 0.8 / 40))
    assert network.generators[0].cost.coefficients[1] == 42
    assert network.notes == ("Branch shunt conductances (branch_g) are left out.",)

    to_mpc(net, str(path), init="flat", mode="pf")
    with pytest.raises(InputError, match="mode='opf'"):
        read_matpower(path)


def test_every_layout_gives_the_same_network(path):
    case = case9()
    old = {name: case[name] for name in ("baseMVA", "bus", "gencost")}
    old |= {"gen": case["gen"][:, :10], "branch": case["branch"][:, :11]}
    complex_branches = case | {"branch": case["branch"].astype(complex)}
    networks = []
    for contents in (case, {"mpc": case}, {"mine": case}, old, {"mpc": old}, complex_branches):
        savemat(path, contents, do_compression=True)
        networks.append(read_matpower(path))
    assert len(networks[0].buses) == 9
    assert all(network == networks[0] for network in networks)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ({"a": case9(), "b": case9()}, "several cases"),
        ({"x": 1.0}, "does not define mpc.bus"),
        (case9() | {"gen": {"p": 1.0}}, "gen is not a full matrix"),
        (case9() | {"gen": np.ones((3, 4))}, "gen row 1 has 4 columns"),
    ],
)
def test_wrong_contents(path, contents, message):
    savemat(path, contents)
    with pytest.raises(InputError, match=message):
        read_matpower(path)


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"MATLAB 7.3 MAT-file".ljust(600), "HDF5.*-v7"), (b"", "damaged"), (b"text" * 99, "damaged")],
    ids=["hdf5", "empty", "text"],
)
def test_unreadable_files(path, data, message):
    path.write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_matpower(path)


def test_damage_that_crashes_scipy(path):
    savemat(path, {"baseMVA": 100.0})
    data = bytearray(path.read_bytes())
    data[-16] = 0  # the type code of the number
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        read_matpower(path)
