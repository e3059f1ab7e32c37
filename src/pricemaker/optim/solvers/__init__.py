"""Adapters to solvers: how a Pyomo model is handed over, and what the answer means."""
