"""Ways to state a problem so that a solver can take it. They know no power systems."""
