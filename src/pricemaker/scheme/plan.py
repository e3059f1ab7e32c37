"""Set up a search: choose its rules, check its size and budget, and run any warm-up.

The choice depends on the settings and on what the follower offers beyond its outcomes, such as
smoothed responses or a cheap approximation of itself.
"""

from dataclasses import dataclass, replace
from functools import partial
from math import ceil, inf
from typing import Any

from pricemaker.optim.solvers.base import Solver
from pricemaker.problem import Follower, Leader, approximation_of, is_smoothable
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, NotConverged
from pricemaker.runtime.events import Progress
from pricemaker.runtime.limits import MAX_ACTIVATIONS, MAX_DATASET_VALUES, MAX_WEIGHTS
from pricemaker.runtime.store import Store
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.adaptive import adaptive_rules, for_scenarios, guided_rules
from pricemaker.scheme.budget import BudgetTooSmall, Clock
from pricemaker.scheme.confirmation import confirm
from pricemaker.scheme.guides.continuation import follow_smoothed
from pricemaker.scheme.oracle import BLENDS, NoOutcome, Oracle, StandIn
from pricemaker.scheme.results import SearchResult
from pricemaker.scheme.rules import Guide, Rules, paper_rules
from pricemaker.scheme.search import Search
from pricemaker.scheme.settings import Method, Scheme
from pricemaker.scheme.trust_region import trust_region_rules
from pricemaker.surrogate.architecture import AnyArchitecture, Architecture, Shape
from pricemaker.surrogate.devices import why_not_on_gpu

_VALIDATION_BATCH = 256


@dataclass(frozen=True)
class Aids:
    """The means of speeding up a search that the caller supplies, beyond the follower's own.

    With ``stand_in``, an approximation of the follower labels the samples. A ``rough_stand_in`` is
    accurate enough only for a warm-up. A ``guide`` replaces the continuation on the smoothed
    follower. With ``scenarios``, verifying a decision takes a clearing in each of several. With
    ``square``, the outcome is known to have the decision's shape, as a battery's prices do. If
    ``stepped``, the stand-in has many more price steps than a network can learn. A trust region
    takes ``smooth_steps`` steps, such as the quarters of an hour, to move as one. It ``hops``
    only if the follower can answer a decision that keeps to nothing but the leader's bounds. The
    caller has ``spent`` at least so many clearings of the budget on these aids.
    """

    stand_in: bool = False
    rough_stand_in: bool = False
    guide: Guide | None = None
    scenarios: bool = False
    square: bool = False
    stepped: bool = False
    smooth_steps: int = 1
    hops: bool = False
    spent: int = 0


def guide_of(follower: Follower, own: Guide | None, scheme: Scheme) -> Guide | None:
    """Return the caller's ``own`` guide or the follower's, unless the scheme turns guides off."""
    guide = own or (follow_smoothed if is_smoothable(follower) else None)
    return guide if scheme.guided else None


def admit(
    leader: Leader, method: Method, architecture: AnyArchitecture, aids: Aids, hint: bool = False
) -> Rules:
    """Return the rules for one search, or raise ``InputError`` if its size or budget is unfit.

    ``hint`` says that a warm-up will supply a starting decision.
    """
    scheme, guide = method.scheme, aids.guide
    if scheme.rules == "paper":
        rules = paper_rules(scheme, aids.stand_in)
    else:
        if method.keeps_trust_region and not aids.stand_in:
            rules = trust_region_rules(
                guide, aids.scenarios, scheme.max_clearings, aids.hops, aids.smooth_steps
            )
        else:
            rules = guided_rules(scheme, guide) if guide else adaptive_rules(scheme, aids.stand_in)
        rules = replace(rules, recombines=aids.stand_in and aids.stepped)
    key = "scheme.samples" if rules.sampler.size == scheme.samples else "scheme.market_samples"
    check_dataset_size(leader, rules.sampler.size, key)
    check_ensemble_size(scheme, architecture, rules.sampler.size)
    _check_budget(
        scheme, aids.spent + _first_clearings(scheme, rules, hint), 1 - rules.local_search
    )
    return rules


