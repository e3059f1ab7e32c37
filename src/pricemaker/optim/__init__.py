"""Mathematical programming: adapters to solvers, and ways to state a problem for them."""
