import gzip
import shutil
import zipfile
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricemaker import InputError, Study
from pricemaker.exchange.curves import ResidualSupply
from pricemaker.io.exchanges import reader
from pricemaker.io.exchanges.staircases import from_orders
from tests.exchanges import (
    OMIE_ORDERS,
    hours,
    jepx_text,
    omie_text,
    orders_table,
    prices_of,
    read,
    written,
)

NAME = "spot_bid_curves_20240729.csv"
SYSTEM_PRICES = [10_000 + 10 * period for period in range(48)]
SPLITTING = "電力受渡日,商品コード,エリアグループ,分断エリア連番\n" + "".join(
    f"20240729,{n},システムプライス,\n20240729,{n},{'北海道・東北' if n < 4 else '東北・東京'},0\n"
    for n in range(1, 49)
)


@pytest.mark.parametrize(
    ("power_mw", "price"),
    [(-900, 10), (-300, 10), (-299.9, 5000), (0, 10_000), (50, 10_000), (50.1, 12_500)],
)
def test_jepx_clears_where_sales_cover_the_purchases_above_the_price(tmp_path, power_mw, price):
    exchange = read(written(tmp_path / NAME, jepx_text()))
    assert prices_of(exchange, power_mw)[0] == price
    assert np.isnan([prices_of(exchange, mw)[0] for mw in (-900.1, 1000.1)]).all()


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("cp932"),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: text.replace(",", ";").replace(".", ",").encode(),
        lambda text: text.replace("20240729", "2024/7/29").encode(),
        lambda text: text.replace("\n20240729,30,", "\n\n20240729,30,").encode(),
        lambda text: "\n".join(text.split("\n")[:1] + text.split("\n")[:0:-1]).encode(),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_a_file_reads_alike_however_it_was_saved(tmp_path, saved):
    (tmp_path / NAME).write_bytes(saved(jepx_text()))
    exchange = read(tmp_path)
    assert list(exchange.days) == [date(2024, 7, 29)]
    assert prices_of(exchange) == SYSTEM_PRICES


@pytest.mark.parametrize("form", ["zip", "xztar", "tar"])
def test_an_archive_reads_like_its_folder_and_other_files_are_named(tmp_path, form):
    for day in ("20240729", "20240730"):
        written(tmp_path / "in" / day[:6] / f"spot_bid_curves_{day}.csv", jepx_text(day))
    written(tmp_path / "in" / "notes.txt", "Downloaded in August.")
    archive = shutil.make_archive(tmp_path / "curves", form, tmp_path / "in")
    for exchange in (read(tmp_path / "in"), read(archive), read(tmp_path)):
        assert [prices_of(exchange, day=day) for day in (0, 1)] == [SYSTEM_PRICES] * 2
        assert "'notes.txt'" in exchange.notes[0]


def test_a_file_is_parsed_once_and_again_when_it_changes(tmp_path, monkeypatch):
    path, parsed, parse = written(tmp_path / "in" / NAME, jepx_text()), [], reader._parsed
    monkeypatch.setattr(reader, "_parsed", lambda *given: parsed.append(1) or parse(*given))
    assert prices_of(read(path, tmp_path / "cache", price_floor=9000), -400)[0] == 9000
    assert (prices_of(read(path, tmp_path / "cache")), len(parsed)) == (SYSTEM_PRICES, 1)
    written(path, jepx_text().replace(",1,10.00,", ",1,11.00,"))
    assert (prices_of(read(path, tmp_path / "cache"))[0], len(parsed)) == (11_000, 2)


