"""A solve has three outcomes: solved, no solution, and a failed solver."""

import subprocess
import sys
from dataclasses import dataclass

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

from pricemaker.io.matpower.library import load_grid
from pricemaker.optim.solvers.external import PyomoSolver
from pricemaker.optim.solvers.ipopt import InProcessIpopt
from pricemaker.optim.solvers.milp import solve_milp
from pricemaker.runtime.errors import InputError, NotConverged, SolverError
from pricemaker.runtime.store import Store, digest
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.oracle import Oracle
from pricemaker.storage.battery import Battery
from pricemaker.storage.fleet import Fleet
from tests.support import ROUGH, SHORT, LinearMarket, clear_hour, run_here, sloped_study

ALONE = (*SHORT, "scheme=none", "logger=none", "parallel.workers=1")
FLEET, DAYS = Fleet([Battery()], 4), np.arange(12.0).reshape(3, 1, 4)
# A timer's handler runs where a solver looks for signals. There it sends the real SIGINT.
INTERRUPTED = """
import os, signal, sys
from pathlib import Path
from pricemaker.app.cli import train

place = sys.argv.pop(1)
def look(number, frame):
    code, own = frame.f_code, frame.f_locals.get("self")
    inside = {
        "ipopt": code.co_name == "call" and "casadi" in code.co_filename and own.name() == "nlp",
        "highs": "highspy" in code.co_filename and "callback" in code.co_name.lower(),
    }[place]
    if inside and Path("run/journal/curves").exists():
        signal.setitimer(signal.ITIMER_REAL, 0)
        os.kill(os.getpid(), signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
signal.signal(signal.SIGALRM, look)
import pricemaker.app.commands
signal.setitimer(signal.ITIMER_REAL, 1e-3, 1e-3)
train()
"""


@pytest.mark.parametrize("place", ["ipopt", "highs"])
def test_ctrl_c_inside_a_solver_stops_the_run_and_poisons_no_cache(tmp_path, place):
    study = *ALONE, ROUGH, "case=4_commitment", "market=unit_commitment"
    line = [sys.executable, "-c", INTERRUPTED, place, *study, "hydra.run.dir=run"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (done.returncode, "Traceback" in done.stderr) == (130, False)
    cached = run_here(tmp_path / "cached", *study)
    assert cached["profit"] == run_here(tmp_path / "fresh", *study, "cache=none")["profit"]


@pytest.mark.parametrize(
    "solver",
    [
        InProcessIpopt({"max_iter": 2}),
        PyomoSolver("pounce", plugin="pyomo_pounce", options={"max_iter": 2}),
    ],
)
def test_running_out_of_iterations_is_no_verdict_on_the_market(solver):
    with pytest.raises(NotConverged, match=r"(?i)max.*iter"):
        clear_hour(load_grid("5_pjm"), solver=solver)
    assert clear_hour(load_grid("5_pjm"), 5000, solver=solver) is None


def test_a_crashing_executable_shows_its_log(tmp_path):
    program = tmp_path / "ipopt"
    program.write_text(
        '#!/bin/sh\n[ "$1" = -v ] && echo "Ipopt 3.14.0 ASL(1)" && exit\n'
        "echo no licence left\nexit 1\n"
    )
    program.chmod(0o755)
    with pytest.raises(SolverError, match="no licence left"):
        run_here(tmp_path / "run", *ALONE, "solver=ipopt", f"solver.executable={program}")
    assert not list(tmp_path.rglob("*.npz"))
    options = PyomoSolver("ipopt", str(program)).create().options
    assert options["acceptable_constr_viol_tol"] == 1e-6


def test_an_unsuitable_solver_is_named(tmp_path):
    with pytest.raises(SolverError, match=r"'highs' failed.*nonlinear"):
        run_here(tmp_path, *ALONE, "solver.name=highs")


def knapsack():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), domain=pyo.NonNegativeIntegers)
    m.room = pyo.Constraint(expr=2 * m.x[0] + 3 * m.x[1] + 5 * m.x[2] <= 11)
    m.worth = pyo.Objective(expr=3 * m.x[0] + 5 * m.x[1] + 7 * m.x[2], sense=pyo.maximize)
    return m


def test_highs_is_shared_with_a_user_who_wants_more_threads():
    for _ in range(2):
        theirs = highspy.Highs()
        theirs.silent()
        theirs.setOptionValue("threads", 4)
        theirs.maximize(theirs.addVariable(0, 1))
        assert theirs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        assert solve_milp(knapsack()).objective == 18


def test_a_failure_of_highs_is_not_infeasibility(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "run", lambda self: highspy.HighsStatus.kError)
    with pytest.raises(SolverError, match="HiGHS failed"):
        solve_milp(knapsack())


@dataclass
class Flaky(LinearMarket):
    error: type | None = None
    fingerprint = "flaky"

    def respond(self, decision):
        if self.error and decision[0, 0] == 4:
            raise self.error("out of order")
        return super().respond(decision)


def test_a_failed_clearing_is_reported_and_never_stored(tmp_path):
    told = []
    workspace = Workspace(
        journal=Store(tmp_path / "j"), cache=Store(tmp_path / "c"), listen=told.append
    )
    with pytest.raises(SolverError, match="out of order"):
        Oracle(FLEET, Flaky(error=SolverError), workspace).label(DAYS, "")
    oracle = Oracle(FLEET, Flaky(error=NotConverged), workspace)
    assert oracle.label(DAYS, "")[1].tolist() == [True, False, True]
    oracle.report_failures()
    assert "out of order" in told[-1].text
    mended = Flaky()
    assert Oracle(FLEET, mended, workspace).label(DAYS, "")[1].all()
    assert mended.calls == 1


@pytest.mark.parametrize(
    ("cleared", "shift", "calls"), [([1, 1, 1], 0, 1), ([1, 0, 1], 0, 5), ([1, 1, 1], 7, 4)]
)
def test_what_an_older_release_stored_is_tested_before_use(tmp_path, cleared, shift, calls):
    market, cleared = Flaky(), np.array(cleared, dtype=bool)
    true = np.array([LinearMarket().respond(day) for day in DAYS])
    old = {"cleared": cleared, "outcomes": true[cleared] + shift}
    workspace = Workspace(journal=Store(tmp_path / "j"), cache=Store(tmp_path / "c"))
    (workspace.journal / "clearings").save(digest(DAYS), old)
    (workspace.cache / digest("flaky")).save(digest(DAYS), old)
    assert (Oracle(FLEET, market, workspace).label(DAYS, "")[0].outcomes == true).all()
    assert market.calls == calls


def test_a_market_without_freedom_does_not_clear_a_hair_past_its_edge(tmp_path):
    study = sloped_study(tmp_path, load=[0.34453008])
    assert study.evaluate([-34.45]).profit == pytest.approx(344.5, abs=0.1)
    with pytest.raises(InputError, match="no profit"):
        study.evaluate([-34.453125])
