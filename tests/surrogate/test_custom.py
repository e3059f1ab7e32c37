import json
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import pricemaker
from examples.transformer import Transformer
from pricemaker import Battery, CustomNet, InputError, Optimizer, Scheme, Study
from pricemaker.runtime.pool import InlinePool
from pricemaker.runtime.store import Store
from pricemaker.storage.fleet import Fleet
from pricemaker.surrogate.architecture import Shape
from pricemaker.surrogate.ensemble import Ensemble
from pricemaker.surrogate.job import Device, TrainingJob
from pricemaker.surrogate.network import Scale
from pricemaker.surrogate.settings import Trainer
from pricemaker.surrogate.training import train
from tests import nets
from tests.support import LinearMarket

STACKED = Transformer, nets.Small, nets.Revenue, nets.Constants, nets.SinglePrecision
IN_TURN = nets.Normalised, nets.Dropping, nets.Recurrent
FLEET = Shape(2, 2, 4)
TINY = Scheme(members=2, epochs=5, market_samples=12, max_iterations=2, local_search=0)


def job_of(net, shape=FLEET):
    inputs = np.random.default_rng(0).uniform(-1, 1, (40, shape.channels, shape.steps))
    architecture, inputs = CustomNet(net).architecture(shape), inputs.astype(np.float32)
    targets = inputs if architecture.predicts_outcome else inputs.sum(axis=(1, 2), keepdims=True)
    return TrainingJob(architecture, inputs, targets, 32, 4, 16, "mse", Optimizer(), (0,))


def untrained(net, shape, seed=0):
    job, rng = job_of(net, shape), np.random.default_rng(seed)
    sizes = job.inputs.shape[1:], job.targets.shape[1:]
    scales = [Scale(rng.normal(size=size), rng.uniform(1, 3, size)) for size in sizes]
    return Ensemble(job.architecture, np.stack([job.initial_weights(m) for m in (0, 1)]), *scales)


@pytest.mark.parametrize("net", [*STACKED, *IN_TURN, nets.Spectral])
def test_members_learn_and_end_alike_however_training_is_divided(net):
    job, state = job_of(net), torch.get_rng_state()
    weights = np.stack([job.initial_weights(member) for member in range(2)])
    best, history = train(job, weights, [Device()], InlinePool(), Store(), lambda *_: None)
    paused = replace(job, trainer=Trainer(checkpoint_steps=4))
    again, _ = train(paused, weights, [Device()] * 2, InlinePool(), Store(), lambda *_: None)
    assert net is nets.Spectral or job.stacked == (net in STACKED)
    assert (history[-1, 1] < history[0, 1]).all() and np.abs(best[0] - best[1]).max() > 0.1
    assert (torch.get_rng_state() == state).all()

    unit = [Scale(np.zeros(x.shape[1:]), np.ones(x.shape[1:])) for x in (job.inputs, job.targets)]
    for found in (best, again):
        predicted = Ensemble(job.architecture, found, *unit).predict(job.inputs[32:]).reshape(2, -1)
        errors = ((predicted - job.targets[32:].ravel()) ** 2).mean(axis=1)
        assert errors == pytest.approx(history[:, 1].min(axis=0), rel=1e-3)


@settings(max_examples=12)
@given(
    st.sampled_from([Transformer, nets.Revenue, nets.Recurrent, nets.Normalised, nets.Constants]),
    st.builds(lambda c, t: Shape(c, c, t), st.integers(1, 2), st.integers(2, 7)),
    st.integers(0, 99),
)
def test_autograd_matches_finite_differences_and_the_exported_module(net, shape, seed):
    ensemble, rng = untrained(net, shape, seed), np.random.default_rng(seed)
    network, (x, step) = ensemble.member(1), rng.normal(size=(2, shape.channels, shape.steps))
    below, (value, jacobian, hessian), above = (
        network.expand(x + s * 1e-5 * step) for s in (-1, 0, 1)
    )
    weights, close = rng.normal(size=value.shape), {"rel": 1e-4, "abs": 1e-7}
    assert value == pytest.approx(network(x[None])[0])
    assert jacobian @ step.ravel() == pytest.approx((above[0] - below[0]).ravel() / 2e-5, **close)
    change = weights.ravel() @ (above[1] - below[1]) / 2e-5
    assert hessian(weights) @ step.ravel() == pytest.approx(change, **close)
    exported = ensemble.to_torch()(torch.tensor(x[None], dtype=torch.float32))
    assert exported.dtype == torch.float32
    assert exported.detach().numpy() == pytest.approx(ensemble.predict(x[None]), abs=1e-5)


