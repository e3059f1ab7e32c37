"""The entry points of the six commands: train, evaluate, backtest, invest, collect and cache.

The first four are Hydra applications, whose ``--help`` is in ``conf/config.yaml``. Heavy libraries
load only after the configuration has passed its checks, so a mistake is reported at once.
"""

import argparse
import operator
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from pricemaker.app.hydra_errors import explain_hydra
from pricemaker.app.job import HydraJob
from pricemaker.runtime.currency import printable
from pricemaker.runtime.errors import PricemakerError
from pricemaker.runtime.imports import import_lasting
from pricemaker.runtime.limits import ONE_THREAD

_PACKAGE = Path(__file__).parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"

OmegaConf.register_new_resolver("times", operator.mul, replace=True)  # as in ${times:2,${KEY}}


def train() -> None:
    """Find a battery's best bid. This is ``pricemaker`` and ``train.py``."""
    _launch(train_task)


def evaluate() -> None:
    """Price a given bid. This is ``pricemaker-evaluate`` and ``scripts/evaluate.py``."""
    _launch(evaluate_task)


def backtest() -> None:
    """Bid day by day on a history. This is ``pricemaker-backtest`` and ``scripts/backtest.py``."""
    _launch(train_task, "backtest")


def invest() -> None:
    """Choose a battery's size and bus. This is ``pricemaker-invest`` and ``scripts/invest.py``."""
    _launch(train_task, "invest")


def train_task(settings: DictConfig) -> float:
    """Run one job and return its verified profit, which a sweeper can maximise."""
    from pricemaker.app.config import resolve

    with _job() as job:
        config, folder = resolve(_plain(settings), job.overrides, job.folder)
        _load_libraries()
        from pricemaker.app.commands import solve_study

        return solve_study(config, folder, job)


def evaluate_task(settings: DictConfig) -> float:
    """Price the schedule or offers that ``settings`` name, and return the verified profit."""
    from pricemaker.app.config import Config

    with _job() as job:
        config = Config(**_plain(settings))
        _load_libraries()
        from pricemaker.app.commands import evaluate_schedule

        return evaluate_schedule(config, job)


def _load_libraries() -> None:
    if "pricemaker.app.commands" not in sys.modules:  # a sweep's later jobs have them already
        import_lasting(["pricemaker.app.commands"])


@contextmanager
def plain_errors() -> Iterator[None]:
    """Print what a user can act on as one line, and exit with status 2."""
    try:
        yield
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        _fail(explain_hydra(error, CONF))
    except PricemakerError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error}. Check the path and the free space; resume=DIR continues a broken run.")
    except KeyboardInterrupt:
        _fail(
            "Interrupted. resume=DIR continues a run from its folder. Once a schedule has been "
            "verified, the best is in best_so_far.csv there.",
            status=130,
        )


def _launch(task: Callable[[DictConfig], float], config: str = "config") -> None:
    """Run ``task`` under Hydra, starting from the file of ``conf/`` that ``config`` names."""
    os.environ["HYDRA_FULL_ERROR"] = "1"  # makes Hydra raise instead of print
    # Python frees the semaphores of workers stopped after an error, and need not say so.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
    for name, value in ONE_THREAD.items():  # cores go to processes, not to small matrices
        os.environ.setdefault(name, value)
    with plain_errors():
        hydra.main(str(CONF), config, version_base="1.3")(task)()


@contextmanager
def _job() -> Iterator[HydraJob]:
    """Yield the current Hydra job. In a sweep, a failure is also recorded in the job's folder."""
    state = HydraConfig.get()
    folder, sweeping = Path(state.runtime.output_dir), state.mode == RunMode.MULTIRUN
    try:
        launcher = _plain(state.launcher)
        side_by_side = sweeping and not launcher["_target_"].endswith("BasicLauncher")
        yield HydraJob(
            folder=folder,
            overrides=tuple(state.overrides.task),
            started=time.perf_counter(),
            sweep=Path(state.sweep.dir).name if sweeping else None,
            launcher=launcher if side_by_side else None,
        )
    except Exception as error:
        if not sweeping:
            with plain_errors():  # exits before Hydra adds lines of its own
                raise
        from pricemaker.reporting.folder import RunFolder

        # Hydra goes on with the other jobs, and at the end reports the first failure only.
        print(f"Job {state.job.num} failed: {error}", file=sys.stderr)
        RunFolder(folder).mark_failed(str(error), state.overrides.task)
        raise
    finally:
        with suppress(OSError):
            folder.rmdir()  # Hydra makes it even if nothing is written


def _plain(node: Any) -> Any:
    return OmegaConf.to_container(node, resolve=True)


def _say(text: str) -> None:
    print(printable(text, sys.stdout.encoding))


def _fail(message: str, status: int = 2) -> None:
    print(printable(f"error: {' '.join(message.split())}", sys.stderr.encoding), file=sys.stderr)
    sys.exit(status)


def collect() -> None:
    """Tabulate and plot a sweep. This is ``pricemaker-collect`` and ``scripts/collect.py``."""
    parser = argparse.ArgumentParser(description="Collect a sweep into sweep.csv and a report.")
    parser.add_argument("folder", type=Path, help="the folder that holds the sweep's runs")
    folder = parser.parse_args().folder
    with plain_errors():
        from pricemaker.reporting.sweep import collect_sweep

        _say(collect_sweep(folder).to_string(index=False, na_rep=""))
        _say(f"Wrote sweep.csv, sweep.png and the report {folder / 'report.html'}")


def cache() -> None:
    """Show the size of the cache, or clear it. This is ``pricemaker-cache``."""
    parser = argparse.ArgumentParser(description="Show or clear the cache of market clearings.")
    parser.add_argument("action", choices=("show", "clear"), nargs="?", default="show")
    parser.add_argument("--dir", help="the cache.dir that the runs used, if any")
    arguments = parser.parse_args()
    with plain_errors():
        from pricemaker.study.settings import CacheSettings
        from pricemaker.study.workspace import open_cache

        store = open_cache(CacheSettings(dir=arguments.dir))
        if arguments.action == "clear":
            store.clear()
        sizes = [path.stat().st_size for path in Path(str(store.folder)).rglob("*.npz")]
        _say(f"{store.folder}: {len(sizes)} files, {sum(sizes) / 1e6:.1f} MB")
