"""The data model of a power grid: its buses, branches, generators, costs and DC lines.

It holds in-service equipment only, and buses keep the numbers that their file gives them.

Glossary: ``vm`` is a voltage magnitude, ``va`` an angle, ``_fr`` and ``_to`` the ends of a branch.
Quantities without a unit in their name are per unit on ``Grid.base_mva``. A limit that does not
exist is infinite.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf


@dataclass(frozen=True, slots=True)
class Bus:
    """A bus with its load, shunt, voltage limits and area.

    ``pd_mw`` and ``qd_mvar`` are the load at a load factor of 1. At a voltage of 1 p.u., the shunt
    consumes ``gs_mw`` and injects ``bs_mvar``.
    """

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
    """An AC line or transformer, as a π model behind an ideal transformer at the from end.

    ``r`` and ``x`` are the series resistance and reactance, and ``b`` the total charging
    susceptance.
    """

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
    """A polynomial cost in $/h: Σ coefficients[k] · power**k, with power in MW or MVAr."""

    coefficients: tuple[float, ...]


@dataclass(frozen=True, slots=True)
class PiecewiseCost:
    """A convex piecewise linear cost in $/h: the largest of slope · power + intercept.

    The first and last segments therefore extrapolate.
    """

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
    """A generating unit or dispatchable load, with its limits, costs and commitment data.

    ``startup_cost`` and ``shutdown_cost`` are in $ for each start or stop.
    """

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
    vm_set_point: float | None = field(default=None, compare=False)  # markets optimise voltages
    min_up_hours: float = 0.0
    min_down_hours: float = 0.0
    names: tuple[str, ...] = field(default=(), compare=False)  # accepted in a user's tables
    fuel: str = field(default="", compare=False)

    @property
    def name(self) -> str:
        """The unit's name in messages: its first name, or else its bus."""
        return self.names[0] if self.names else f"at bus {self.bus}"


@dataclass(frozen=True, slots=True)
class DcLine:
    """A controllable DC line, whose limits and cost apply to the flow at the from end.

    It loses ``loss_mw`` plus ``loss_share`` of its flow. Each end may inject reactive power within
    the (lower, upper) limits ``q_fr_mvar`` and ``q_to_mvar``.
    """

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
    """A power grid: its in-service buses, branches, generators and DC lines.

    Each island has exactly one reference bus. ``notes`` tell the user what the reader left out.
    """

    name: str
    base_mva: float
    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    generators: tuple[Generator, ...]
    notes: tuple[str, ...] = ()
    dc_lines: tuple[DcLine, ...] = ()
    absent_units: tuple[str, ...] = field(default=(), compare=False)  # names of the units left out
    bus_names: tuple[str, ...] = field(default=(), compare=False)  # of buses 1, 2, ..., if named

    @cached_property
    def position(self) -> dict[int, int]:
        """The index in ``buses`` of each bus number."""
        return {bus.number: i for i, bus in enumerate(self.buses)}

    def bus_name(self, number: int) -> str:
        """Return the name that the grid's file gives the bus, or else its number as text."""
        return self.bus_names[number - 1] if self.bus_names else str(number)

    @property
    def links(self) -> tuple[Branch | DcLine, ...]:
        """The AC branches and the DC lines together."""
        return (*self.branches, *self.dc_lines)

    def with_ratings_scaled(self, scale: float) -> "Grid":
        """Return a copy with every AC branch's rating multiplied by ``scale``."""
        scaled = (replace(line, rating_mva=line.rating_mva * scale) for line in self.branches)
        return replace(self, branches=tuple(scaled))
