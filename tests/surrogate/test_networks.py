import numpy as np
import pyomo.environ as pyo
import pytest
import torch
from hypothesis import example, given
from hypothesis import strategies as st

from pricemaker.optim.formulations.callback import Curvature
from pricemaker.optim.formulations.decision import decision_model
from pricemaker.optim.solvers.compiled import Evaluation
from pricemaker.storage.battery import Battery
from pricemaker.storage.fleet import Fleet
from pricemaker.surrogate.activations import ACTIVATIONS
from pricemaker.surrogate.architecture import Shape
from pricemaker.surrogate.ensemble import Ensemble
from pricemaker.surrogate.kernels import Kernels
from pricemaker.surrogate.meta_model import PredictedRevenue
from pricemaker.surrogate.network import Scale, fit_trend
from pricemaker.surrogate.settings import Mlp, PaperCnn, PriceCnn
from pricemaker.surrogate.stack import Layout, Stack, build_member

SMALL = PriceCnn(channels=(3, 4, 3)), PaperCnn(channels=(3,) * 6), Mlp(channels=(5, 4))
shapes = st.builds(
    lambda c, t, i: Shape(c, c, t, i), st.integers(1, 2), st.integers(1, 26), st.booleans()
)
DETRENDED = PaperCnn(channels=(3,) * 6, detrend=True)
designs = st.builds(
    lambda design, name: design.model_copy(update={"activation": name}),
    st.sampled_from((*SMALL, DETRENDED)),
    st.sampled_from(list(ACTIVATIONS)),
)
cases = given(designs, shapes, st.integers(0, 99))


def random_ensemble(design, shape, seed):
    rng, architecture = np.random.default_rng(seed), design.architecture(shape)
    weights = rng.normal(0, 0.5, (2, sum(architecture.sizes)))
    last = architecture.layers[-1]
    inputs, outputs = (shape.channels, shape.steps), (last.channels_out, last.length_out)
    scales = [Scale(rng.normal(size=size), rng.uniform(1, 3, size)) for size in (inputs, outputs)]
    trend = rng.normal(size=inputs) if getattr(design, "detrend", False) else None
    return Ensemble(architecture, weights, *scales, trend), rng.normal(0, 2, inputs)


def test_the_papers_topology():
    layers = PaperCnn().architecture(Shape(1, 1, 24)).layers
    assert [layer.length_out for layer in layers] == [24, 24, 12, 6, 3, 1, 1]
    assert [layer.kernel for layer in layers] == [1, 3, 3, 3, 3, 3, 1]
    assert (layers[1].fan_in + 1) * layers[1].channels_out == 3104


@given(st.sampled_from(SMALL), shapes, st.integers(0, 99))
@example(SMALL[1], Shape(1, 1, 18, False), 18)
def test_the_handwritten_pass_equals_autograd_in_value_and_gradient(design, shape, seed):
    ensemble, _ = random_ensemble(design, shape, seed)
    inputs = torch.tensor(
        np.random.default_rng(seed).normal(size=(2, 5, shape.channels, shape.steps))
    )
    stack = Stack(ensemble.architecture, ensemble.weights)
    outputs, kernels = stack(inputs), Kernels(ensemble.architecture, stack.weights.data, 5)
    (gradient,) = torch.autograd.grad(outputs.square().sum(), stack.weights)
    # The handwritten slopes have a floor of exp(-30), and torch's Softplus is linear beyond 20.
    floor = 1e-7 + 1e-8 * float(gradient.abs().max())
    for _ in range(2):  # its memory is used again
        ours = kernels.forward(inputs.transpose(1, 3))
        found = ours.transpose(1, 3).reshape(outputs.shape).clone(), kernels.backward(2 * ours)
        torch.testing.assert_close(found, (outputs, gradient), rtol=1e-6, atol=floor)


