"""The data that the scheme produces: verified decisions, datasets, iterations and the result.

A decision has shape (channels, steps) and an outcome (outputs, steps). For storage they are each
battery's power in MW and its LMP in $/MWh, and profits are in $.
"""

from dataclasses import dataclass

import numpy as np

from pricemaker.runtime.arrays import Array


@dataclass(frozen=True)
class Verified:
    """A feasible decision, the real follower's outcome for it, and the profit from both."""

    decision: Array
    outcome: Array
    profit: float
    record: Array | None = None  # from a ``Recording`` follower


@dataclass(frozen=True)
class Dataset:
    """Decisions that had an outcome, with those outcomes and the profits, one sample a row."""

    decisions: Array
    outcomes: Array
    profits: Array

    def __len__(self) -> int:
        return len(self.profits)

    def __getitem__(self, rows: Array | slice) -> "Dataset":
        return Dataset(self.decisions[rows], self.outcomes[rows], self.profits[rows])

    @staticmethod
    def join(*parts: "Dataset") -> "Dataset":
        filled = [part for part in parts if len(part)] or [parts[0]]
        columns = zip(*((p.decisions, p.outcomes, p.profits) for p in filled), strict=True)
        return Dataset(*map(np.concatenate, columns))

    def best(self) -> Verified | None:
        if not len(self):
            return None
        row = int(np.argmax(self.profits))
        return Verified(self.decisions[row], self.outcomes[row], float(self.profits[row]))


@dataclass(frozen=True)
class Iteration:
    """The summary of one iteration, which is also the event sent when it ends.

    ``decisions``, ``computed`` and ``actual`` hold each member's optimum, its predicted profit and
    its verified profit. ``mean_actual`` is the verified profit of the optima's mean. A verified
    profit is NaN if the decision had no outcome or was not cleared. ``lost_samples`` counts the
    draws without an outcome. ``history`` is that of training, as (epochs, 3, members), and
    ``quality`` has the ensemble's held-out errors and the solver's effort on it.
    """

    number: int
    radius: float  # in the decision's unit
    decisions: Array
    computed: Array
    actual: Array
    mean_actual: float
    best: Verified | None  # of this iteration
    profit_before: float
    profit_so_far: float
    samples: int
    lost_samples: int
    clearings: int  # since the start of the search
    seconds: dict[str, float]  # by stage
    history: Array
    quality: dict[str, float]
    basis: str = "verified"  # or "fitted", for profits on the scenarios that a bid is made for

    @property
    def row(self) -> dict[str, float | None]:
        """A row of the paper's table, with the stage times. A missing profit is None."""
        row = {
            "iteration": self.number,
            "radius": self.radius,
            "seconds": sum(self.seconds.values()),
            "mean_actual_profit": self.mean_actual,
            "best_actual_profit": float(np.fmax.reduce(self.actual)),
            "best_computed_profit": float(self.computed.max()),
            "profit_so_far": self.profit_so_far,
            "samples": self.samples,
            "lost_samples": self.lost_samples,
            "clearings": self.clearings,
        } | {f"{stage}_seconds": seconds for stage, seconds in self.seconds.items()}
        row |= self.quality
        return {key: value if np.isfinite(value) else None for key, value in row.items()}


@dataclass(frozen=True)
class SearchResult:
    """The best verified decision of a search, with its iterations and the work that it took.

    ``trace`` has a pair (clearings so far, profit) for each new best decision. The ``outcome`` and
    ``profit`` come from ``fresh_clearings`` after the search, which are among its
    ``clearings``. If the follower does not repeat itself, they are means, and the profit has a
    ``standard_error``.
    """

    decision: Array
    outcome: Array
    profit: float
    iterations: tuple[Iteration, ...]
    clearings: int
    solves: int
    trace: tuple[tuple[int, float], ...]
    record: Array | None = None
    guided: tuple[int, float] | None = None  # the clearings and the profit once the guide was done
    fresh_clearings: int = 0
    standard_error: float | None = None

    @property
    def best(self) -> Verified:
        return Verified(self.decision, self.outcome, self.profit, self.record)

    @property
    def profit_before_local_search(self) -> float:
        """The ``profit``. Programs may ask for it, as searches once ended with CMA-ES."""
        return self.profit
