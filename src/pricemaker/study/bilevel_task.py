"""A user's own leader and follower, in place of the storage problem."""

from pricemaker.problem import Follower, Leader
from pricemaker.runs.content import Content
from pricemaker.scheme.clock import Clock
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.plan import Plan
from pricemaker.study.findings import Findings, tabulate
from pricemaker.study.run import Task
from pricemaker.study.settings import RunSettings
from pricemaker.workspace import Workspace


def bilevel_task(settings: RunSettings, title: str, leader: Leader, follower: Follower) -> Task:
    method, solver = settings.method, settings.solver.for_meta_models()
    assert method is not None
    plan = Plan(leader, follower, method, solver)

    def solve(workspace: Workspace, clock: Clock) -> Content:
        search = plan.carry_out(Oracle(leader, follower, workspace), clock)
        return tabulate(Findings(title, "scheme", search.best, search))

    return Task(solve, {"inputs": follower.fingerprint or ""})
