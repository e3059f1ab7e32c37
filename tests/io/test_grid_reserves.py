"""A grid's reserve data, from MATPOWER's struct and from a system folder."""

import numpy as np
import pytest
from scipy.io import savemat

from pricemaker import InputError
from pricemaker.io.matpower.script import read_script
from pricemaker.market.case import checksums
from pricemaker.study.case_settings import CaseSettings
from pricemaker.study.inputs import read_case
from pricemaker.study.reserve_settings import CaseReserves
from tests.io.test_rts import FILES, series
from tests.support import matpower

GEN = ";".join(
    f"{bus} 0 0 300 -300 1 100 {status} 200 0 0 0 0 0 0 0 0 {ramp_10} 0 0 0"
    for bus, status, ramp_10 in ((1, 1, 0), (1, 0, 0), (2, 1, 12), (1, 1, 40))
)
STRUCT = {"zones": "[1 1 1 1; 0 0 1 0]", "req": "[30; 10]", "cost": "[1; 2; 3; 4]"}


@pytest.fixture
def from_file(tmp_path):
    def read(bus=1, reserves=(), more="", **fields):
        struct = (f"mpc.reserves.{k} = {v};\n" for k, v in (STRUCT | fields).items() if v)
        text = matpower(GEN, ";".join(["2 0 0 2 20 0"] * 4)) + "".join(struct) + more
        (tmp_path / "case.m").write_text(text)
        settings = CaseSettings(network=tmp_path / "case.m", storage_bus=bus, load_profile=[1, 2])
        chosen = None if reserves is None else CaseReserves(**dict(reserves))
        return read_case(settings, False, reserves=chosen)

    return read


def offers_of(case):
    return [(offer.unit, offer.cost, offer.most_mw) for offer in case.reserves.offers]


def served_by(case, plant=0):
    products = [channel.product for channel in case.reserve_channels if channel.plant == plant]
    bus = case.storage_buses[plant]
    return [need.name for product in products for need in case.reserves.served_from(bus, product)]


def test_units_out_of_service_are_skipped_and_ramp_10_limits_an_offer(from_file):
    assert offers_of(from_file()) == [(0, 1, np.inf), (1, 3, 12), (2, 4, 40)]
    case = from_file(qty="[5 6 Inf 8]")
    assert offers_of(case) == [(0, 1, 5), (1, 3, 12), (2, 4, 8)]
    needs = [(need.units, need.mw.tolist()) for need in case.reserves.requirements]
    assert needs == [((0, 1, 2), [30, 30]), ((1,), [10, 10])]


def test_costs_may_list_only_the_generators_in_a_zone(from_file):
    case = from_file(zones="[0 1 0 1]", req="30", cost="[2; 4]", qty="[6; 8]")
    assert offers_of(case) == [(2, 4, 8)]


def test_a_battery_is_in_the_zones_of_all_units_and_of_those_at_its_bus(from_file):
    case = from_file([1, 2])
    assert [served_by(case, plant) for plant in (0, 1)] == [["zone 1"], ["zone 1", "zone 2"]]
    assert case.idle.shape == (4, 2)
    assert "bus 2 sells reserve towards these requirements: zone 1, zone 2." in case.grid.notes[1]
    assert served_by(from_file(1, {"zones": 2})) == ["zone 2"]


def test_a_mat_file_gives_the_same_reserves(from_file, tmp_path):
    expected = from_file(qty="[5 6 7 8]")
    fields = read_script((tmp_path / "case.m").read_text(), "case.m")
    tables = {k: getattr(v, "values", v) for k, v in fields.items() if k != "reserves"}
    struct = {k.partition(".")[2]: tables.pop(k) for k in list(tables) if "." in k}
    savemat(tmp_path / "case.mat", {"mpc": tables | {"reserves": struct}})
    settings = CaseSettings(network=tmp_path / "case.mat", storage_bus=1, load_profile=[1, 2])
    assert checksums(read_case(settings, False, reserves=CaseReserves())) == checksums(expected)


