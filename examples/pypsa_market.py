"""A PyPSA network as the battery's market. It needs the package ``pypsa``.

In ``town``, a gas plant whose marginal cost rises by 0.1 $/MWh for each MW sets the price, hour by
hour. In ``region``, ramp limits and a rival storage plant link the hours, so the battery must learn
the market from its prices alone.

    python examples/pypsa_market.py
"""

import logging
import warnings
from typing import Any

import numpy as np
import pypsa

import pricemaker

pypsa.options.general.allow_network_requests = False
logging.getLogger("linopy").setLevel(logging.ERROR)  # it would report every solve


class PypsaMarket(pricemaker.Follower):
    """A market that gives a PyPSA network's LMPs at ``bus``, with a step for each snapshot.

    Set ``independent_steps`` only if nothing links the snapshots, as ramp limits and stores do.
    """

    def __init__(self, network: pypsa.Network, bus: str, independent_steps: bool = False) -> None:
        self.network, self.bus, self.independent_steps = network.copy(), bus, independent_steps
        self.network.add("Generator", "battery", bus=bus)
        self._built: Any = None

    def respond(self, decision: np.ndarray) -> np.ndarray | None:
        for limit in ("lower", "upper"):  # the battery is a generator whose output is fixed
            bound = self._model.constraints[f"Generator-fix-p-{limit}"]
            bound.update(rhs=bound.rhs.where(bound.rhs["name"] != "battery", -decision.T))
        _, condition = self._model.solve("highs", io_api="direct", output_flag=False)
        if condition == "infeasible":
            return None  # an answer, which is stored: this schedule does not clear
        if condition != "optimal":
            raise pricemaker.SolverError(f"PyPSA's solver ended with '{condition}'.")
        duals = self._model.constraints["Bus-nodal_balance"].dual.sel(name=self.bus)
        return np.array([duals.values / self.network.snapshot_weightings.objective.to_numpy()])

    @property
    def _model(self) -> Any:
        """The model is built once in each process, since building costs more than solving."""
        if self._built is None:
            with warnings.catch_warnings(action="ignore"):  # of changes to come in linopy
                network = self.network.copy()
                self._built = network.optimize.create_model(include_objective_constant=False)
        return self._built

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_built": None}


def town() -> pypsa.Network:
    network = pypsa.Network()
    network.set_snapshots(range(4))
    network.add("Carrier", "AC")
    network.add("Bus", ["hills", "town"])
    network.add("Line", "line", bus0="hills", bus1="town", r=0.01, x=0.1, s_nom=100)
    network.add("Generator", "hydro", bus="hills", p_nom=300, marginal_cost=2)
    network.add(
        "Generator", "gas", bus="town", p_nom=600, marginal_cost=5, marginal_cost_quadratic=0.05
    )
    network.add("Load", "homes", bus="town", p_set=[250.0, 350.0, 550.0, 450.0])
    return network


def study() -> pricemaker.Study:
    battery = pricemaker.Battery(energy_mwh=400, power_mw=100, final_soe="cyclic")
    market = PypsaMarket(town(), "town", independent_steps=True)
    return pricemaker.Study(market=market, battery=battery, steps=4)


def region() -> pypsa.Network:
    """Return a day with a solar dip at noon, slow thermal plants and a pumped-hydro rival."""
    network, hours = pypsa.Network(), np.arange(24)
    network.set_snapshots(hours)
    network.add("Carrier", "AC")
    network.add("Bus", ["plains", "city"])
    network.add("Line", "line", bus0="plains", bus1="city", r=0.01, x=0.1, s_nom=620)
    peaks = 260 * np.exp(-(((hours - 8) / 2.5) ** 2)) + 480 * np.exp(-(((hours - 19) / 2.5) ** 2))
    network.add("Load", "homes", bus="city", p_set=520 + peaks)
    sun = np.clip(np.cos((hours - 12.5) * np.pi / 12), 0, None) ** 2
    network.add("Generator", "solar", bus="plains", p_nom=380, p_max_pu=sun)
    plants = {  # bus, MW, $/MWh, and the share of the capacity by which an hour's output may move
        "lignite": ("plains", 350, 14, 0.06),
        "coal": ("plains", 250, 26, 0.15),
        "combined cycle": ("city", 200, 42, 0.3),
        "gas turbine": ("city", 120, 75, 1.0),
        "oil": ("city", 400, 140, 1.0),
    }
    for name, (bus, mw, cost, ramp) in plants.items():
        limits = {"p_nom": mw, "ramp_limit_up": ramp, "ramp_limit_down": ramp}
        network.add("Generator", name, bus=bus, marginal_cost=cost, **limits)
    losses = {"efficiency_store": 0.87, "efficiency_dispatch": 0.87}
    network.add(
        "StorageUnit",
        "rival",
        bus="city",
        p_nom=70,
        max_hours=4,
        cyclic_state_of_charge=True,
        **losses,
    )
    return network


def region_study() -> pricemaker.Study:
    battery = pricemaker.Battery(energy_mwh=300, power_mw=100)
    return pricemaker.Study(market=PypsaMarket(region(), "city"), battery=battery)


if __name__ == "__main__":
    result = region_study().solve(scheme=pricemaker.Scheme(max_clearings=100))
    print(result.schedule, result.prices, sep="\n")
