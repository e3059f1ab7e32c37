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
from pricemaker.surrogate import stack as stack_module
from pricemaker.surrogate.architecture import Shape
from pricemaker.surrogate.ensemble import Ensemble
from pricemaker.surrogate.meta_model import PredictedRevenue
from pricemaker.surrogate.network import Scale, embed, fit_trend
from pricemaker.surrogate.settings import Mlp, PaperCnn, PriceCnn
from pricemaker.surrogate.stack import Stack

SMALL = PriceCnn(channels=(3, 4, 3)), PaperCnn(channels=(3,) * 6), Mlp(channels=(5, 4))
shapes = st.builds(
    lambda c, t, i: Shape(c, c, t, i), st.integers(1, 2), st.integers(1, 26), st.booleans()
)
DETRENDED = PaperCnn(channels=(3,) * 6, detrend=True)
cases = given(st.sampled_from((*SMALL, DETRENDED)), shapes, st.integers(0, 99))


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


@cases
@example(SMALL[1], Shape(1, 1, 18, False), 18)
def test_the_stack_equals_autograd_in_value_and_gradient(design, shape, seed):
    architecture, generator = design.architecture(shape), torch.Generator().manual_seed(seed)
    weights = torch.randn(2, sum(architecture.sizes), generator=generator).double().requires_grad_()
    inputs = torch.randn(2, shape.steps, 5, shape.channels, generator=generator).double()
    h, parts = inputs[1].permute(1, 2, 0), iter(weights[1].split(architecture.sizes))
    for layer in architecture.layers:
        kernels = next(parts).view(-1, layer.kernel, layer.channels_in, layer.channels_out)
        pairs = zip(kernels.permute(0, 3, 2, 1), next(parts).view(len(kernels), -1), strict=True)
        each = [torch.conv1d(h, *p, layer.stride, layer.padding, layer.dilation) for p in pairs]
        z = torch.stack([each[t % len(each)][..., t] for t in range(layer.length_out)], dim=-1)
        h = torch.nn.functional.softplus(z, beta=50)
    stack = Stack(architecture, weights.detach(), 5)
    for _ in range(2):  # its memory is used again
        ours = stack.forward(inputs.mT)
        torch.testing.assert_close(ours[1].permute(2, 1, 0), z)
        gradient = stack.backward(2 * ours)
    expected = torch.autograd.grad(z.square().sum(), weights)[0][1]
    # The stack's slopes have a floor of exp(-30), whose trace grows with the gradient.
    floor = 1e-7 + 1e-11 * float(expected.abs().max())
    torch.testing.assert_close(gradient[1], expected, rtol=1e-7, atol=floor)


@pytest.mark.parametrize("design", SMALL)
def test_every_processor_gets_the_same_gradient(design, monkeypatch):
    ensemble, _ = random_ensemble(design, Shape(2, 2, 9), 0)
    inputs, found = torch.randn(2, 9, 2, 5).double(), []
    cpu, gpu = stack_module._kernel, stack_module._torch_kernel
    for kernel, vectors in ((cpu, "AVX512"), (cpu, "AVX2"), (gpu, "AVX512")):
        monkeypatch.setattr(stack_module, "_kernel", kernel)
        monkeypatch.setattr(torch.backends.cpu, "get_cpu_capability", lambda name=vectors: name)
        stack = Stack(ensemble.architecture, torch.tensor(ensemble.weights), 5)
        found.append(stack.backward(stack.forward(inputs)))
    torch.testing.assert_close(found[1:], found[:-1])


@cases
def test_numpy_torch_and_pyomo_agree(design, shape, seed):
    ensemble, decision = random_ensemble(design, shape, seed)
    decision = decision * (1 + 500 * (seed % 2))  # far enough out to overflow a plain Softplus
    expected = ensemble.member(1)(decision[None])[0]
    inputs = torch.tensor(ensemble.inputs.normalise(decision).T)[None, ..., None].repeat(2, 1, 1, 1)
    stacked = Stack(ensemble.architecture, torch.tensor(ensemble.weights), 1).forward(inputs)
    plane = np.vdot(ensemble.trend, decision) if design is DETRENDED else 0
    assert ensemble.outputs.restore(stacked[1, ..., 0].numpy().T) + plane == pytest.approx(expected)

    fleet = Fleet([Battery()] * shape.channels, shape.steps)
    upper = decision_model(fleet.constrain, fleet.bounds)
    for variable, value in zip(upper.decision.flat, decision.flat, strict=True):
        variable.set_value(value, skip_validation=True)
    upper.model.network = pyo.Block()
    expressions = embed(upper.model.network, ensemble.member(1), upper.decision)
    values = map(Evaluation().scalar, expressions.flat)
    assert list(map(float, values)) == pytest.approx(expected.ravel())


@cases
def test_the_callbacks_derivatives_match_finite_differences(design, shape, seed):
    ensemble, decision = random_ensemble(design.model_copy(update={"beta": 3.0}), shape, seed)
    fleet = Fleet([Battery()] * shape.channels, shape.steps)
    curvature = (
        Curvature(fleet.revenue, decision.shape, decision.shape) if design is SMALL[0] else None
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