def test_reserves_have_a_checksum_of_their_own_and_change_the_fingerprint(from_file):
    without, case = from_file(reserves=None), from_file()
    assert checksums(without) == {k: v for k, v in checksums(case).items() if k != "reserves"}
    others = [from_file(req="[31; 10]"), from_file(cost="[1 2 3 5]"), from_file(qty="[9 9 9 9]")]
    assert len({checksums(one)["reserves"] for one in (case, *others)}) == 4
    others += [without, from_file(1, {"shortfall_price": 9}), from_file(1, {"zones": 2})]
    assert len({one.fingerprint for one in (case, *others)}) == 7


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"zones": "[1 1 1]"}, "reserves.zones has 3 columns and gen has 4"),
        ({"zones": "[1 1 1 2; 0 0 1 0]"}, "only 0 and 1"),
        ({"zones": "ones(2, 4)"}, "line 7.*ones is not known"),
        ({"req": "30"}, "reserves.req has 1 values and reserves.zones has 2"),
        ({"req": "[30; -1]"}, "reserves.req holds -1"),
        ({"cost": ""}, "does not define mpc.reserves.cost"),
        ({"cost": "[1 2 NaN 4]"}, "reserves.cost holds nan"),
        ({"cost": "[1 2; 3 4]"}, "reserves.cost is a matrix"),
        ({"qty": "[1 2]"}, "reserves.qty has 2 values; give one for each of the 4"),
        ({"more": "mpc.reserves.req(2) = 5;"}, "line 10.*never run"),
        ({"more": "mpc.reserves = struct('req', 5);"}, "not written field by field"),
    ],
)
def test_bad_reserve_data_is_refused_only_by_a_run_that_uses_it(from_file, fields, message):
    with pytest.raises(InputError, match=message):
        from_file(**fields)
    assert from_file(reserves=None, **fields).grid.notes == (
        "Reserve requirements (reserves) are left out; reserves=case adds them.",
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict.fromkeys(STRUCT, ""), "case has no reserve data"),
        ({"reserves": {"zones": 3}}, "names zone 3, and case has 2"),
        ({"reserves": {"products": "spin"}}, "no reserve product 'spin'.*from reserve"),
        ({"zones": "[0 0 1 0]", "req": "9"}, "bus 1 is in no reserve zone.*reserves.zones"),
    ],
)
def test_reserve_that_cannot_be_sold_is_refused(from_file, arguments, message):
    with pytest.raises(InputError, match=message):
        from_file(**arguments)


HOURS = range(1, 25)
FOLDER = FILES | {
    "SourceData/bus.csv": FILES["SourceData/bus.csv"].replace("10,0,A", "0,0,B"),
    "SourceData/reserves.csv": """\
Reserve Product,Timeframe (sec),Requirement (MW),Eligible Regions,\
Eligible Device SubCategories,Direction
Spin,600,1,B,"(CT,Wind)",Up
Flex,120,,"(A,B)","(CT,Wind,Tidal)",Down
Fixed,60,7,A,,Up""",
    "SourceData/timeseries_pointers.csv": FILES["SourceData/timeseries_pointers.csv"]
    + "\nDAY_AHEAD,Reserve,Spin,Requirement,1,../series/spin.csv"
    + "\nDAY_AHEAD,Reserve,Flex,Requirement,1,../series/flex.csv",
    "series/spin.csv": series("Spin", lambda d, p: 100 * d + p),
    "series/flex.csv": "\n".join(
        ",".join(map(str, row))
        for row in (
            ["Year", "Month", "Day", *HOURS],
            *([2020, 3, d, *(200 * d + p for p in HOURS)] for d in (1, 2)),
        )
    ),
}


@pytest.fixture
def from_folder(tmp_path):
    def read(name="", old="", new="", reserves=(), **settings):
        for file, text in FOLDER.items():
            (tmp_path / file).parent.mkdir(exist_ok=True)
            assert not file.endswith(f"/{name}") or old in text
            changed = text.replace(old, new) if file.endswith(f"/{name}") else text
            (tmp_path / file).write_text(changed)
        given = {"network": tmp_path, "storage_bus": 2, "day": "2020-03-01"} | settings
        chosen = None if reserves is None else CaseReserves(**dict(reserves))
        return read_case(CaseSettings(**given), False, reserves=chosen)

    return read


