"""A user's network, optimiser and callbacks, named in the configuration."""

import pandas as pd
import pytest

import pricemaker
from pricemaker.app.config import resolve
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.store import Store
from tests import nets
from tests.support import BARE, SMOKE, raw_config, run_here

pytestmark = pytest.mark.usefixtures("shared_cache")
CUSTOM = "surrogate=custom", "surrogate.net._target_=tests.nets.Dropping"
NADAM = "optimizer=custom", "optimizer.algorithm._target_=torch.optim.NAdam"
LIGHTNING = "pytorch_lightning.callbacks"


def test_all_of_them_in_one_run_which_resumes_to_the_same_result(tmp_path, monkeypatch, capsys):
    overrides = (
        *(*SMOKE, *BARE, *CUSTOM, *NADAM, "+optimizer.algorithm.lr=0.003", "scheme.epochs=4"),
        *("+callbacks.watch._target_=tests.nets.Watcher", f"+callbacks.watch.path={tmp_path}/seen"),
        f"+callbacks.rate._target_={LIGHTNING}.LearningRateMonitor",
        f"+callbacks.save._target_={LIGHTNING}.ModelCheckpoint",
        *("trainer.checkpoint_steps=10", "trainer.gradient_clip_val=0.5", "logger=csv"),
    )
    unbroken = run_here(tmp_path / "whole", *overrides)
    seen = pd.read_csv(tmp_path / "seen", sep=" ", names=["epoch", "loss"])
    losses = pd.read_csv(tmp_path / "whole/losses.csv")
    assert sorted(seen.loss) == pytest.approx(sorted(losses.validation_loss))
    assert sorted(seen.epoch + 1) == sorted(losses.epoch) and losses.learning_rate[0] == 0.003
    logged = set(pd.read_csv(tmp_path / "whole/metrics.csv").metric)
    assert {"callbacks/norm/member_2", "callbacks/lr-NAdam/member_1"} <= logged
    assert list(tmp_path.glob("whole/journal/iteration-2/member-2/**/*.ckpt"))

    def save_and_stop(store, name, bundle, save=Store.save):
        save(store, name, bundle)
        if name == "checkpoint-0-0" and "iteration-2" in str(store.folder):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Store, "save", save_and_stop)
        run_here(tmp_path / "run", *overrides)
    resume = f"resume={tmp_path / 'run'}"
    with pytest.raises(InputError, match=r"gradient_clip_val was 0\.5 and is now 2"):
        run_here(tmp_path / "new", *overrides, resume, "trainer.gradient_clip_val=2")
    assert run_here(tmp_path / "new", resume, "trainer=cpu")["trace"] == unbroken["trace"]
    assert "which is now run: tests.nets.Dropping" in capsys.readouterr().err
    assert pd.read_csv(tmp_path / "run/losses.csv").equals(losses)
    assert len(pricemaker.load_surrogate(tmp_path / "run", net=nets.Dropping)) == 2


@pytest.mark.parametrize("network", [CUSTOM, ("surrogate=ridge_net", "labels=market")])
def test_other_networks_bid_under_uncertainty(tmp_path, network):
    scenarios = "uncertainty=normal", "uncertainty.load_error=0.05", "uncertainty.scenarios=3"
    result = run_here(tmp_path, *SMOKE, *BARE, *network, *scenarios, "market=dc", "scheme.epochs=3")
    assert result["profit"] > 0.9 * result["baselines"]["deterministic"]["profit"] > 0


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("surrogate=custom", r"Set surrogate\.net\._target_"),
        (f"{' '.join(CUSTOM)} +surrogate.width=3", r"surrogate\.width is not a setting"),
        (f"{' '.join(CUSTOM)} solver.meta_models=true", "Pyomo expressions"),
        ("surrogate.activation=swish", r"surrogate\.activation='swish'"),
        ("optimizer=custom", r"optimizer\.algorithm\._target_"),
        ("+optimizer.algorithm._target_=torch.optim.NAdam", "needs both"),
        (f"{' '.join(NADAM)} +optimizer.algorithm.rate=1", "rate"),
        ("optimizer=custom optimizer.algorithm._target_=builtins.list", "not a torch.optim.Opt"),
        ("optimizer=custom optimizer.algorithm._target_=torch.optim.SparseAdam", "cannot train"),
        ("optimizer.scheduler._target_=torch.optim.lr_scheduler.StepLR", "step_size"),
        ("+optimizer.scheduler.gamma=0.5", "has arguments and no class"),
        ("+callbacks._target_=a.B", "needs a name"),
        ("+callbacks.a._target_=builtins.dict", "not a pytorch_lightning.Callback"),
        (f"+callbacks.a._target_={LIGHTNING}.EarlyStopping +callbacks.a.monitor=x", "val_loss"),
        ("trainer.precision=8", r"trainer\.precision=8"),
    ],
)
def test_a_mistake_is_named_before_the_run_starts(tmp_path, overrides, message):
    with pytest.raises(InputError, match=message):
        run_here(tmp_path, *SMOKE, *overrides.split())
    assert not (tmp_path / "config.yaml").exists()


def test_checking_a_configuration_imports_no_target(tmp_path):
    overrides = "surrogate=custom", "surrogate.net._target_=absent.Net", "+surrogate.net.width=3"
    overrides += ("+surrogate.net._partial_=true",)
    config, _ = resolve(raw_config(*overrides), overrides, tmp_path)
    assert config.model_dump()["surrogate"]["net"] == {"_target_": "absent.Net", "width": 3}
