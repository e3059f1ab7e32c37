"""The accepted bids of reserve auctions and a user's award, in files of each layout."""

import zipfile
from datetime import date

import numpy as np
import pandas as pd
import pytest

from pricemaker import InputError
from pricemaker.grid.reserves import Product
from pricemaker.grid.time_axis import named_zone
from pricemaker.io.exchanges.synthetic import synthetic_bids, synthetic_tables
from pricemaker.io.reserve_bids.award import read_award
from pricemaker.io.reserve_bids.reader import read_auctions
from pricemaker.io.tables import large_workbook
from pricemaker.io.tables.source import Source
from pricemaker.runtime.store import Store
from pricemaker.study.case_settings import ExchangeSettings
from pricemaker.study.exchange import auctions_of, exchange_of
from pricemaker.study.reserve_settings import AuctionReserves

NAMES = [f"{way}_{hours}" for way in ("POS", "NEG") for hours in ("00_12", "12_24")]
DAYS, PRICE = [date(2024, 1, day) for day in (14, 15, 16)], "CAPACITY_PRICE_[(EUR/MW)/h]"


def read(given, zone=None, cache=None):
    return read_auctions(given, Source, cache or Store(None), named_zone(zone))


def bids(seed=0):
    rng = np.random.default_rng(seed)
    rows = [
        (day, name, rng.integers(1, 60) / 4, rng.integers(1, 9))
        for day in DAYS
        for name in NAMES
        for _ in range(5)
    ]
    return pd.DataFrame(rows, columns=["day", "product", "price", "quantity_mw"])


def published(table):
    own = {
        "DATE_FROM": table["day"],
        "DATE_TO": table["day"],
        "TYPE_OF_RESERVES": "aFRR",
        "PRODUCT": table["product"],
        PRICE: table["price"],
        "OFFERED_CAPACITY_[MW]": table["quantity_mw"] + 2,
        "ALLOCATED_CAPACITY_[MW]": table["quantity_mw"],
        "COUNTRY": "DE",
        "NOTE": None,
    }
    abroad = pd.DataFrame(own | {"COUNTRY": "AT", PRICE: 999.0})
    return pd.concat([abroad[:7], pd.DataFrame(own)], ignore_index=True)


def check(found, table):
    """Each auction has the price of each of the table's MW, from the dearest down."""
    assert list(found.days) == DAYS
    for day in DAYS:
        for name, order in zip(NAMES, found.days[day], strict=True):
            own = table[(table["day"] == day) & (table["product"] == name)]
            each = sorted(own["price"].repeat(own["quantity_mw"]), reverse=True)
            np.testing.assert_array_equal(order.at(np.arange(1, len(each) + 2)), [*each, np.nan])


@pytest.mark.parametrize("large_bytes", [0, 10**6])
def test_published_lists_are_read_from_their_archives(tmp_path, monkeypatch, large_bytes):
    monkeypatch.setattr(large_workbook, "_LARGE_BYTES", large_bytes)
    (folder := tmp_path / "afrr").mkdir()
    (folder / "notes.txt").write_text("From regelleistung.net")
    for name, part in (("first", bids()[:40]), ("overlapping", bids()[20:])):
        published(part).to_excel(tmp_path / "list.xlsx", index=False)
        with zipfile.ZipFile(folder / f"{name}.xlsx.zip", "w") as archive:
            archive.write(tmp_path / "list.xlsx", f"RESULT_LIST_ANONYM_{name}.xlsx")
    for _ in range(2):
        check(found := read(folder, cache=Store(tmp_path / "cache")), bids())
    assert found.products == (Product("POS", True), Product("NEG", False))
    assert found.blocks[1] == ("POS_12_24", Product("POS", True), 720, 1440)
    assert found.currency == "EUR"
    assert any("notes.txt" in note for note in found.notes)


def with_times(table, form):
    way, start, end = (table["product"].str.split("_").str[n] for n in range(3))
    way, rest = way.map({"POS": "up", "NEG": "down"}), table.drop(columns="product")
    if form == "names":
        return table.assign(product=way + "_" + start + "_" + end)
    if form == "hours":
        return rest.assign(direction=way, start_hour=start.astype(int), end_hour=end.astype(int))
    if form == "clocks":
        return rest.assign(product=way, start=start + ":00", end=end.replace("24", "00") + ":00")
    midnight = pd.to_datetime(rest.pop("day")).dt.tz_localize("Europe/Berlin").dt.tz_convert("UTC")
    start, end = (midnight + pd.to_timedelta(own.astype(int), "h") for own in (start, end))
    return rest.assign(product="aFRR", direction=way, start=start, end=end)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", ["names", "hours", "clocks", "utc"])
def test_a_plain_table_is_read_in_any_order_and_form(form, seed):
    shuffled = with_times(bids(seed), form).sample(frac=1, random_state=seed)
    check(found := read(shuffled, "Europe/Berlin"), bids(seed))
    assert found.blocks[1].name == "aFRR_" * (form == "utc") + "up_12_24"


@pytest.mark.parametrize(("first", "at_two"), [("2024-03-30", 25), ("2024-10-26", 26)])
def test_hourly_auctions_keep_their_blocks_when_clocks_change(first, at_two):
    last = pd.Timestamp(first) + pd.Timedelta(days=2)
    edges = pd.date_range(first, last, freq="h", tz="Europe/Berlin")
    table = pd.DataFrame({"start": edges[:-1], "end": edges[1:], "direction": "up", "mw": 5})
    found = read(table.assign(**{"price (EUR/MW)": range(len(table))}), "Europe/Berlin")
    prices = [order.average for order in found.days[max(found.days)]]
    assert (len(prices), prices[2], prices[-1]) == (24, at_two, len(table) - 1)


