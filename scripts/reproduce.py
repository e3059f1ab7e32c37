"""Make the tables of docs/results.md: python scripts/reproduce.py [PART ...] [--case NAME]

Finished runs in the output folder are read again and not repeated.
"""

import argparse
from pathlib import Path

from measure import (
    coupled,
    equilibrium,
    horizons,
    investment,
    paper,
    prices_only,
    real_system,
    reserves,
    surrogates,
    uncertainty,
)
from measure.published import PUBLISHED

PARTS = {
    part.__name__: part
    for part in (
        paper.default,
        paper.paper_cpu,
        paper.paper_full,
        paper.paper_members,
        paper.paper_trend,
        paper.baselines,
        surrogates.surrogates,
        surrogates.activations,
        paper.other_networks,
        coupled.coupled,
        prices_only.prices_only,
        prices_only.restarts,
        horizons.horizons,
        horizons.long_horizon,
        coupled.after_guide,
        coupled.proven,
        coupled.rts_bids,
        real_system.rts_year,
        real_system.rts_commitment,
        reserves.reserves,
        equilibrium.equilibrium,
        investment.investment,
        investment.investment_scale,
        uncertainty.uncertain_days,
        uncertainty.uncertain_ramping,
        uncertainty.backtest,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--case", action="append", choices=PUBLISHED, help="may be repeated")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--output", type=Path, default=Path("outputs/reproduce"))
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}; choose from {', '.join(PARTS)}")
    for name in arguments.parts or ("default", "baselines", "surrogates", "paper_cpu"):
        folder = arguments.output / name
        folder.mkdir(parents=True, exist_ok=True)
        text = PARTS[name](folder, arguments.case or list(PUBLISHED), arguments.seeds)
        (folder / "tables.md").write_text(text, encoding="utf-8")
        print(f"## {name}\n\n{text}", flush=True)


if __name__ == "__main__":
    main()
