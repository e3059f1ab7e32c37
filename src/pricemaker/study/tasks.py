"""Which task the settings of a storage study ask for."""

from pricemaker.study.backtest_task import backtest_task
from pricemaker.study.hedged_task import hedged_task
from pricemaker.study.inputs import Inputs, read_inputs
from pricemaker.study.run import Task
from pricemaker.study.settings import RunSettings
from pricemaker.study.storage_task import storage_task
from pricemaker.workspace import Workspace


def task_of(settings: RunSettings, inputs: Inputs | None, workspace: Workspace) -> Task:
    """``inputs`` are read here, unless the caller has them."""
    if settings.backtest.days:
        return backtest_task(settings, workspace)
    task = hedged_task if settings.hedges else storage_task
    return task(settings, inputs or read_inputs(settings), workspace)