def test_an_area_has_its_group_s_curve_and_is_told_where_it_has_none(tmp_path):
    written(tmp_path / NAME, jepx_text(groups=[0]))
    with pytest.raises(InputError, match=r"Add spot_splitting_areas_20240729\.csv"):
        read(tmp_path, zone="Tokyo")
    written(tmp_path / "spot_splitting_areas_20240729.csv", SPLITTING, "cp932")
    written(tmp_path / "spot_bid_curves_20240730.csv", jepx_text("20240730"))
    exchange = read(tmp_path, zone="tokyo")
    with pytest.raises(InputError, match=r"Add spot_splitting_areas_20240730\.csv"):
        exchange.curves_of(date(2024, 7, 30))
    assert prices_of(exchange) == SYSTEM_PRICES[:3] + [x + 1000 for x in SYSTEM_PRICES[3:]]
    (note,) = exchange.borrowing_note(list(exchange.days))
    assert note.startswith("Tokyo has no published curve in 3 of 48 periods (periods 1, 2, 3)")
    with pytest.raises(InputError, match=r"no area 'Osaka'.*system, Hokkaido"):
        read(tmp_path, zone="Osaka")


@pytest.mark.parametrize(
    ("kept", "message"),
    [
        (SPLITTING.index("20240729,41,"), "it is cut off, .* no areas for period 41"),
        (SPLITTING.rindex("20240729,48,"), "cut off .* no areas for group 0 of period 48"),
        (-5, "cut off .* no areas for group 0 of period 48"),
    ],
)
def test_splitting_areas_that_are_cut_off_are_refused(tmp_path, kept, message):
    written(tmp_path / NAME, jepx_text(groups=[0]))
    written(tmp_path / "spot_splitting_areas_20240729.csv", SPLITTING[:kept])
    with pytest.raises(InputError, match=message):
        read(tmp_path, zone="Tokyo")


@pytest.mark.parametrize("day", [None, "2024-07-30"])
def test_a_day_without_its_splitting_areas_is_not_taken_for_tomorrow(tmp_path, day):
    written(tmp_path / NAME, jepx_text(groups=[0]))
    written(tmp_path / "spot_splitting_areas_20240729.csv", SPLITTING)
    written(tmp_path / "spot_bid_curves_20240730.csv", jepx_text("20240730"))
    with pytest.raises(InputError, match=r"Add spot_splitting_areas_20240730\.csv"):
        Study(curves=tmp_path, zone="Tokyo", uncertainty="history", day=day)


def test_linked_folders_and_archives_within_archives_are_read(tmp_path):
    written(tmp_path / "july" / NAME, jepx_text())
    inner = shutil.make_archive(tmp_path / "inner", "gztar", tmp_path / "july")
    (folder := tmp_path / "in").mkdir()
    with zipfile.ZipFile(tmp_path / "outer.zip", "w") as outer:
        outer.write(inner, "2024/july.tar.gz")
        outer.writestr("more.csv.gz", gzip.compress(jepx_text("20240730").encode()))
    assert len(read(tmp_path / "outer.zip").days) == 2
    (folder / "linked").symlink_to(tmp_path / "july")
    (folder / "circle").symlink_to(folder)
    assert prices_of(read(folder)) == SYSTEM_PRICES
    (folder / "lost").symlink_to(tmp_path / "unmounted")
    with pytest.raises(InputError, match="lost: is a link to nothing"):
        read(folder)


def test_an_archive_that_is_packed_again_and_again_is_refused(tmp_path):
    data = jepx_text().encode()
    for _ in range(6):
        data = gzip.compress(data)
    (tmp_path / "deep.gz").write_bytes(data)
    with pytest.raises(InputError, match="lies in over 4 archives"):
        read(tmp_path)


def lines_of(text, end):
    return "\n".join(text.split("\n")[:end]) + "\n"


@pytest.mark.parametrize(
    ("damaged", "message"),
    [
        (lambda text: lines_of(text, 1 + 7 * 40), "line 281: it is cut off.*period 41"),
        (lambda text: lines_of(text, -3), "line 335: it is cut off.*period 48"),
        (lambda text: text[:-13], "line 337: .* is empty"),
        (lambda text: text[:30], "holds no rows"),
        (lambda t: t.replace("30,10.29,800.0", "30,10.29,650.0"), "line 208: .* not monotone.*207"),
        (lambda t: t.replace("12.79,1000.0,750", "12.79,1000.0,850"), "line 209: .*purchases rise"),
        (lambda t: t.replace("30,10.29,800.0", "30,10.29,8OO"), "line 208: .*not a number"),
        (lambda t: t.replace("30,10.29,800.0", "30,10.29,inf"), "line 208: .*not a number"),
        (lambda t: t.replace("20240729,48,", "20240729,49,"), "48 periods, and this is number 49"),
    ],
)
def test_a_damaged_file_is_named_with_its_line(tmp_path, damaged, message):
    written(tmp_path / NAME, damaged(jepx_text()))
    with pytest.raises(InputError, match=f"{NAME}.*{message}"):
        read(tmp_path)