@pytest.mark.parametrize(
    ("surrogate", "message"),
    [
        (CustomNet(nets.Faulty, fault="swapped"), r"to \(5, 4, 1\).*\(5, 1, 4\).*\(5,\)"),
        (CustomNet(nets.Faulty, fault="column"), r"to \(5, 1\)"),
        (CustomNet(nets.Faulty, fault="tuple"), "to a tuple"),
        (CustomNet(nets.Faulty, fault="nan"), "NaN"),
        (CustomNet(nets.Faulty, fault="gradient"), "NaN"),
        (CustomNet(nets.Faulty, fault="detached"), "no gradient"),
        (CustomNet(nets.Faulty, fault="crash"), r"shape \(5, 1, 4\).*RuntimeError"),
        (CustomNet(nets.Recurrent, batch_first=False), "batch_first=True"),
        (CustomNet(nets.Small, widht=3), "widht"),
        (CustomNet(nets.Small, detrend=True), "predicts prices"),
        (CustomNet(nets.Small(1, 1, 4)), "not a finished Small"),
        (CustomNet(dict), "must be a torch.nn.Module"),
        (CustomNet("tests.nets.Absent"), "cannot be imported"),
    ],
)
def test_an_unfit_network_is_refused_before_any_clearing(surrogate, message):
    market = LinearMarket()
    with pytest.raises(InputError, match=message):
        Study(market=market, steps=4).solve(surrogate=surrogate, workers=1, progress=False)
    with pytest.raises(InputError):
        pricemaker.solve(Fleet([Battery()], 4), market, surrogate=surrogate, workers=1)
    assert market.calls == 0


@pytest.mark.parametrize("net", [nets.Small, nets.Revenue])
def test_it_bids_for_a_fleet(net):
    study = Study(market=LinearMarket(), steps=4, battery=[Battery(), Battery(power_mw=20)])
    scheme = TINY.model_copy(update={"epochs": 30, "market_samples": 60, "rules": "paper"})
    result = study.solve(surrogate=CustomNet(net), scheme=scheme, baselines=[], workers=1)
    first = result.iterations.iloc[0]
    assert first["best_actual_profit"] > 0.8 * result.profit > 0
    assert (first["price_mae"] is None or np.isnan(first["price_mae"])) == (net is nets.Revenue)


def test_it_solves_a_problem_whose_outcome_has_more_rows_than_its_decision():
    class Seller(pricemaker.Leader):
        bounds = pricemaker.Box(np.zeros((1, 2)), np.full((1, 2), 10.0))

        def revenue(self, decision, outcome):
            return (decision * outcome).sum(axis=(-2, -1))

    class TwoBuyers(pricemaker.Follower):
        def respond(self, decision):
            return np.array([[4.0], [6.0]]) - decision / 2

    scheme, design = TINY.model_copy(update={"epochs": 40}), CustomNet(nets.Small)
    result = pricemaker.solve(Seller(), TwoBuyers(), scheme=scheme, surrogate=design, workers=1)
    assert result.profit == pytest.approx(50, rel=1e-3)


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """Stores an ensemble under the name of a module that leaves a file when it is imported."""
    (tmp_path / "named.py").write_text(
        "import pathlib\npathlib.Path(__file__).with_name('ran').touch()\n"
        "from tests.nets import Small\nfrom torch.nn import Tanh"
    )
    monkeypatch.syspath_prepend(tmp_path)
    ensemble = untrained(nets.Small, Shape(1, 1, 4))

    def store(**net):
        fields = ensemble.architecture.to_dict() | {"net": net}
        bundle = ensemble.to_bundle() | {"architecture": json.dumps(fields)}
        Store(tmp_path / "journal/iteration-1").save("ensemble", bundle)
        return ensemble.predict(np.ones((1, 1, 4)))

    yield store
    sys.modules.pop("named", None)


@pytest.mark.parametrize(
    ("net", "given", "refusal"),
    [
        ({"_target_": "named.Small", "width": 8}, None, "trust=True"),
        ({"_target_": "x.Y", "activation": {"_target_": "named.Tanh"}}, nets.Small, "name code"),
        ({"_target_": "named.Small", "width": 9}, nets.Small, "do not fit.*first.bias"),
    ],
)
def test_opening_a_run_imports_nothing_that_it_names(stored, tmp_path, net, given, refusal):
    expected = stored(**net)
    with pytest.raises(InputError, match=refusal):
        pricemaker.load_surrogate(tmp_path, net=given)
    opened = pricemaker.load_surrogate(tmp_path, net=CustomNet(nets.Small, width=8))
    assert (opened.predict(np.ones((1, 1, 4))) == expected).all()
    assert not (tmp_path / "ran").exists()


def test_with_trust_the_named_class_is_imported(stored, tmp_path):
    expected = stored(_target_="named.Small", activation={"_target_": "named.Tanh"})
    opened = pricemaker.load_surrogate(tmp_path, trust=True)
    assert (opened.predict(np.ones((1, 1, 4))) == expected).all()
    assert (tmp_path / "ran").exists()
