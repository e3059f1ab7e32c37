import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from pricemaker import Optimizer, RidgeNet
from pricemaker.runtime.targets import Target
from pricemaker.scheme.local_fit import Anchored, label_weights
from pricemaker.surrogate import ridge
from pricemaker.surrogate.architecture import Shape
from pricemaker.surrogate.ensemble import Ensemble
from pricemaker.surrogate.fit import fit
from pricemaker.surrogate.job import Device, TrainingJob
from pricemaker.surrogate.network import Scale

shapes = st.builds(Shape, st.integers(1, 2), st.integers(1, 2), st.integers(1, 9), st.booleans())
cases = given(st.sampled_from([0, 3]), shapes, st.integers(0, 99))


def scales(shape, rng):
    sizes = (shape.channels, shape.steps), (shape.outputs, shape.steps)
    return [Scale(rng.normal(size=size), np.full(size, rng.uniform(1, 3))) for size in sizes]


def random_ensemble(units, shape, seed):
    rng, architecture = np.random.default_rng(seed), RidgeNet(units=units).architecture(shape)
    weights = rng.normal(0, 0.1, (2, architecture.size))
    decisions = rng.normal(size=(3, shape.channels, shape.steps))
    return Ensemble(architecture, weights, *scales(shape, rng)), decisions


@cases
def test_numpy_torch_and_the_stored_form_agree(units, shape, seed):
    ensemble, decisions = random_ensemble(units, shape, seed)
    expected = ensemble.predict(decisions)
    assert ensemble.to_torch()(torch.tensor(decisions)).detach().numpy() == pytest.approx(expected)
    assert (Ensemble.from_bundle(ensemble.to_bundle()).predict(decisions) == expected).all()


@cases
def test_the_derivatives_match_finite_differences_and_stay_within_reach(units, shape, seed):
    ensemble, (x, step, _) = random_ensemble(units, shape, seed)
    network, close = ensemble.member(0), {"rel": 1e-4, "abs": 1e-6}
    below, (value, jacobian, hessian), above = (
        network.expand(x + s * 1e-6 * step) for s in (-1, 0, 1)
    )
    weights = np.random.default_rng(seed).normal(size=value.shape)
    assert jacobian @ step.ravel() == pytest.approx((above[0] - below[0]).ravel() / 2e-6, **close)
    change = weights.ravel() @ (above[1] - below[1]) / 2e-6
    assert hessian(weights) @ step.ravel() == pytest.approx(change, **close)
    steps = np.tile(np.arange(shape.steps), shape.channels)
    assert not hessian(weights)[np.abs(steps[:, None] - steps) > ensemble.architecture.reach].any()


@cases
def test_new_scales_keep_the_planes_and_the_heights(units, shape, seed):
    ensemble, decisions = random_ensemble(units, shape, seed)
    new = scales(shape, np.random.default_rng(seed + 100))
    moved = Ensemble(ensemble.architecture, ensemble.rescaled(*new), *new)
    with pytest.MonkeyPatch.context() as patch:  # the sigmoids' width follows the radius
        expected = ensemble.predict(decisions)
        patch.setattr(ridge, "WIDTH", ridge.WIDTH * (ensemble.inputs.width / new[0].width).mean())
        assert moved.predict(decisions) == pytest.approx(expected, abs=1e-3)


@cases
def test_each_anchored_member_is_exact_at_the_centre_and_keeps_its_shape(units, shape, seed):
    ensemble, decisions = random_ensemble(units, shape, seed)
    label = np.random.default_rng(seed).normal(size=ensemble.outputs.centre.shape)
    anchored, centre = Anchored(**vars(ensemble), label=label), ensemble.inputs.centre[None]
    assert anchored.predict(centre) - label == pytest.approx(0, abs=1e-9)
    changes = [one.predict(decisions) - one.predict(centre) for one in (anchored, ensemble)]
    assert changes[0] == pytest.approx(changes[1], abs=1e-9)


@cases
def test_a_warm_start_keeps_each_member_s_shift(units, shape, seed):
    ensemble, decisions = random_ensemble(units, shape, seed)
    anchored = Anchored(**vars(ensemble), label=ensemble.outputs.centre + 3)
    same = ensemble.inputs, ensemble.outputs
    warm = Ensemble(ensemble.architecture, anchored.rescaled(*same), *same)
    assert warm.predict(decisions) == pytest.approx(anchored.predict(decisions), abs=1e-3)


@pytest.mark.parametrize(("independent", "lowered"), [(False, 3), (True, 1)])
def test_a_label_counts_by_its_own_neighbourhood(independent, lowered):
    inputs = np.zeros((2, 1, 9))
    inputs[1, 0, 0] = 3  # far from the centre in the first step alone
    weights = label_weights(inputs, independent)[:, 0]
    assert weights[1] / weights[0] == pytest.approx([0.01] * lowered + [1] * (9 - lowered))


@pytest.mark.parametrize("in_turn", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_it_learns_a_ramp_s_price_step_and_is_convex_only_if_the_samples_are(sign, in_turn):
    def prices(x):
        return sign * (x[..., [2]] - x[..., [1]] > 0.3) * np.array([0, -1, 1, 0, 0], np.float32)

    inputs, unseen = np.random.default_rng(0).uniform(-1, 1, (2, 60, 1, 5)).astype(np.float32)
    architecture = RidgeNet().architecture(Shape(1, 1, 5))
    more = {"label_weights": np.ones_like(inputs)}
    more |= {"callbacks": (Target("pytorch_lightning.Callback"),)} if in_turn else {}
    job = TrainingJob(
        architecture, inputs, prices(inputs), 60, 40, 1, "huber", Optimizer(), (0,), **more
    )
    start = {"weights": job.initial_weights(0)[None], "losses": np.empty((0, 2, 1))}
    weights = fit(job, [0], start, 40, Device())["best_weights"]
    unit = Scale(np.zeros((1, 5)), np.ones((1, 5)))
    errors = Ensemble(architecture, weights, unit, unit).predict(unseen)[0] - prices(unseen)
    assert np.abs(errors).mean() < np.abs(prices(unseen)).mean() / 3
    parts = architecture.split(weights[0])
    assert (parts["height"].min() >= 0 and not parts["free"].any()) == (sign == 1)
