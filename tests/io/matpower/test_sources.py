from math import inf

import pytest

from pricemaker.io.matpower.library import (
    PublishedCost,
    load_grid,
    pglib_names,
    pglib_path,
    published_costs,
)
from pricemaker.runtime.errors import InputError


@pytest.mark.parametrize(
    "name",
    ["14_ieee", "case14_ieee", "pglib_opf_case14_ieee", "pglib_opf_case14_ieee.m", "14_IEEE"],
)
def test_names_for_one_case(name):
    network = load_grid(name)
    assert network.name == "14_ieee"
    assert sum(bus.pd_mw for bus in network.buses) == pytest.approx(259)


@pytest.mark.parametrize("variant", ["api", "sad"])
def test_variants(variant):
    assert pglib_path(f"14_ieee__{variant}").name == f"pglib_opf_case14_ieee__{variant}.m"


def test_a_local_file_comes_before_the_library(triangle, tmp_path, monkeypatch):
    (tmp_path / "pglib_opf_case14_ieee.m").write_text(triangle.text())
    monkeypatch.chdir(tmp_path)
    assert len(load_grid("pglib_opf_case14_ieee.m").buses) == 3


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("118_iee", "did you mean 118_ieee"),
        ("case118", "did you mean 118_ieee"),
        ("ieee300", "did you mean 300_ieee"),
        ("", "a name such as"),
        ("gone/case14_ieee.m", "not a file"),
        ("~nobody-at-all/case.m", "not a file"),
    ],
)
def test_unknown_sources(source, message):
    with pytest.raises(InputError, match=message):
        load_grid(source)


def test_published_costs():
    costs = published_costs()
    assert set(costs) == set(pglib_names())
    assert costs["3_lmbd"] == PublishedCost(buses=3, ac=5812.6, dc=5695.9)
    assert costs["5_pjm__sad"].dc == inf


def test_small_library_cases_have_their_published_size():
    sizes = {name: cost.buses for name, cost in published_costs().items() if cost.buses <= 300}
    assert "300_ieee__api" in sizes
    assert {name: len(load_grid(name).buses) for name in sizes} == sizes
