"""Read every PGLib case, and compare the AC cost of the typical ones with the published cost."""

import argparse
import time

import numpy as np

from pricemaker.io.matpower.library import load_grid, pglib_names, pglib_path, published_costs
from pricemaker.market.power_flow.ac import AcFlow
from pricemaker.market.power_flow.dispatch import DispatchModel
from pricemaker.optim.solvers.ipopt import InProcessIpopt

TOLERANCE = 1e-4


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-buses", type=int, default=3000, help="of the cases to solve")
    most, published, misses, rates = parser.parse_args().max_buses, published_costs(), [], []
    for name in pglib_names():
        started = time.perf_counter()
        network, megabytes = load_grid(name), pglib_path(name).stat().st_size / 1e6
        rates.append((megabytes, (time.perf_counter() - started) / megabytes))
        if "__" in name or published[name].buses > most:
            continue
        session = InProcessIpopt().open(DispatchModel(network, AcFlow(), ()).build())
        solution = session.solve(np.ones(len(network.buses)))
        error = (
            solution.objective * network.base_mva / published[name].ac - 1 if solution else np.nan
        )
        print(f"{name:16} {error:+9.4%} {time.perf_counter() - started:6.1f} s", flush=True)
        if not abs(error) <= TOLERANCE:
            misses.append(name)
    for low, high in ((0.1, 1), (1, 10), (10, 100)):
        rate = np.median([rate for megabytes, rate in rates if low <= megabytes < high])
        print(f"Files of {low} to {high} MB are read at {rate:.3f} s/MB.")
    print(
        f"Read {len(rates)} cases. Off by more than {TOLERANCE:.2%}: {', '.join(misses) or 'none'}"
    )
    raise SystemExit(bool(misses))


if __name__ == "__main__":
    main()
