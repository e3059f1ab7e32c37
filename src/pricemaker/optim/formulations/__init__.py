"""Optimisation problems over a leader's decision: projection, NLP, MILP and MPEC."""
