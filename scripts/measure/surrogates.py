"""Surrogates side by side on one dataset, by the multiruns that docs/own-network.md shows."""

import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from measure.runs import TRAIN, run, span, table
from pricemaker.reporting.sweep import collect_sweep

_SAMPLES = 4000
_ACTIVATIONS = {f"Softplus, β = {beta}": f"surrogate.beta={beta}" for beta in (1, 5, 50, 500, 5000)}
_ACTIVATIONS["ReLU"] = "surrogate.activation=relu"
_COLUMNS = {
    "price_mae": ("Price MAE, $/MWh", ".3f"),
    "profit_rmse": ("Profit RMSE, $", ",.1f"),
    "validation_rmse": ("The same in validation", ",.1f"),
    "regret": ("Regret, $", ",.2f"),
    "solver_iterations": ("Ipopt iterations", ".0f"),
    "solver_unconverged": ("Not converged", ".0%"),
}


def surrogates(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    """Compare the built-in surrogates and the example transformer on 3_lmbd, in one multirun."""
    names = "surrogate=price_cnn,transformer,paper_cnn,detrended_cnn,mlp"
    found = _fits(folder, "sweep", seeds, names).groupby("surrogate", sort=False)
    return _table("Lowest and highest over the seeds", {f"`{name}`": own for name, own in found})


def activations(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    """Test the paper's claims on β and ReLU, for its own network and for ``price_cnn``."""
    tables = []
    for design in ("paper_cnn", "price_cnn"):
        found = {
            name: _fits(folder, f"{design}-{number}", seeds, f"surrogate={design}", override)
            for number, (name, override) in enumerate(_ACTIVATIONS.items())
        }
        tables.append(_table(f"`{design}`", found))
    return "\n".join(tables)


def _fits(folder: Path, name: str, seeds: Sequence[int], *overrides: str) -> pd.DataFrame:
    """Return the collected table of a multirun of ``stage=fit``, which is run unless it exists."""
    dataset = run(folder / "dataset", "stage=dataset", f"scheme.samples={_SAMPLES}").folder
    if not (sweep := folder.resolve() / name).exists():
        command = [sys.executable, str(TRAIN), "-m", "--config-dir", "examples/conf", "stage=fit"]
        command += [f"dataset='{dataset.resolve() / 'dataset.npz'}'", f"hydra.sweep.dir='{sweep}'"]
        command += ["baselines=[exact]", *overrides, f"seed={','.join(map(str, seeds))}"]
        subprocess.run(command, cwd=TRAIN.parent, stdout=sys.stderr, check=True)
    found = collect_sweep(sweep)
    errors = [pd.read_csv(sweep / own / "iterations.csv")["profit_rmse"][0] for own in found["run"]]
    return found.assign(validation_rmse=errors)


def _table(title: str, found: dict[str, pd.DataFrame]) -> str:
    rows = [
        [name, *(span(own[key].dropna(), form) for key, (_, form) in _COLUMNS.items())]
        for name, own in found.items()
    ]
    return table(title, ["", *(header for header, _ in _COLUMNS.values())], rows)