def test_a_folders_products_have_their_units_and_series_in_both_layouts(from_folder):
    case = from_folder(day="2020-03-02")
    spin, flex, fixed = case.reserves.requirements
    assert (spin.units, flex.units, fixed.units) == ((0,), (0, 1), (1, 2))
    assert [need.product.is_up for need in (spin, flex, fixed)] == [True, False, True]
    assert [offer.most_mw for offer in case.reserves.offers] == [50, 10, 300, 150, 9]
    assert (spin.mw - 200).tolist() == (flex.mw - 400).tolist() == list(HOURS)
    assert fixed.mw.tolist() == [7] * 24
    assert served_by(case) == ["Flex", "Fixed"]
    assert "eligible categories: Tidal" in " ".join(case.grid.notes)


def test_the_choice_of_products_leaves_the_requirements(from_folder):
    case = from_folder(reserves={"products": "Fixed"})
    assert served_by(case) == ["Fixed"]
    assert np.array_equal(case.conditions, from_folder().conditions)


def test_requirements_follow_the_horizon(from_folder):
    first, second, both = from_folder(), from_folder(day="2020-03-02"), from_folder(days=2)
    assert np.array_equal(first.followed_by(second).conditions, both.conditions)
    assert np.array_equal(both.over(range(24, 48)).conditions, second.conditions)
    assert from_folder(step_minutes=30).reserves.requirements[1].mw[:3].tolist() == [201, 201, 202]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("reserves.csv", ",Down", ",Both", "line 3: column 'Direction' holds 'Both'"),
        ("reserves.csv", "1,B,", "1,C,", "line 2: column 'Eligible Regions'.*areas B, A"),
        ("reserves.csv", "Fixed,", "Spin,", "line 4.*a name of its own"),
        ("reserves.csv", "60,7", "60,", "'Fixed' has no requirement"),
        ("reserves.csv", "Timeframe (sec)", "Minutes", "has no column 'Timeframe"),
        ("reserves.csv", "SubCategories", "Kinds", "has no column 'Eligible Device Sub"),
        ("flex.csv", ",205,", ",-5,", "flex.csv, line 2: column '5' holds '-5'"),
        ("flex.csv", ",205,", ",,", "flex.csv, line 2: column '5' holds ''"),
        ("flex.csv", "2020,3,1,", "2020,3,3,", "flex.csv has no rows for 2020-03-01"),
        ("spin.csv", "Spin", "Other", "spin.csv: has no column 'Spin'"),
    ],
)
def test_a_folders_bad_reserves_stop_only_a_run_that_uses_them(
    from_folder, name, old, new, message
):
    with pytest.raises(InputError, match=message):
        from_folder(name, old, new)
    assert not from_folder(name, old, new, reserves=None).reserve_channels


def test_settings_that_do_not_fit_a_folder_are_refused(from_folder):
    with pytest.raises(InputError, match=r"can sell none of reserves\.products.*Flex, Fixed"):
        from_folder(reserves={"products": "Spin"})
    with pytest.raises(InputError, match=r"Unset reserves\.zones"):
        from_folder(reserves={"zones": 1})
    with pytest.raises(InputError, match="has no reserve data"):
        from_folder("reserves.csv", FOLDER["SourceData/reserves.csv"].partition("\n")[2], "")


def test_rts_gmlc_has_its_seven_products():
    settings = CaseSettings(network="rts_gmlc", storage_bus=313, day="2020-01-01", price_cap=1000)
    case = read_case(settings, False, reserves=CaseReserves())
    first_mw = [need.mw[0] for need in case.reserves.requirements]
    assert first_mw == [29.551, 33.08, 37.489, 73, 61, 55, 54]
    assert served_by(case) == ["Spin_Up_R3", "Flex_Up", "Flex_Down", "Reg_Up", "Reg_Down"]
    units = case.grid.generators
    own = [offer.most_mw for offer in case.reserves.offers if units[offer.unit].name == "101_CT_1"]
    assert own == [30, 60, 60, 15, 15]
    assert not {"Nuclear", "Hydro"} & {units[offer.unit].fuel for offer in case.reserves.offers}
    assert "leaves load unserved before" in case.grid.notes[-1]
