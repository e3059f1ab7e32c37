"""``uncertainty=given``: a user's scenarios, shared among fitting, validation and the test."""


import numpy as np

from pricemaker.errors import InputError
from pricemaker.grid.load_settings import LoadSettings
from pricemaker.grid.system import System
from pricemaker.scenarios.given_file import read_scenarios
from pricemaker.scenarios.scenario import Scenario, Sets
from pricemaker.scenarios.settings import GivenScenarios
from pricemaker.tables.source import listed, quoted


def given_sets(
    system: System, settings: GivenScenarios, hints: LoadSettings, validate: bool, seed: int
) -> Sets:
    """What is held out is chosen by the seed: at most a third for each purpose, and at least one.

    A lone scenario serves all purposes.
    """
    if settings.file is None:
        raise InputError("uncertainty=given needs the scenarios. Set uncertainty.file.")
    scenarios, notes = read_scenarios(settings.file, system, hints, "uncertainty.file")
    order = np.random.default_rng(seed).permutation(len(scenarios)).tolist()

    def hold_out(most: int, purpose: str) -> list[Scenario]:
        count = min(most, max(len(order) // 3, 1), len(order) - 1)
        held = [scenarios[i] for i in sorted(order.pop() for _ in range(count))]
        if held:
            notes.append(f"Held out {purpose}: {listed(quoted(one.name) for one in held)}.")
        return held or [scenarios[order[0]]]

    if settings.test_file is None:
        test = hold_out(settings.test_scenarios, "for the test, as there is no test_file")
    else:
        test, more = read_scenarios(settings.test_file, system, hints, "uncertainty.test_file")
        notes += more
    validation = hold_out(settings.validation_scenarios, "for validation") if validate else []
    if (settings.scenarios or 0) > len(order):
        raise InputError(
            f"uncertainty.scenarios is {settings.scenarios}, and uncertainty.file leaves "
            f"{len(order)} to fit on. Lower it, or unset it to take them all."
        )
    fit = [scenarios[i] for i in sorted(order[: settings.scenarios])]
    return Sets(fit, validation, test, tuple(notes))
