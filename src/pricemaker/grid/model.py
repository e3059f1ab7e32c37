"""A power network: in-service equipment only, with buses named by their original numbers.

Glossary: ``vm`` is a voltage magnitude, ``va`` an angle, ``_fr`` and ``_to`` the ends of a branch.
Quantities without a unit in their name are per unit on ``Grid.base_mva``.
A limit that does not exist is infinite.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf


@dataclass(frozen=True, slots=True)
class Bus:
    number: int
    is_reference: bool = False
    pd_mw: float = 0.0
    qd_mvar: float = 0.0
    gs_mw: float = 0.0
    bs_mvar: float = 0.0
    vm_min: float = 0.9
    vm_max: float = 1.1
    area: int = 1


@dataclass(frozen=True, slots=True)
class Branch:
    """A π model behind an ideal transformer at the from end."""

    bus_fr: int
    bus_to: int
    r: float
    x: float
    b: float = 0.0
    rating_mva: float = inf
    tap: float = 1.0
    shift_rad: float = 0.0
    va_diff_min_rad: float = -inf
    va_diff_max_rad: float = inf


@dataclass(frozen=True, slots=True)
class PolynomialCost:
    """$/h as Σ coefficients[k] · power**k, with power in MW or MVAr."""

    coefficients: tuple[float, ...]


@dataclass(frozen=True, slots=True)
class PiecewiseCost:
    """$/h as the largest of slope · power + intercept, so the end segments extrapolate."""

    slopes: tuple[float, ...]
    intercepts: tuple[float, ...]


Cost = PolynomialCost | PiecewiseCost


@dataclass(frozen=True, slots=True)
class CapabilityLimit:
    """One sloped edge of a P-Q capability curve: p_weight · MW + q_weight · MVAr ≤ limit."""

    p_weight: float
    q_weight: float
    limit: float


@dataclass(frozen=True, slots=True)
class Generator:
    bus: int
    pmin_mw: float
    pmax_mw: float
    qmin_mvar: float
    qmax_mvar: float
    cost: Cost
    reactive_cost: Cost | None = None
    startup_cost: float = 0.0
    shutdown_cost: float = 0.0
    ramp_mw_per_hour: float = inf
    capability: tuple[CapabilityLimit, ...] = ()
    q_per_p: float | None = None  # set for a dispatchable load at constant power factor
    vm_set_point: float | None = field(default=None, compare=False)  # markets choose their own
    min_up_hours: float = 0.0
    min_down_hours: float = 0.0
    names: tuple[str, ...] = field(default=(), compare=False)  # by which a user's table may call it
    fuel: str = field(default="", compare=False)

    @property
    def name(self) -> str:
        return self.names[0] if self.names else f"at bus {self.bus}"


@dataclass(frozen=True, slots=True)
class DcLine:
    """The limits and the cost are on the flow at the from end. Each end may give reactive power."""

    bus_fr: int
    bus_to: int
    pmin_mw: float
    pmax_mw: float
    loss_mw: float = 0.0
    loss_share: float = 0.0
    q_fr_mvar: tuple[float, float] = (0.0, 0.0)
    q_to_mvar: tuple[float, float] = (0.0, 0.0)
    cost: Cost | None = None


@dataclass(frozen=True)
class Grid:
    """Each island has exactly one reference bus. ``notes`` tell what the reader left out."""

    name: str
    base_mva: float
    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    generators: tuple[Generator, ...]
    notes: tuple[str, ...] = ()
    dc_lines: tuple[DcLine, ...] = ()
    absent_units: tuple[str, ...] = field(default=(), compare=False)  # in the file, and left out
    bus_names: tuple[str, ...] = field(default=(), compare=False)  # of buses 1, 2, ..., if named

    @cached_property
    def position(self) -> dict[int, int]:
        """Where each bus number stands in ``buses``."""
        return {bus.number: i for i, bus in enumerate(self.buses)}

    def bus_name(self, number: int) -> str:
        """What the network's file calls the bus."""
        return self.bus_names[number - 1] if self.bus_names else str(number)

    @property
    def links(self) -> tuple[Branch | DcLine, ...]:
        """All that carries power from one bus to another."""
        return (*self.branches, *self.dc_lines)

    def with_ratings_scaled(self, scale: float) -> "Grid":
        scaled = (replace(line, rating_mva=line.rating_mva * scale) for line in self.branches)
        return replace(self, branches=tuple(scaled))
