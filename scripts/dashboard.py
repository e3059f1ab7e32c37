"""Save a W&B workspace with panels for pricemaker runs. Needs `pip install wandb-workspaces`."""

import argparse
from typing import Any

from pricemaker.reporting.run_result import STRATEGIES


def workspace(entity: str, project: str) -> Any:
    import wandb_workspaces.reports.v2 as panels
    import wandb_workspaces.workspaces as workspaces

    def by_iteration(*names: str, **style: Any) -> Any:
        return panels.LinePlot(x="iteration", y=[f"scheme/{name}" for name in names], **style)

    stages = (
        f"{stage}_seconds" for stage in ("dataset", "training", "meta_models", "verification")
    )
    sections = {
        "Result": [
            panels.BarPlot(metrics=["profit", "baselines/exact", "baselines/price_taker"]),
            panels.ScatterPlot(x=panels.SummaryMetric("seconds"), y=panels.SummaryMetric("profit")),
            panels.MediaBrowser(media_keys=["figures/schedule", "figures/prices"]),
        ],
        "Search": [
            by_iteration("profit_so_far"),
            by_iteration("best_actual_profit", "best_computed_profit", "mean_actual_profit"),
            by_iteration("radius", log_y=True),
            by_iteration(*stages),
        ],
        "Training": [
            panels.LinePlot(x="epoch", y=["loss/train", "loss/validation"], log_y=True),
            panels.LinePlot(x="epoch", metric_regex="loss/validation/member_.*", log_y=True),
            panels.LinePlot(x="epoch", y=["learning_rate"]),
        ],
        "Surrogate": [
            by_iteration("price_mae", log_y=True),
            by_iteration("profit_rmse", log_y=True),
            panels.MediaBrowser(media_keys=["figures/predictions", "figures/held_out"]),
            panels.BarPlot(metrics=["test/regret", "test/profit_rmse"]),
        ],
        "Backtest": [panels.LinePlot(x="day", y=[f"backtest/total/{s}" for s in STRATEGIES])],
    }
    return workspaces.Workspace(
        name="pricemaker",
        entity=entity,
        project=project,
        sections=[workspaces.Section(name=n, panels=p, is_open=True) for n, p in sections.items()],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("entity", help="your W&B user or team")
    parser.add_argument("--project", default="pricemaker")
    print(workspace(**vars(parser.parse_args())).save().url)