def test_a_cut_archive_two_versions_of_a_day_and_two_exchanges_are_refused(tmp_path):
    written(tmp_path / "in" / NAME, jepx_text())
    archive = tmp_path / shutil.make_archive(tmp_path / "curves", "xztar", tmp_path / "in")
    archive.write_bytes(archive.read_bytes()[:-300])
    with pytest.raises(InputError, match=r"curves\.tar\.xz: is cut off"):
        read(archive)
    other = written(tmp_path / "in" / "copy.csv", jepx_text().replace(",2,10.01,", ",2,10.02,"))
    with pytest.raises(InputError, match="different curves for period 2 of 2024-07-29"):
        read(tmp_path / "in")
    written(other, omie_text(), "latin-1")
    with pytest.raises(InputError, match="JEPX in JPY and of OMIE in EUR"):
        read(tmp_path / "in")


def test_omie_leaves_out_the_sales_that_were_withdrawn(tmp_path):
    exchange = read(written(tmp_path / "day.1", omie_text(), "latin-1"))
    found = [prices_of(exchange, mw)[5] for mw in (-401, -200, 0, 1, 300)]
    assert found == [10, 30, 45, 60.5, 60.5]
    rules = exchange.days[date(2020, 1, 15)].rules
    assert (rules.currency, rules.floor, rules.cap) == ("EUR", 0, 180.3)


def test_a_purchase_that_omie_matches_in_part_sets_the_price(tmp_path):
    orders = [*OMIE_ORDERS[:6], ("C", "100,0", "50,00", "O"), *OMIE_ORDERS[6:-1]]
    orders += [("V", "240,0", "45,00", "C"), ("C", "40,0", "50,00", "C")]
    exchange = read(written(tmp_path / "day.1", omie_text(orders=orders), "latin-1"))
    assert [prices_of(exchange, mw)[0] for mw in (-61, 0, 40, 41)] == [45, 50, 50, 60.5]


def omie_prices(tmp_path, orders, powers_mw, day="15/01/2020", **case):
    """Orders are (side, MW, price, flag), and may end in their type."""
    rows = [(side, f"{mw},0", f"{price},00", *rest) for side, mw, price, *rest in orders]
    text = omie_text(day, orders=rows, zone=case.get("zone", "MI"))
    if len(orders[0]) > 4:
        text = text.replace("Casada (C);", "Casada (C);Tipología de Oferta;")
    exchange = read(written(tmp_path / "day.1", text, "latin-1"), **case)
    return [prices_of(exchange, mw)[0] for mw in powers_mw]


BOUGHT = ("C", 900, 170, "O"), ("C", 900, 170, "C")


def test_the_unmatched_rest_of_omie_s_marginal_sale_can_be_bought(tmp_path):
    orders = *BOUGHT, ("V", 1200, 35, "O"), ("V", 400, 90, "O"), ("V", 900, 35, "C")
    assert omie_prices(tmp_path, orders, (0, 300, 301)) == [35, 35, 90]


def test_only_the_matched_volume_of_omie_s_blocks_counts_and_it_is_fixed(tmp_path):
    simple = *BOUGHT, ("V", 800, 35, "O"), ("V", 400, 90, "O"), ("V", 700, 35, "C")
    blocks = ("V", 200, 120, "O"), ("V", 500, 50, "O"), ("V", 200, 120, "C")
    orders = [(*one, "S") for one in simple] + [(*one, "C01") for one in blocks]
    assert omie_prices(tmp_path, orders, (-600, 0, 100, 101), "10/06/2025") == [35, 35, 35, 90]