def changed(table, column, value, row=30):
    return table.assign(**{column: table[column].where(table.index != row, value)})


def test_another_spelling_is_the_same_block():
    check(read(changed(bids(), "product", "neg_0_12")), bids())


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (bids().drop(range(25, 30)), "2024-01-15 has no accepted bid for POS_12_24"),
        (changed(bids(), "product", "NEGPOS_00_12"), "line 32: the product 'NEGPOS_00_12' is unk"),
        (changed(bids(), "product", "POS"), "the product 'POS' is unknown"),
        (changed(bids(), "product", "POS_00_05"), "'POS_00_05' on 2024-01-15 overlaps 'POS_00_12'"),
        (changed(bids(), "product", "fast_up_00_12"), "'fast_up_00_12' on 2024-01-15 is unknown"),
        (changed(bids(), "product", "POS_23_03"), "does not lie within one day"),
        (changed(bids(), "quantity_mw", -4), "line 32: -4 MW"),
        (pd.concat([bids(), bids()[20:40]]), "each bid for .* on 2024-01-15 comes twice"),
        (bids().rename(columns={"quantity_mw": "quantity_kw"}), "'quantity_kw' is in another unit"),
        (bids().rename(columns={"price": "price ct/MW/h"}), "another unit"),
        (bids().rename(columns={"price": "price EUR/kW/h"}), "another unit"),
        (bids().assign(accepted=[True, False] * 30), "'accepted' holds 'True', 'False'"),
        (published(bids()).rename(columns={PRICE: "CAPACITY_PRICE_[EUR/MW]"}), "EUR/MW]' is in"),
        (published(bids()).rename(columns={PRICE: "ENERGY_PRICE_[EUR/MWh]"}), "EUR/MWh]' is in"),
        (changed(published(bids()), "TYPE_OF_RESERVES", "mFRR"), "holds 'aFRR', 'mFRR'"),
        (changed(published(bids()), "DATE_TO", date(2024, 1, 21)), "line 32"),
        (published(bids()[:15]), "no accepted bid for NEG_12_24 on 2024-01-14"),
        (bids().assign(unit="EUR/kW/h"), "'EUR/kW/h' is in another unit"),
        (bids().drop(columns="price"), "Bids need"),
    ],
)
def test_a_flawed_table_is_refused_by_name(table, message):
    with pytest.raises(InputError, match=message):
        read(table)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (published(bids(1)), "'a.csv' and 'b.csv' have different bids for"),
        (published(bids()).assign(TYPE_OF_RESERVES="mFRR"), "aFRR in 'a.csv' and mFRR in 'b.csv'"),
    ],
)
def test_files_that_disagree_are_refused(tmp_path, other, message):
    published(bids()).to_csv(tmp_path / "a.csv", index=False)
    other.to_csv(tmp_path / "b.csv", index=False)
    with pytest.raises(InputError, match=message):
        read(tmp_path)


def test_an_award_is_read_and_checked(tmp_path):
    blocks, path = read(bids()).blocks, tmp_path / "award.csv"

    def award(*rows):
        path.write_text("\n".join(["day,product,price,quantity_mw", *rows]))
        return read_award(path, Source, blocks, date(2024, 2, 1))

    assert award() == read_award(bids()[:0], Source, blocks, DAYS[0]) == []
    assert award("02/01/2024,neg_00_12,7.5,20", "02/01/2024,POS_00_12,3,0") == [(2, 7.5, 20)]
    for row, message in (
        ("2024-02-02,POS_00_12,3,1", "line 2: the award is for 2024-02-02"),
        ("2024-02-01,POS_00_04,3,1", "'POS_00_04' is unknown; use one of POS_00_12"),
        ("2024-02-01,POS_00_12,3,-1", "has -1 MW"),
    ):
        with pytest.raises(InputError, match=message):
            award(row)


def auctions(currency="EUR", **keys):
    prices = pd.Series(1.5, pd.date_range("2024-01-14", periods=24, freq="h"), name="price")
    case = ExchangeSettings(prices=prices, currency=currency)
    return auctions_of(case, AuctionReserves(**keys), exchange_of(case, Store(None)), Store(None))


def test_the_settings_choose_products_and_must_fit_the_exchange():
    found = auctions(bids=bids(), products=["neg", "POS_12_24"])
    assert [block.name for block in found.blocks] == NAMES[1:]
    assert found.days[DAYS[0]][0].average == read(bids()).days[DAYS[0]][1].average
    for keys, message in (
        ({"bids": bids(), "products": "FCR"}, "'FCR'. Choose from: POS, NEG, POS_00_12"),
        ({"bids": published(bids()), "currency": "GBP"}, "bids are in EUR, and .* in GBP"),
        ({}, "Set reserves.bids"),
    ):
        with pytest.raises(InputError, match=message):
            auctions(**keys)


def test_the_synthetic_auctions_follow_the_sun():
    found, forecasts = read(synthetic_bids()), synthetic_tables()[1]
    assert {order.depth_mw[-1] for day in found.days.values() for order in day} == {300}
    noon = [block.name for block in found.blocks].index("NEG_12_16")
    prices = [day[noon].average for day in found.days.values()]
    assert np.corrcoef(prices, forecasts["solar_mw"][13:-24:24])[0, 1] > 0.6