@pytest.mark.parametrize("design", SMALL)
def test_every_processor_gets_the_same_gradient(design, monkeypatch):
    ensemble, _ = random_ensemble(design, Shape(2, 2, 9), 0)
    inputs, found = torch.randn(2, 9, 2, 5).double(), []
    for vectors in ("AVX512", "AVX2"):
        monkeypatch.setattr(torch.backends.cpu, "get_cpu_capability", lambda name=vectors: name)
        kernels = Kernels(ensemble.architecture, torch.tensor(ensemble.weights), 5)
        found.append(kernels.backward(kernels.forward(inputs)))
    torch.testing.assert_close(*found)


@cases
def test_a_member_gives_back_the_weights_that_it_was_built_from(design, shape, seed):
    ensemble, _ = random_ensemble(design, shape, seed)
    member = build_member(ensemble.architecture, ensemble.weights[1], double=True)
    assert (Layout(member).flat().numpy() == ensemble.weights[1]).all()


@cases
def test_numpy_torch_and_pyomo_agree(design, shape, seed):
    ensemble, decision = random_ensemble(design, shape, seed)
    decision = decision * (1 + 500 * (seed % 2))  # far enough out to overflow a plain Softplus
    expected = ensemble.member(1)(decision[None])[0]
    in_torch = ensemble.to_torch()(torch.tensor(decision[None])).detach().numpy()
    assert in_torch == pytest.approx(ensemble.predict(decision[None]), abs=1e-8)

    fleet = Fleet([Battery()] * shape.channels, shape.steps)
    upper = decision_model(fleet.constrain, fleet.bounds)
    for variable, value in zip(upper.decision.flat, decision.flat, strict=True):
        variable.set_value(value, skip_validation=True)
    upper.model.network = pyo.Block()
    expressions = ensemble.member(1).embed(upper.model.network, upper.decision)
    values = map(Evaluation().scalar, expressions.flat)
    assert list(map(float, values)) == pytest.approx(expected.ravel())


@cases
def test_the_callbacks_derivatives_match_finite_differences(design, shape, seed):
    ensemble, decision = random_ensemble(design.model_copy(update={"beta": 3.0}), shape, seed)
    fleet = Fleet([Battery()] * shape.channels, shape.steps)
    curvature = (
        Curvature(fleet.revenue, decision.shape, decision.shape)
        if design.name == "price_cnn"
        else None
    )
    revenue, x = PredictedRevenue(fleet, ensemble.member(0), curvature), decision.ravel()
    step = 1e-5 * np.random.default_rng(seed).normal(size=x.size)
    below, (value, gradient, hessian), above = (revenue(x + s * step, 2) for s in (-1, 0, 1))
    assert value == pytest.approx(revenue(x, 0)[0])
    assert gradient @ step == pytest.approx((above[0] - below[0]) / 2, rel=1e-5, abs=1e-11)
    assert hessian @ step == pytest.approx((above[1] - below[1]) / 2, rel=1e-4, abs=1e-10)


@given(shapes, st.integers(0, 99))
def test_new_scales_keep_the_function(shape, seed):
    ensemble, decision = random_ensemble(SMALL[0], shape, seed)
    other, _ = random_ensemble(SMALL[0], shape, seed + 1)
    scales = other.inputs, other.outputs
    moved = Ensemble(ensemble.architecture, ensemble.rescaled(*scales), *scales)
    assert moved.predict(decision[None]) == pytest.approx(ensemble.predict(decision[None]))


@cases
def test_a_stored_ensemble_predicts_what_it_did(design, shape, seed):
    ensemble, decision = random_ensemble(design, shape, seed)
    stored = Ensemble.from_bundle(ensemble.to_bundle())
    assert (stored.predict(decision[None]) == ensemble.predict(decision[None])).all()


@given(shapes, st.integers(0, 99))
def test_the_trend_of_a_plane_is_its_slopes(shape, seed):
    rng, size = np.random.default_rng(seed), (shape.channels, shape.steps)
    slopes, decisions = rng.normal(size=size), rng.uniform(20, 30, (80, *size))
    decisions[:, 0, 0] = 0.1
    revenues = (decisions * slopes).sum(axis=(1, 2)) + 7
    slopes[0, 0] = 0
    assert fit_trend(decisions, revenues) == pytest.approx(slopes, abs=1e-9)
