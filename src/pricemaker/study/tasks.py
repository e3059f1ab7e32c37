"""Which task the settings of a storage study ask for."""

from pricemaker.runtime.workspace import Workspace
from pricemaker.study.backtest.task import backtest_task
from pricemaker.study.inputs import Inputs, read_inputs
from pricemaker.study.pipeline import hedged_task, storage_task
from pricemaker.study.run import Task
from pricemaker.study.settings import RunSettings


def task_of(settings: RunSettings, inputs: Inputs | None, workspace: Workspace) -> Task:
    """``inputs`` are read here, unless the caller has them."""
    if settings.backtest.days:
        return backtest_task(settings, workspace)
    task = hedged_task if settings.is_stochastic else storage_task
    return task(settings, inputs or read_inputs(settings), workspace)
