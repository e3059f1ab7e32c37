"""Run folders written by each released format, less their reports. They are never regenerated."""

import shutil

import numpy as np
import pytest

import pricemaker
from pricemaker.runs.sweep import collect_sweep
from tests.support import ROOT, result_of, run_here


@pytest.fixture(
    params=sorted((ROOT / "tests" / "data").glob("format_*")), ids=lambda path: path.name
)
def folder(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "sweep" / "0")


def test_its_surrogate_predicts_what_it_did(folder):
    with np.load(folder / "journal/iteration-1/proposals.npz") as proposals:
        decision, computed = proposals["decisions"][0], proposals["computed"][0]
    prices = pricemaker.load_surrogate(folder).predict(decision[None])[0, 0]
    assert -(decision * prices).sum() == pytest.approx(computed)


def test_it_is_collected(folder):
    assert collect_sweep(folder.parent).profit.tolist() == [result_of(folder)["profit"]]


def test_it_resumes(folder, tmp_path):
    profit = result_of(folder)["profit"]
    (folder / "result.json").unlink()
    resumed = run_here(tmp_path / "new", f"resume={folder}", "parallel.workers=1")
    assert resumed["profit"] == pytest.approx(profit)
