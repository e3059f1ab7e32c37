"""Plain words for those who read a report: its answer, sums of money, and the names of things."""

from math import floor, log10

from pricemaker.reporting.run_result import FORESIGHT, INDEX_CLAIMS, RunResult

HOURS_A_YEAR = 8760
_NAMES = {
    "scheme": "Neural surrogate",
    "evaluate": "Your bid",
    "exact": "Exact optimum",
    "uncoupled": "Each step on its own",
    "price_taker": "Ignoring the price impact",
    "ignoring_rivals": "Ignoring the rivals",
    "best_responses": "Best responses to the rivals",
    "competitive": "Least cost for the market",
    "deterministic": "Schedule for the forecast alone",
    "scenario_schedule": "Schedule for all scenarios",
    "recent_days": "Bid from recent days",
    "network": "Bid from the neural forecast",
    "energy_only": "Energy alone",
    "linear": "Linear forecast",
    INDEX_CLAIMS: "What a revenue index claims",
    "mw": "MW",
    "offers": "Price-dependent offers",
    FORESIGHT: "Perfect foresight",
    "dc_bilevel": "Bilevel DC model",
    "single_level_ac": "Single-level AC model",
    "gradient": "Gradient search",
    "without_battery": "Site without the battery",
    "excess": "Trading back",
    "miss_charge": "Missed final state",
    "net_mw": "Net purchase, MW",
    "soe_mwh": "Stored, MWh",
}
_UNITS = {"mw": "MW", "mwh": "MWh", "kwh": "kWh", "kw": "kW"}


def plain(name: str) -> str:
    """Return the name of a strategy, an account or a column in plain words.

    >>> [plain(name) for name in ("price_taker", "charge_mw_2", "price_jpy_per_kwh")]
    ['Ignoring the price impact', 'Charge, MW 2', 'Price, JPY/kWh']
    """
    if name in _NAMES:
        return _NAMES[name]
    first, *rest = name.split("_")
    if first == "price" and rest[-2:-1] == ["per"]:
        return f"Price, {''.join(rest[:-2]).upper()}/{_UNITS[rest[-1]]}"
    tail = (f", {_UNITS[word]}" if word in _UNITS else f" {word}" for word in rest)
    return _NAMES.get(first, first).capitalize() + "".join(tail)


def spoken(amount: float | None) -> str:
    """Round a sum of money as people say it.

    >>> [spoken(x) for x in (23_167_687, 89_402, 5522.01, -12.345, 999_900)]
    ['23.2 million', '89,400', '5,522', '-12.35', '1 million']
    """
    if amount is None:
        return "-"
    if abs(amount) < 10_000:
        return format(amount, "z,.0f" if abs(amount) >= 100 or abs(amount) < 0.005 else "z,.2f")
    amount = round(amount, 2 - floor(log10(abs(amount))))
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if abs(amount) >= size:
            return f"{amount / size:,g} {word}"
    return f"{amount:,.0f}"


def duration(hours: float) -> str:
    """Return the words for how long a profit takes to earn."""
    return f"in {hours:g} hours" if hours < 47 else f"in {round(hours / 24)} days"


def answer_of(result: RunResult) -> str:
    """Return what the plant earns, over which period and in a year, in a sentence or two."""
    summary, money = result.summary, result.money
    who = "site" if "battery_value" in summary else "battery"
    who = "fleet" if len(summary["batteries"]) > 1 else who
    profit = summary["profit"] if result.is_verified else summary["expected_profit"]
    verb = "earns" if result.is_verified else "is expected to earn"
    verb = "would have earned" if "days" in summary else verb
    mean = " on average" * bool(
        result.is_verified and result.is_uncertain and result.qualifier and "days" not in summary
    )
    text = f"The {who} {verb} {spoken(profit)} {money}{mean}"
    if period := summary.get("period"):
        hours, start = period["hours"], period.get("start", "")[:10]
        when = duration(hours)
        when = (
            f"on {start}" if start and 23 <= hours <= 25 else when + f" from {start}" * bool(start)
        )
        year = spoken(profit * HOURS_A_YEAR / hours)
        text += f" {when}" + f", which would be {year} {money} in a year of such days" * (
            hours != HOURS_A_YEAR
        )
    if "battery_value" in summary:
        text += (
            f". Of the {spoken(profit)} {money}, storage adds {spoken(summary['battery_value'])}"
        )
    if not summary.get("equilibrium", {}).get("found", True):
        text += ". That is one round of many, as no equilibrium with the rivals was found"
    return text + "."


def reserve_outcome(result: RunResult) -> str:
    """Return what has become of the offers to reserve auctions, in a few sentences."""
    facts, money, parts = result.summary["reserves"], result.money, []
    if "expected_income" in facts:
        ends = facts["expected_range"]
        parts.append(
            f"The reserve offers are expected to earn {spoken(facts['expected_income'])} {money}"
            + (
                f", and {' to '.join(map(spoken, ends))} with the errors of most earlier days."
                if ends
                else "."
            )
        )
    if "reserves" in result.tables:
        share = facts.get("share_won")
        won = "" if share is None else f", for {share:.0%} of the MW offered"
        parts.append(f"Reserve pays {spoken(result.summary['accounts']['reserves'])} {money}{won}.")
    if best := facts.get("optimum_off_the_tick"):
        parts.append(f"If energy had no quantity tick, the optimum would be {best:,.0f} {money}.")
    if claim := facts.get(f"{INDEX_CLAIMS}_per_mw_day"):
        parts.append(
            "A revenue index, which sells every MW both ways at the average price, would claim "
            f"{spoken(claim)} {money} for each MW and day."
        )
    return " ".join(parts)
