"""Check a given schedule or offers, and price them on the real market."""

import time
from typing import Any

from pricemaker.arrays import Array
from pricemaker.errors import InputError, NotConverged
from pricemaker.offers.book import Offers
from pricemaker.runs.content import Content
from pricemaker.scheme.oracle import Oracle
from pricemaker.study.findings import Findings, StorageFindings, tabulate
from pricemaker.study.given_bids import read_bid
from pricemaker.study.impact import impact_of
from pricemaker.study.inputs import Inputs
from pricemaker.study.prospects import market_of, outlook_of, risk_of, sets_of
from pricemaker.study.settings import RunSettings
from pricemaker.study.trial_findings import put_to_test
from pricemaker.workspace import Workspace


def evaluate(
    settings: RunSettings,
    inputs: Inputs,
    given: Any,
    workspace: Workspace,
    decimal: str | None = None,
    offers: bool = False,
) -> Content:
    """``given`` is a file, a DataFrame with a file's columns, or net MW, charging positive."""
    started = time.perf_counter()
    bid, remarks = read_bid(inputs, given, decimal, offers)
    if isinstance(bid, Offers) or settings.uncertainty:
        content, notes = _in_scenarios(settings, inputs, bid, workspace)
    else:
        content, notes = _under_forecast(inputs, bid)
    return content.closed([*inputs.notes, *remarks, *notes], time.perf_counter() - started)


def _in_scenarios(
    settings: RunSettings, inputs: Inputs, bid: Array | Offers, workspace: Workspace
) -> tuple[Content, list[str]]:
    """On those that test a run of the same settings."""
    sets = sets_of(settings, market_of(inputs).case, isinstance(bid, Offers))
    outlook = outlook_of(settings, inputs, workspace)
    findings = put_to_test(outlook, inputs, sets, bid, risk_of(settings))
    if not (settings.uncertainty or findings.trial.cleared.all()):
        raise InputError(
            "The market does not clear with these offers, so they have no profit. "
            "Offer to buy what storage.min_soe needs."
        )
    return findings.tabulate(), [*sets.notes, *findings.notes(), *outlook.notes()]


def _under_forecast(inputs: Inputs, decision: Array) -> tuple[Content, list[str]]:
    market, workspace = inputs.market, Workspace()
    market.prepare(workspace.pool)
    oracle = Oracle(inputs.fleet, market, workspace)
    oracle.verify(decision[None], "Pricing")
    if oracle.failures:
        raise NotConverged(oracle.failures[0])
    if (answer := oracle.best) is None:
        raise InputError(f"{market.why_not(decision)}. So it has no profit; lower the power.")
    impact, idle_prices = impact_of(market, answer, {}), market.respond(0 * decision)
    assert idle_prices is not None
    storage = StorageFindings(inputs, idle_prices, impact)
    findings = Findings(inputs.title, "evaluate", answer, storage=storage)
    return tabulate(findings), list(impact.notes() if impact else ())