def test_a_sale_that_is_matched_above_a_matched_purchase_is_a_block(tmp_path):
    orders = [*BOUGHT, ("V", 900, 35, "O"), ("V", 850, 35, "C")]
    orders += [(*one, flag) for one in (("C", 50, 40), ("V", 100, 120)) for flag in "OC"]
    assert omie_prices(tmp_path, orders, (0, 50, 51)) == [35, 35, 40]


@pytest.mark.parametrize("sold_mw", [600, 1100])
def test_a_country_s_exports_and_imports_stay_as_they_were(tmp_path, sold_mw):
    orders = [*BOUGHT, ("V", 500, 10, "O"), ("V", 500, 10, "C"), ("V", 400, 90, "O")]
    orders += [("V", 700, 35, "O"), ("V", sold_mw - 500, 35, "C")]
    left_mw = 1200 - sold_mw
    assert omie_prices(tmp_path, orders, (0, left_mw, left_mw + 1), zone="PT") == [35, 35, 90]


def test_a_published_price_is_never_clamped(tmp_path):
    orders = *BOUGHT, ("V", 1200, -750, "O"), ("V", 900, -750, "C")
    assert omie_prices(tmp_path, orders, [0], "10/06/2025") == [-750]
    with pytest.raises(InputError, match=r"cleared at -750, below case\.price_floor=-500"):
        omie_prices(tmp_path, orders, [0], price_floor=-500)
    with pytest.raises(InputError, match=r"00:00 cleared at 40, above case\.price_cap=4\. .* MWh"):
        read(orders_table(hours()), price_cap=4)


def test_omie_s_correction_of_a_day_replaces_it(tmp_path):
    for version, price in ((1, "45,"), (2, "47,")):
        text = omie_text().replace("45,", price)
        written(tmp_path / f"curva_pbc_20200115.{version}", text, "latin-1")
    assert prices_of(exchange := read(tmp_path))[0] == 47
    assert "later version, and are left out: 'curva_pbc_20200115.1'" in exchange.notes[0]


def test_omie_s_old_files_are_in_cents_and_may_hold_one_hour(tmp_path):
    cents = [
        (s, mw, f"{float(p.replace(',', '.')) / 10:.3f}".replace(".", ","), f)
        for s, mw, p, f in OMIE_ORDERS
    ]
    path = written(tmp_path / "hour.txt", omie_text("02/01/2009", [3], orders=cents), "latin-1")
    exchange = read(path)
    assert (prices_of(exchange), exchange.days[date(2009, 1, 2)].minutes) == ([45], [120])


@pytest.mark.parametrize(
    ("day", "periods", "minutes"),
    [
        ("29/03/2020", range(1, 24), [0, 60, 180, 240]),
        ("25/10/2020", range(1, 26), [0, 60, 120, 120]),
        ("02/10/2025", [f"H{h}Q{q}" for h in range(1, 25) for q in (1, 2, 3, 4)], [0, 15, 30, 45]),
    ],
)
def test_omie_has_short_and_long_days_and_quarter_hours(tmp_path, day, periods, minutes):
    text = omie_text(day, periods)
    if len(periods) > 25:
        text = text.replace("Hora;", "Periodo;").replace("Energía", "Potencia")
    (curves,) = read(written(tmp_path / "day.1", text, "latin-1")).days.values()
    assert (len(curves.periods), curves.minutes[:4]) == (len(periods), minutes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (omie_text(periods=range(1, 24)), "line 210: it is cut off.*period 24"),
        (lines_of(omie_text(), -3), "line 218: it is cut off.*1000.0 MW .* and 800.0 MW"),
        (omie_text(zone="FR"), "line 4: 'Pais' holds 'FR'"),
    ],
)
def test_a_damaged_file_of_omie_is_named_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(written(tmp_path / "day.1", text, "latin-1"))


