"""What a run is about, what it takes for granted and what it leaves out, in words for the user."""

from datetime import date

from pricemaker.runtime.errors import listed
from pricemaker.runtime.events import Assumed
from pricemaker.runtime.settings import is_pandas
from pricemaker.scenarios.settings import NormalErrors
from pricemaker.storage.battery import Battery
from pricemaker.study.case_settings import is_synthetic
from pricemaker.study.inputs import Inputs
from pricemaker.study.settings import RunSettings

_STAND_INS = {"initial_soe": ("initial_mwh", "initial_from")}
_ESSENTIAL = (
    "energy_mwh",
    "power_mw",
    "charge_efficiency",
    "discharge_efficiency",
    "initial_soe",
    "min_soe",
    "max_soe",
    "final_soe",
    "wear_cost_per_mwh",
    "purchase_fee_per_mwh",
    "sale_fee_per_mwh",
)


def assumptions(
    settings: RunSettings, inputs: Inputs, spells: list[list[date]] | None = None
) -> Assumed:
    """Return the assumptions of a run on these inputs, or of a backtest's ``spells`` from them."""
    each = range(len(inputs.fleet.batteries))
    names = [f" at {inputs.locations[b]}" * (len(each) > 1) for b in each]
    texts = {"Delivery": _delivery(settings, inputs, spells)}
    for b, name in zip(each, names, strict=True):
        texts |= {
            f"Battery{name}": _battery(settings, inputs, b),
            f"Costs{name}": _costs(inputs, b),
        }
        texts[f"Site{name}"] = _site(settings, b)
    texts |= {"Defaults assumed": _defaults(settings), "Market": _market(settings, inputs)}
    texts |= {"Reserve": _reserve(settings, inputs), "Rivals": _rivals(settings, inputs)}
    texts |= {"Simulated": _simulated(settings), "Left out": _left_out(settings)}
    return Assumed({topic: text for topic, text in texts.items() if text})


def _delivery(settings: RunSettings, inputs: Inputs, spells: list[list[date]] | None) -> str:
    horizon = inputs.market.horizon
    if spells:
        days = listed((f"{spell[0]} to {spell[-1]}" for spell in spells), 6)
        return f"{days}. Each day is bid for from earlier days alone."
    when = f"{horizon.steps} steps of {horizon.step_minutes} minutes"
    when = f"{horizon.span}, in {when}." if horizon.starts else f"{when}, without a date."
    held = "prices" if settings.exchange and settings.exchange.prices is not None else "curves"
    if settings.bids_from_curves:
        return f"{when} The {held} are predicted from earlier days alone."
    if settings.uncertainty:
        return f"{when} The forecast has errors, from uncertainty={settings.uncertainty.name}."
    if settings.exchange:
        return (
            f"{when} Its {held} are published, so a bid that is made on them is hindsight. "
            "For a bid that can be submitted, add uncertainty=history."
        )
    return f"{when} The market is known in advance, without any forecast error."


def _battery(settings: RunSettings, inputs: Inputs, b: int) -> str:
    given, own = settings.batteries[b], inputs.fleet.batteries[b]
    out, into = own.ratings_mw
    power = f"{out:,.6g} MW" if out == into else f"{out:,.6g} MW out, {into:,.6g} MW in"
    origin = f", as the run in {given.initial_from} ended," * (given.initial_from is not None)
    end = "in any state" if own.final_mwh is None else f"with {own.final_mwh:,.6g} MWh"
    parts = [
        f"{power} and {own.energy_mwh:,.6g} MWh, with a round trip of "
        f"{own.charge_efficiency * own.discharge_efficiency:.0%}.",
        f"It starts with {own.start_mwh:,.6g} MWh{origin} and ends {end}.",
        f"It stays from {own.min_soe:.0%} to {own.max_soe:.0%} full."
        * ((own.min_soe, own.max_soe) != (0, 1)),
        f"It makes at most {own.max_cycles_per_day or 0:g} cycles a day."
        * bool(own.max_cycles_per_day),
        f"It loses {own.self_discharge_per_hour:.2%} an hour." * bool(own.self_discharge_per_hour),
        f"Limits by step come from {_named(given.limits)}." * (given.limits is not None),
    ]
    return " ".join(filter(None, parts))


def _costs(inputs: Inputs, b: int) -> str:
    own, unit = inputs.fleet.batteries[b], f"{inputs.market.money}/MWh"
    value = (
        f" Energy left at the end is valued at {own.final_value_per_mwh:,.6g} {unit}, "
        "which is not profit."
    )
    return (
        f"Fees of {own.purchase_fee_per_mwh:,.6g} on purchases and {own.sale_fee_per_mwh:,.6g} on "
        f"sales, and wear of {own.wear_cost_per_mwh:,.6g} {unit}."
    ) + value * bool(own.final_value_per_mwh)


