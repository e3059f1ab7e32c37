import pytest

from pricemaker import InputError
from tests.support import command, result_of, sloped_case, sloped_study

HEADER = "step,side,price,quantity_mw\n"


@pytest.fixture(scope="module")
def price(tmp_path_factory):
    folder = tmp_path_factory.mktemp("offers")
    study = sloped_study(folder, price_cap=100, price_floor=-10)

    def price(text):
        (folder / "offers.csv").write_text(text)
        return study.evaluate(folder / "offers.csv").profit

    return price


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,buy,20.005,1", "line 3.*off the tick"),
        ("1,buy,20,1.05", "line 3.*multiple of 0.1 MW"),
        ("1,buy,20,0", "line 3.*above 0"),
        ("1,buy,100.01,1", "line 3.*case.price_cap=100"),
        ("1,sell,-11,1", "line 3.*case.price_floor=-10"),
        ("3,buy,20,1", "line 3.*from 1 to 2"),
        ("1,hold,20,1", "line 3.*write buy or sell"),
        ("1,buy,,1", "line 3"),
        ("2,buy,30,1", r"line 3.*\(line 2\); keep every buy price below"),
        ("2,sell,31,50.1", "line 3.*add up to 60.1 MW"),
        ("\n".join(f"2,sell,{p},1" for p in range(31, 41)), "line 12.*more than 10 sell segments"),
    ],
)
def test_the_row_that_breaks_a_rule_is_named(price, rows, message):
    with pytest.raises(InputError, match=message):
        price(f"{HEADER}2,sell,30,10\n{rows}\n")


@pytest.mark.parametrize(
    ("text", "profit"),
    [
        (HEADER, 0),
        (HEADER + "2,sell,30,10\n", 380),
        ("Side;Step;Quantity [kW];Price\nSELL;2;10000;30,5\n", 380),
        (f"Monday\n{HEADER},,$/MWh,MW\n2,Sell,$30.00,6\n2,Sell,-$5.00,4\nTotal,,,10\n", 380),
        ("Period;Side;Offer Price [EUR/MWh];Volume [MW]\n2;sell;30,50 €;10\n", 380),
        (f"{HEADER}-,,$,-\n2,sell,(3.25),5\n2,sell,3.00-,5\n", 380),
        ("time,side,price,quantity_mw\n01:00,sell,($5.00),10\n", 380),
    ],
)
def test_what_a_file_earns(price, text, profit):
    assert price(text) == pytest.approx(profit, abs=1e-3)


def test_a_file_far_past_the_limit_of_segments_is_not_parsed(price, monkeypatch):
    monkeypatch.setattr("pricemaker.io.tables.text._split", None)
    with pytest.raises(InputError, match=r"more than 1,080 rows.*at most 10 segments"):
        price(HEADER + "1,buy,20,0.1\n" * 5000)


def test_the_command_prices_offers(tmp_path):
    (tmp_path / "offers.csv").write_text(HEADER + "2,sell,37,20\n")
    case = f"case.network={sloped_case(tmp_path)}", "case.storage_bus=2", "market=dc"
    given = "case.load_profile=[0.5,1.5]", "offers=offers.csv", "hydra.run.dir=out"
    done = command(tmp_path, *case, *given, script="scripts/evaluate.py")
    assert "keep to the rules" in done.stdout, done.stderr
    assert result_of(tmp_path / "out")["profit"] == pytest.approx(15 * 37, abs=0.01)
