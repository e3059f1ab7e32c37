"""``uncertainty=normal``: Gaussian errors, correlated over the hours and between the areas."""

import numpy as np

from pricemaker.grid.system import System
from pricemaker.runtime.arrays import Array
from pricemaker.scenarios.scenario import FORECAST, OutputLimits, Scenario, ScenarioSets, areas_of
from pricemaker.scenarios.settings import NormalErrors

_SCHEDULED = ("hydro",)  # fuels whose series is a plan, and so gets no forecast error


def normal_sets(
    system: System, settings: NormalErrors, validate: bool, seed: tuple[int, ...]
) -> ScenarioSets:
    """Draw the fitting, test and, if ``validate`` is true, validation scenarios.

    The fitting errors come in antithetic pairs. If their number is odd, the forecast itself is the
    remaining scenario.
    """

    def errors(role: int, count: int) -> list[Array]:
        rngs = (np.random.default_rng([*seed, role, n]) for n in range(count))
        return [_errors(system, settings, rng) for rng in rngs]

    def scenarios(role: str, drawn: list[Array]) -> list[Scenario]:
        return [
            _scenario(f"{role} {n}", system, settings, z, limits) for n, z in enumerate(drawn, 1)
        ]

    limits = OutputLimits()
    pairs = [sign * z for z in errors(0, settings.scenarios // 2) for sign in (1, -1)]
    return ScenarioSets(
        [FORECAST] * (settings.scenarios % 2) + scenarios("fit", pairs),
        scenarios("validation", errors(1, settings.validation_scenarios * validate)),
        scenarios("test", errors(2, settings.test_scenarios)),
        tuple(limits.notes(system)),
    )


def _weather(system: System) -> dict[int, str]:
    """Return the fuel of each unit whose output series is a weather forecast, by unit index."""
    fuels = {k: system.grid.generators[k].fuel.lower() for k in system.output}
    return {k: fuel for k, fuel in fuels.items() if fuel not in _SCHEDULED}


def _errors(system: System, settings: NormalErrors, rng: np.random.Generator) -> Array:
    """Draw correlated standard normal errors, of shape (1 + fuels, areas, steps).

    The load comes first. The errors are AR(1) over time, and the areas share a common factor.
    """
    kinds, areas = 1 + len(set(_weather(system).values())), len(areas_of(system))
    noise = rng.standard_normal((kinds, 1 + areas, system.load.steps))
    kept = settings.hour_correlation**system.load.step_hours
    for step in range(1, system.load.steps):
        noise[..., step] = kept * noise[..., step - 1] + np.sqrt(1 - kept**2) * noise[..., step]
    shared = settings.area_correlation
    return np.sqrt(shared) * noise[:, :1] + np.sqrt(1 - shared) * noise[:, 1:]


def _scenario(
    name: str, system: System, settings: NormalErrors, errors: Array, limits: OutputLimits
) -> Scenario:
    """Scale standard normal ``errors`` to the settings, and apply them to the forecast."""
    grid, areas, weather = system.grid, areas_of(system), _weather(system)
    load = np.maximum(1 + settings.load_error * errors[0], 0)
    fuels, output = sorted(set(weather.values())), {}
    for k, fuel in weather.items():
        area = grid.buses[grid.position[grid.generators[k].bus]].area
        error = settings.output_error * errors[1 + fuels.index(fuel), areas.index(area)]
        output[k] = limits.applied(system, k, system.output[k][1] * (1 + error))
    return Scenario(name, 1.0, dict(zip(areas, load, strict=True)), output)
