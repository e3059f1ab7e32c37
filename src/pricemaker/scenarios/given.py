"""``uncertainty=given``: splits a user's scenarios into fitting, validation and test sets."""

import numpy as np

from pricemaker.runtime.errors import InputError, listed, quoted
from pricemaker.scenarios.scenario import Scenario, ScenarioSets
from pricemaker.scenarios.settings import GivenScenarios


def given_sets(
    scenarios: list[Scenario],
    test: list[Scenario] | None,
    settings: GivenScenarios,
    validate: bool,
    seed: int,
) -> ScenarioSets:
    """Split the user's ``scenarios`` into fitting, validation and test sets.

    The test set is held out from them unless ``test`` is given, and a validation set only if
    ``validate`` is true. The seed picks each held-out set: at most a third of the remaining
    scenarios, and at least one. A lone scenario serves in every set.
    """
    notes = []
    order = np.random.default_rng(seed).permutation(len(scenarios)).tolist()

    def hold_out(most: int, purpose: str) -> list[Scenario]:
        count = min(most, max(len(order) // 3, 1), len(order) - 1)
        held = [scenarios[i] for i in sorted(order.pop() for _ in range(count))]
        if held:
            notes.append(f"Held out {purpose}: {listed(quoted(one.name) for one in held)}.")
        return held or [scenarios[order[0]]]

    if test is None:
        test = hold_out(settings.test_scenarios, "for the test, as there is no test_file")
    validation = hold_out(settings.validation_scenarios, "for validation") if validate else []
    if (settings.scenarios or 0) > len(order):
        raise InputError(
            f"uncertainty.scenarios is {settings.scenarios}, and uncertainty.file leaves "
            f"{len(order)} to fit on. Lower it, or unset it to take them all."
        )
    fit = [scenarios[i] for i in sorted(order[: settings.scenarios])]
    return ScenarioSets(fit, validation, test, tuple(notes))