def _first_clearings(scheme: Scheme, rules: Rules, hint: bool) -> int:
    """Return the fewest clearings of the start and the first iteration."""
    return 1 + (1 if rules.guide else BLENDS) * hint + rules.least_clearings(scheme.members)


def checked_architecture(method: Method, shape: Shape, solver: Solver | None) -> AnyArchitecture:
    """Return the surrogate's architecture, after trying any code of the user's that trains it."""
    architecture = method.surrogate.architecture(shape)
    if solver is not None and not isinstance(architecture, Architecture):
        raise InputError(
            "Only the built-in CNNs and the MLP can be written as Pyomo expressions. "
            "Set solver.meta_models=false."
        )
    if method.trainer.accelerator == "gpu" and (obstacle := why_not_on_gpu(architecture)):
        raise InputError(f"{obstacle} Or else set trainer=cpu.")
    if method.callbacks or method.optimizer.algorithm or method.optimizer.scheduler:
        from pricemaker.surrogate.fit import check_training

        check_training(architecture, method.optimizer, list(method.callbacks.values()))
    return architecture


def check_dataset_size(leader: Leader, samples: int, key: str) -> None:
    """Raise ``InputError`` if the ``samples`` that the setting ``key`` asks for are too many."""
    entries = leader.bounds.lower.size
    if samples * entries > MAX_DATASET_VALUES:
        raise InputError(
            f"{key}={samples} with {entries} numbers a sample passes the limit of "
            f"{MAX_DATASET_VALUES:,} numbers. Lower it to {MAX_DATASET_VALUES // entries} or less."
        )


def check_ensemble_size(scheme: Scheme, architecture: AnyArchitecture, samples: int) -> None:
    """Raise ``InputError`` if the ensemble, or a batch out of so many ``samples``, is too large."""
    if (weights := architecture.size * scheme.members) > MAX_WEIGHTS:
        raise InputError(
            f"The ensemble would have {weights:,} weights, and the limit is {MAX_WEIGHTS:,}. "
            "Lower surrogate.channels or scheme.members."
        )
    batch = min(max(scheme.batch_size, _VALIDATION_BATCH), samples)
    if (activations := architecture.activations * batch * scheme.members) > MAX_ACTIVATIONS:
        raise InputError(
            f"A batch would hold {activations:,} activations, and the limit is "
            f"{MAX_ACTIVATIONS:,}. Lower scheme.batch_size, surrogate.channels or scheme.members."
        )


def _check_budget(scheme: Scheme, clearings: int, share: float) -> None:
    """Raise unless ``share`` of the budget covers the ``clearings`` of a first iteration."""
    if scheme.max_clearings is not None and scheme.max_clearings * share < clearings:
        raise BudgetTooSmall(
            f"scheme.max_clearings={scheme.max_clearings} allows no iteration with "
            f"scheme.members={scheme.members}. Raise it to at least {ceil(clearings / share)}, "
            "or lower scheme.members."
        )


_ITERATIONS_ON_STAND_IN, _ITERATIONS, _LOCAL_ITERATIONS = 4, 8, 25


class WarmUp:
    """A short search on a cheap approximation of the follower, to find a starting decision.

    It costs no real clearing. With ``stand_in``, the approximation labels whole batches at once.
    """

    def __init__(
        self, leader: Leader, method: Method, architecture: AnyArchitecture, *, stand_in: bool
    ) -> None:
        scheme, most = method.scheme, _ITERATIONS_ON_STAND_IN if stand_in else _ITERATIONS
        if method.keeps_trust_region and not stand_in:
            most = _LOCAL_ITERATIONS
        limits = {
            "max_iterations": min(scheme.max_iterations or most, most),
            "max_clearings": None,
            "max_minutes": scheme.max_minutes and scheme.max_minutes / 4,
        }
        self._method = method.model_copy(update={"scheme": scheme.model_copy(update=limits)})
        self._rules = partial(admit, leader, self._method, architecture, Aids(stand_in=stand_in))
        self._rules()  # raises if the warm-up cannot run

    def run(
        self, real: Oracle, copy: Follower, stand_in: StandIn | None, clock: Clock
    ) -> Array | None:
        """Return the best decision against the approximation ``copy``, or None if none is found."""
        workspace = real.workspace

        def relay(event: object) -> None:  # its profits are not real, so only progress is shown
            if isinstance(event, Progress):
                workspace.listen(replace(event, stage=f"Warm-up: {event.stage.lower()}"))

        nested = Workspace(workspace.pool, workspace.journal / "warm-up", listen=relay)
        oracle = Oracle(real.leader, copy, nested, stand_in)
        try:
            return Search(oracle, self._rules(), self._method, clock).run().decision
        except (BudgetTooSmall, NoOutcome, NotConverged):
            return None
        except KeyboardInterrupt as interrupt:  # its best was not verified on the real follower
            interrupt.best = None  # type: ignore[attr-defined]
            raise


