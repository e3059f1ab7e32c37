"""A PyPSA network as the battery's market. It needs the package ``pypsa``.

A town gets cheap power over a line that is always full, and the rest from a gas plant whose
marginal cost rises by 0.1 $/MWh for each MW. So the battery in the town moves the price.

    python examples/pypsa_market.py
"""

import logging
from functools import cached_property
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

    @cached_property
    def _model(self) -> Any:
        """The model is built once in each process, since building costs more than solving."""
        return self.network.copy().optimize.create_model(include_objective_constant=False)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_model"}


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


if __name__ == "__main__":
    result = study().solve(scheme="none", workers=1)
    print(result.schedule, result.prices, sep="\n")