def _site(settings: RunSettings, b: int) -> str:
    site = settings.sites[b]
    parts = [f"Generation from {_named(site.generation)} is taken as known, and may be curtailed."]
    limits = ("Export", site.export_mw), ("Import", site.import_mw)
    parts = parts * (site.generation is not None)
    return " ".join(
        parts + [f"{way} is limited to {mw:,.6g} MW." for way, mw in limits if mw is not None]
    )


def _defaults(settings: RunSettings) -> str:
    """Name the keys on which every profit rests, where they have their default value."""
    usual, batteries = Battery(), settings.batteries
    keys = [
        key
        for key in _ESSENTIAL
        if all(getattr(own, key) == getattr(usual, key) for own in batteries)
        and all(
            getattr(own, other) is None for own in batteries for other in _STAND_INS.get(key, ())
        )
    ]
    values = (f"{x:g}" if isinstance(x := getattr(usual, key), float) else x for key in keys)
    return " ".join(f"storage.{key}={value}" for key, value in zip(keys, values, strict=True))


def _market(settings: RunSettings, inputs: Inputs) -> str:
    day = inputs.market.horizon.first_day
    impact, case = "The bid moves the price.", settings.exchange
    if case and case.is_price_taker:
        impact = "The battery is a price taker: its bid for energy does not move the price."
    elif case and case.prices is not None:
        slope = case.price_slope
        rise = (
            f"the column {slope}"
            if isinstance(slope, str)
            else f"{slope:g} {inputs.market.money}/MWh"
        )
        impact = f"Each MW bought raises the price by {rise}, and each MW sold lowers it as much."
    text = f"{inputs.title.replace(f' on {day}', '', 1)}. {impact}"
    if not (settings.exchange and settings.bid.name == "offers"):
        return text
    cost = settings.bid.excess_cost_per_mwh
    cost_text = (
        "the range of that day's prices" if cost is None else f"{cost:,.6g} {inputs.market.money}"
    )
    return (
        f"{text} Each MWh that is awarded and not delivered costs {cost_text} on top of its price."
    )


def _simulated(settings: RunSettings) -> str:
    if not (case := settings.exchange):
        errors = " The forecast errors are drawn at random." * isinstance(
            settings.uncertainty, NormalErrors
        )
        return f"All prices, which come from a model of the market.{errors}"
    if is_synthetic(case.curves):
        return "The exchange itself, whose curves are synthetic."
    forecasts = " The forecasts are taken to be those known before each auction."
    basis = "added to real curves"
    if case.prices is not None:
        basis = "made at real prices" + ", moved by an assumed slope" * (not case.is_price_taker)
    return f"The battery's trades, which are {basis}." + forecasts * (case.forecasts is not None)


def _reserve(settings: RunSettings, inputs: Inputs) -> str:
    if (reserves := settings.reserves) is None:
        return ""
    backing = f"What it sells is backed for {reserves.backing_hours:g} h in every step."
    if not (settings.auction and inputs.auctions):
        names = dict.fromkeys(one.product.name for one in inputs.fleet.reserves if one.product)
        return f"The battery sells {listed(names)}, which is cleared with energy. {backing}"
    sold = listed(product.name for product in inputs.auctions.products)
    paid = "the marginal price" if settings.auction.pricing == "marginal" else "as bid"
    basis = "Its offers displace the dearest accepted bids."
    basis = "The award is taken as given." if settings.has_award else basis
    if max(inputs.fleet.batteries[0].ratings_mw) < (tick := settings.auction.tick_mw):
        return f"None, as the battery is smaller than reserves.tick_mw, which is {tick:g} MW."
    return (
        f"The battery sells {sold} in {len(inputs.auctions.blocks)} auctions a day, before energy, "
        f"and is paid {paid}. {basis} {backing}"
    )


def _rivals(settings: RunSettings, inputs: Inputs) -> str:
    if (rivals := settings.rivals) is None:
        return ""
    like = rivals.battery_like(inputs.fleet.batteries[0])
    where = f" at bus {listed(map(str, rivals.buses))}" * bool(rivals.buses)
    return (
        f"Other storage of {like.power_mw:,.6g} MW and {like.energy_mwh:,.6g} MWh{where}, with a "
        f"round trip of {like.charge_efficiency * like.discharge_efficiency:.0%}. "
        f"{rivals.behaviour} It is simulated, and comes on top of any in the market's data."
    )


def _left_out(settings: RunSettings) -> str:
    reserve = "The activation of reserve" if settings.reserves else "Reserves"
    blocks = ", block bids" * bool(settings.exchange)
    others = "generators'" if settings.rivals else "other bidders'"
    return f"{reserve}, intraday trade{blocks}, {others} reactions, fixed costs and taxes."


def _named(table: object) -> str:
    return "a DataFrame" if is_pandas(table) else str(table).replace("\\", "/").rsplit("/", 1)[-1]
