import re
import subprocess
import sys
from dataclasses import fields

import pytest

import pricemaker
from pricemaker.app.cli import CONF
from pricemaker.app.config import Config
from pricemaker.app.job import cores_for_job
from pricemaker.io.series.settings import LoadSettings
from pricemaker.market.kinds import market_settings
from pricemaker.runtime.errors import InputError
from pricemaker.scheme.settings import Method
from pricemaker.study.case_settings import CaseSettings
from tests.support import ROOT, command, config_of

CHOICES = [f"{path.parent.name}={path.stem}" for path in sorted(CONF.glob("*/*.yaml"))]


@pytest.mark.parametrize("choice", CHOICES)
def test_every_choice_is_valid(choice):
    needs = {
        "surrogate=custom": ["surrogate.net._target_=a.B"],
        "optimizer=custom": ["optimizer.algorithm._target_=a.B"],
        "reserves=auction": ["case=exchange"],
        "rivals=competitive": ["rivals.power_mw=10", "rivals.energy_mwh=20"],
        "rivals=strategic": ["rivals.power_mw=10", "rivals.energy_mwh=20"],
        "forecast=recent_days": ["case=exchange", "uncertainty=history"],
    }
    assert config_of(choice, *needs.get(choice, ())).seed == 0


def test_python_and_hydra_have_the_same_defaults():
    assert config_of().method == Method()
    assert config_of("surrogate=paper_cnn").surrogate == pricemaker.PaperCnn()
    assert config_of().batteries == [pricemaker.Battery()]
    assert config_of("surrogate=ridge_net").surrogate == pricemaker.RidgeNet()
    for path in {*(CONF / "market").glob("*.yaml")} - {CONF / "market/program.yaml"}:
        assert config_of(f"market={path.stem}").market == market_settings(path.stem).completed(
            False
        )
    least = Config(case={"network": "3_lmbd", "storage_bus": 3}, storage={}, market="ac")
    assert least == config_of()
    assert {field.name for field in fields(LoadSettings)} <= set(CaseSettings.model_fields)


def test_the_papers_settings():
    config = config_of("experiment=paper")
    scheme, optimizer = config.scheme, config.optimizer
    assert (scheme.samples, scheme.members, scheme.epochs, scheme.batch_size) == (
        10**5,
        60,
        500,
        128,
    )
    assert (scheme.rules, scheme.epsilon, scheme.gamma) == ("paper", 0.1, 5)
    assert (optimizer.name, optimizer.lr, optimizer.betas) == ("ranger", 0.003, (0.95, 0.85))
    assert (config.surrogate.name, config.surrogate.beta) == ("paper_cnn", 50)
    assert not config.surrogate.detrend


def test_paper_cpu_differs_in_sizes_and_the_trend_and_takes_another_surrogate():
    paper, small = config_of("experiment=paper"), config_of("experiment=paper_cpu")
    sizes = {"members", "epochs", "max_iterations"}
    assert small.scheme.model_dump(exclude=sizes) == paper.scheme.model_dump(exclude=sizes)
    assert small.optimizer == paper.optimizer
    assert small.surrogate == pricemaker.PaperCnn(detrend=True)
    assert (
        config_of("experiment=paper_cpu", "surrogate=price_cnn").surrogate == pricemaker.PriceCnn()
    )


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("storage.energy_mwh=-1", r"storage.energy_mwh=-1 is not allowed: .*greater than 0"),
        ("storage.initial_soe=50", r"initial_soe=50 .*less than or equal to 1"),
        ("storage.power_mw=[10,20]", r"storage.power_mw lists 2 values, .* storage.limits=FILE"),
        ("site.export_mw=-1", r"site.export_mw=-1 is not allowed"),
        ("storage.max_soe=0", r"storage.max_soe=0 is not allowed"),
        ("storage.power_mw=nan", r"storage.power_mw=nan"),
        ("scheme.members=many", r"scheme.members='many'"),
        ("+scheme.gama=3", r"scheme.gama is not a setting"),
        ("baselines=[exakt]", r"baselines=.*'exact'"),
        ("market=ac_ramping labels=curves", r"labels=curves needs"),
        ("market=ac_ramping market.ramp_fraction=0", r"^market.ramp_fraction=0 "),
    ],
)
def test_an_impossible_value_is_named(overrides, message):
    with pytest.raises(InputError, match=message):
        config_of(*overrides.split())


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("scheme.gama=3", "Did you mean scheme.gamma?"),
        ("case=118_ieee", "set case.network"),
        ("market.ramp_fraction=0.1", "market=ac_ramping"),
        ("seed=-1", "seed=-1"),
        ("case.load_column=Load [MW]", "cannot be read"),
        ("case.storage_bus=99", "no bus 99"),
        ("scheme=none case.load_profile=[0.5,30,0.6,0.7,0.8,0.9] case.load_unit=factor", "Step 2"),
    ],
)
def test_a_mistake_is_one_line_and_leaves_no_folder(tmp_path, override, message):
    done = command(tmp_path, *re.split(r" (?=case)", override), "logger=none", "hydra.run.dir=run")
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert message in done.stderr
    assert not (tmp_path / "run").exists()


def test_checking_a_configuration_loads_no_heavy_library():
    code = "import sys, pricemaker.app.cli, pricemaker.app.config; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "pydantic" in loaded
    assert not loaded & {"torch", "pyomo", "casadi", "wandb", "pandas", "matplotlib", "scipy"}


@pytest.mark.parametrize(
    ("launcher", "cores"),
    [
        ({}, 8),
        ({"n_jobs": 3}, 2),
        ({"n_jobs": -1}, 1),
        ({"n_jobs": 20}, 1),
        ({"cpus_per_task": 4}, 4),
    ],
)
def test_jobs_share_the_cores(launcher, cores):
    assert cores_for_job(launcher, 8) == cores


def test_the_public_names_exist_and_are_documented():
    page = (ROOT / "docs" / "python.md").read_text()
    for name in pricemaker.__all__:
        assert getattr(pricemaker, name).__name__ == name
        assert name in page
