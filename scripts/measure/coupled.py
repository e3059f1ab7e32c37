"""Profit against clearings on markets that price curves cannot solve."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from measure.runs import solve_side_by_side, span, table
from pricemaker import (
    AcRampingMarket,
    Battery,
    DcRampingMarket,
    Scheme,
    UnitCommitmentMarket,
)
from pricemaker.reporting.figures.style import png

Summary = dict[str, Any]
_PJM = {"network": "5_pjm", "storage_bus": 2, "market": AcRampingMarket(ramp_fraction=0.12)}
TUNED: dict[str, tuple[int, dict[str, Any]]] = {  # the budget of clearings, and the study
    "73_ieee_rts": (
        100,
        {
            "network": "73_ieee_rts",
            "storage_bus": 101,
            "line_rating_scale": 0.85,
            "market": AcRampingMarket(ramp_fraction=0.2),
        },
    ),
    "5_pjm": (150, _PJM),
    "5_pjm fleet": (250, _PJM | {"storage_bus": [2, 4]}),
    "4_commitment": (
        300,
        {"network": "4_commitment", "storage_bus": 4, "market": "unit_commitment"},
    ),
}
UNSEEN: dict[str, tuple[int, dict[str, Any]]] = {
    name: (
        150,
        {
            "network": name,
            "storage_bus": bus,
            "battery": Battery(energy_mwh=energy, power_mw=power),
            "market": AcRampingMarket(ramp_fraction=fraction),
        },
    )
    for name, bus, energy, power, fraction in (
        ("14_ieee", 14, 40, 20, 0.1),
        ("24_ieee_rts", 6, 200, 80, 0.15),
        ("39_epri", 16, 400, 150, 0.12),
    )
}
UNSEEN["rts_gmlc"] = (
    150,
    {"network": "rts_gmlc", "day": "2020-04-20", "market": DcRampingMarket(ramp_fraction=0.15)},
)
GUIDED = {  # what the guide finds without the networks, as the best of three seeds, in $
    "73_ieee_rts": 5907.02,
    "5_pjm": 2675.52,
    "5_pjm fleet": 5637.58,
    "4_commitment": 2396.39,
    "14_ieee": 266.06,
    "24_ieee_rts": 12367.45,
    "39_epri": 16734.93,
    "rts_gmlc": 4897.87,
}
SEARCHES = "cma", "lq_cma", "cobyqa"
COMMITTED_DAYS = "2020-05-29", "2020-07-12", "2020-10-28"


def coupled(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    """Compare the scheme with the baselines that search, each with the study's budget."""
    studies, jobs = TUNED | UNSEEN, {}
    for name, (budget, study) in studies.items():
        for method, seed, settings in _methods(
            budget, seeds, seeds[: None if name in TUNED else 1]
        ):
            jobs[name, method, seed] = study, settings | {"seed": seed}
    found: dict[str, dict[str, list[Summary]]] = {name: {} for name in studies}
    for (name, method, _), summary in solve_side_by_side(folder, jobs).items():
        baselines = summary["baselines"]
        own = baselines.get("direct_search") or baselines.get(method) or summary
        found[name].setdefault(method, []).append(own)
    (folder / "coupled.png").write_bytes(png(partial(_plot, found=found), (12, 6)))
    peers, rows = ("gradient", *SEARCHES), []
    for name, runs in found.items():
        own = runs["scheme"]
        uncoupled = own[0]["baselines"]["uncoupled"]
        profits = (
            span((r["profit"] for r in runs[m] if r["profit"] is not None), ".2f") for m in peers
        )
        rows.append([name, studies[name][0], _profits(own), *profits, _profits([uncoupled])])
    header = [
        "Study",
        "Budget",
        "Scheme, by seed",
        *(f"`{name}`" for name in (*peers, "uncoupled")),
    ]
    return table("Profit, $", header, rows)