class Plan:
    """The rules and any warm-up of one search.

    It is made before any solve, so that a search which cannot run is refused at once.
    ``spare_clearings`` are those of the budget that a first iteration does not need.
    """

    def __init__(
        self,
        leader: Leader,
        follower: Follower,
        method: Method,
        solver: Solver | None = None,
        aids: Aids = Aids(),
    ) -> None:
        given, method = method, method.resolved(not aids.stand_in and solver is None)
        self._method, self._solver, adaptive = method, solver, method.scheme.rules != "paper"
        guided = adaptive and method.scheme.guided and not aids.stand_in
        self._copy = approximation_of(follower) if guided else None
        channels, steps = leader.bounds.lower.shape
        shape = Shape(channels, channels, steps, follower.independent_steps, aids.square)
        architecture = checked_architecture(method, shape, solver)
        self._warm_up = None
        if adaptive and (aids.rough_stand_in or self._copy is not None):
            own = given.resolved(not aids.rough_stand_in and solver is None)
            self._warm_up = WarmUp(leader, own, architecture, stand_in=aids.rough_stand_in)
        aids = replace(
            aids,
            guide=guide_of(follower, aids.guide, method.scheme) if guided else None,
            smooth_steps=1 if follower.independent_steps else aids.smooth_steps,
        )
        # Rules keep state, so each search makes its own.
        self._rules = partial(admit, leader, method, architecture, aids, self._warm_up is not None)
        rules, scheme = self._rules(), method.scheme  # raises if the search cannot run
        first = _first_clearings(scheme, rules, self._warm_up is not None)
        spare = (scheme.max_clearings or inf) * (1 - rules.local_search) - first
        self._final = int(spare - aids.spent >= 1 and not aids.scenarios)
        self.spare_clearings = spare - self._final
        self._aids, self._verifies_few = aids, adaptive and aids.scenarios

    def run(
        self, oracle: Oracle, clock: Clock, rough: Any = None, starts: Array | None = None
    ) -> SearchResult:
        """Run the warm-up, if there is one, and the search, and then clear its answer afresh.

        ``rough`` is the rough stand-in, which must be a follower too. ``starts`` are feasible
        decisions that an earlier search has found.
        """
        guided, hint = _may_be_guided(oracle.workspace.journal), None
        copy = self._copy if guided and rough is None else rough
        if self._warm_up and copy is not None:
            hint = self._warm_up.run(oracle, copy, rough, clock)
        rules = for_scenarios(self._rules()) if self._verifies_few else self._rules()
        rules = rules if guided else rules.unguided or rules
        oracle.final = self._final
        found = Search(oracle, rules, self._method, clock, self._solver).run(hint, starts)
        if self._aids.scenarios:  # its profit is in-sample, and a test on other scenarios follows
            return found
        try:
            return confirm(oracle, oracle.leading).ending(found, oracle)
        except KeyboardInterrupt as interrupt:
            interrupt.best = found.best  # type: ignore[attr-defined]
            raise


def _may_be_guided(journal: Store) -> bool:
    """Return False if the journal was begun by a release without guides, so it resumes alike."""
    begun = (journal / "warm-up").exists() or (journal / "iteration-1").exists()
    return bool(journal.load_or_compute("plan", lambda: {"guided": not begun})["guided"])