def test_a_split_iberian_market_has_a_curve_for_each_country(tmp_path):
    dearer = [(s, mw, p.replace("45,", "55,"), f) for s, mw, p, f in OMIE_ORDERS]
    portugal = omie_text(periods=[1], zone="PT", orders=dearer).split("\r\n", 3)[3]
    text = (
        omie_text().replace("\n1;15/01/2020;MI", "\n1;15/01/2020;ES").removesuffix(";;;;;;;;\r\n")
    )
    path = written(tmp_path / "day.1", text + portugal, "latin-1")
    assert prices_of(read(path, zone="ES"))[:2] == [45, 45]
    assert prices_of(exchange := read(path, zone="Portugal"))[:2] == [55, 45]
    assert not exchange.borrowing_note(list(exchange.days))
    with pytest.raises(InputError, match=r"2020-01-15, in period 1\. Set case\.zone to ES or PT"):
        read(path)


def test_plain_orders_and_cumulative_curves_agree(tmp_path):
    steps = [(20 + 10 * n, 40 * (n + 1), 100) for n in range(6)] + [(500, 240, 100)]
    rows = [
        f"31.01.2024;{h};{p / 10};{s * 1000};{b * 1000}" for h in range(1, 25) for p, s, b in steps
    ]
    header = "Date;Hour;Price (EUR ct/kWh);Supply (kW);Demand (kW)"
    curves = read(written(tmp_path / "curves.csv", "\n".join([header, *rows])))
    orders = read(orders_table(hours("2024-01-31")))
    for mw, price in ((-60, 20), (0, 40), (20, 40), (21, 50), (141, 500)):
        assert prices_of(curves, mw) == prices_of(orders, mw) == [price] * 24
    assert curves.days[date(2024, 1, 31)].rules.currency == "EUR"


def test_a_plain_table_has_its_clock_changes_and_zones():
    for day, count in (("2024-03-31", 23), ("2024-10-27", 25)):
        table = orders_table(times := hours(day, zone="Europe/Berlin"), np.arange(count))
        assert prices_of(read(table)) == list(np.arange(count) + 20)
    both = pd.concat([table.assign(zone="north"), orders_table(times, 70).assign(zone="south")])
    assert prices_of(read(both, zone="South")) == [90] * 25
    with pytest.raises(InputError, match=r"Set case\.zone to: north, south"):
        read(both)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        (lambda t: t.iloc[:-14], "no value for 2024-01-01 22:00, 23:00"),
        (lambda t: t.iloc[:-6], "line 163: the period that ends on this line has nothing to sell"),
        (lambda t: t.replace("buy", "hold"), "line 2: the side is 'hold'"),
        (lambda t: t.assign(quantity_mw=-t["quantity_mw"]), "line 2: a quantity is negative"),
        (lambda t: t.drop(columns="time"), "give each row a time"),
        (lambda t: t.drop(columns="side"), "has the columns 'time', 'price_eur', 'quantity_mw'"),
    ],
)
def test_a_wrong_plain_table_names_its_fault(changed, message):
    with pytest.raises(InputError, match=message):
        read(changed(orders_table(hours())))


def test_the_price_impact_can_be_scaled():
    exchange = read(orders_table(hours()), price_impact=0.6)
    assert [prices_of(exchange, mw)[0] for mw in (-60, 0, 21)] == pytest.approx([28, 40, 46])


ORDERS = st.lists(st.tuples(st.integers(-3, 9), st.integers(1, 20)), min_size=1, max_size=8)


@given(ORDERS, ORDERS, st.floats(0, 1))
def test_a_curve_gives_the_price_that_the_clearing_rule_does(sales, purchases, share):
    rows = [(p, mw, 0) for p, mw in sales] + [(p, 0, mw) for p, mw in purchases]
    found = from_orders(np.zeros(len(rows), dtype=int), *np.array(rows, dtype=float).T)
    curve = ResidualSupply(*found["points"])
    power_mw = round(np.interp(share, [0, 1], curve.power_mw[[0, -1]]))
    wanted = min(
        price
        for price, _, _ in rows
        if sum(mw for p, mw in sales if p <= price) - power_mw
        >= sum(mw for p, mw in purchases if p > price)
    )
    assert curve(np.array(power_mw)) == wanted