def after_guide(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    """Compare the default, whose networks come before and after the guide, with the guide alone."""
    studies = TUNED | UNSEEN
    jobs = {
        (name, "scheme", seed): (
            study,
            {"scheme": Scheme(max_clearings=budget), "baselines": [], "seed": seed},
        )
        for seed in seeds
        for name, (budget, study) in studies.items()
    }
    found, rows = solve_side_by_side(folder, jobs), []
    for name in studies:
        runs = [found[name, "scheme", seed] for seed in seeds]
        lead = span((run["profit"] - GUIDED[name] for run in runs), "z.2f")
        ends = span((run["guided"]["clearings"] for run in runs), "d")
        rows.append([name, f"{GUIDED[name]:.2f}", lead, ends])
    header = ["Study", "Guide alone", "The networks add", "The guide ends at"]
    return table("Profit, $", header, rows)


def proven(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    study = _PJM | {"market": DcRampingMarket(ramp_fraction=0.12)}
    jobs: dict[tuple[Any, ...], Any] = {
        ("proof",): (study, {"scheme": "none", "baselines": ["dc_bilevel", "competitive"]})
    }
    jobs |= {(seed,): (study, {"seed": seed, "baselines": []}) for seed in seeds}
    proof, *runs = solve_side_by_side(folder, jobs).values()
    bilevel, competitive = proof["baselines"].values()
    bound = bilevel["upper_bound"]
    row = [
        _profits(runs),
        span((r["clearings"] for r in runs), "d"),
        f"{bilevel['profit']:.2f} ({bilevel['seconds']:.0f} s)",
        f"{bound:.2f}",
        f"{1 - min(r['profit'] for r in runs) / bound:.3%}",
        f"{competitive['upper_bound']:.2f}",
    ]
    header = [
        "Scheme, by seed",
        "Clearings",
        "`dc_bilevel`",
        "Its bound",
        "Worst gap",
        "Competitive saving",
    ]
    return table("5_pjm on `dc_ramping`, $", header, [row])


def rts_bids(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    """Bid into the SCUC of RTS-GMLC. A wide MIP gap makes that take minutes, not hours."""
    market = UnitCommitmentMarket(pricing="dc", ramps=False, reserve_fraction=0, mip_gap=0.01)
    names = ["uncoupled", "price_taker", "direct_search"]
    settings: dict[str, Any] = {
        "scheme": Scheme(max_clearings=40),
        "baselines": names,
        "baseline": {"clearings": 40},
    }
    jobs = {
        (day,): ({"network": "rts_gmlc", "day": day, "market": market}, settings)
        for day in COMMITTED_DAYS
    }
    rows = [
        [
            day,
            f"{found['profit']:.2f} ({found['clearings']})",
            span(found["profit_by_solver_seed"], ".2f"),
            *(_profits([found["baselines"][name]]) for name in names),
        ]
        for (day,), found in solve_side_by_side(folder, jobs).items()
    ]
    header = ["Day", "Scheme (MILPs)", "Under other solver seeds", *(f"`{name}`" for name in names)]
    return table("Profit, $", header, rows)


def _methods(
    budget: int, seeds: Sequence[int], peer_seeds: Sequence[int]
) -> Iterator[tuple[str, int, dict[str, Any]]]:
    """Yield each method's name, seed and settings. `gradient` and COBYQA need only one seed."""
    peer = {"scheme": "none", "solver_seeds": 0}
    for seed in seeds:
        yield (
            "scheme",
            seed,
            {"scheme": Scheme(max_clearings=budget), "baselines": ["uncoupled"]},
        )
    yield (
        "gradient",
        0,
        peer | {"baselines": ["gradient", "uncoupled"], "baseline": {"clearings": budget}},
    )
    for search in SEARCHES:
        for seed in [0] if search == "cobyqa" else peer_seeds:
            yield (
                search,
                seed,
                peer
                | {
                    "baselines": ["direct_search"],
                    "baseline": {"clearings": budget, "search": search},
                },
            )


def _profits(runs: Sequence[Summary]) -> str:
    return ", ".join("-" if r["profit"] is None else f"{r['profit']:.2f}" for r in runs)


def _profit_after(trace: Sequence[Sequence[float]], clearings: Any) -> Any:
    counts, profits = np.array(trace).T
    return profits[np.searchsorted(counts, clearings, side="right") - 1]


def _plot(figure: Figure, found: dict[str, dict[str, list[Summary]]]) -> None:
    """Plot profit against clearings from the tenth on, with one seed of each baseline."""
    panels = figure.subplots(2, 4).ravel()
    for axes, (name, methods) in zip(panels, found.items(), strict=True):
        clearings, ends = np.arange(10, (TUNED | UNSEEN)[name][0] + 1), []
        for colour, (method, runs) in enumerate(methods.items()):
            shown = runs if method == "scheme" else runs[:1]
            for seed, trace in enumerate(r["trace"] for r in shown if "trace" in r):
                best = _profit_after(trace, clearings)
                style = {"color": f"C{colour}", "lw": 1 if colour else 2, "zorder": 9 - colour}
                axes.plot(clearings, best, **style, label=None if seed else method)
                ends += [best[-1]] if method == "gradient" else [best[0], best[-1]]
        axes.set(title=name, ylim=np.ptp(ends) * np.array([-0.05, 0.05]) + (min(ends), max(ends)))
    figure.supxlabel("Clearings")
    figure.supylabel("Best verified profit, $")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
