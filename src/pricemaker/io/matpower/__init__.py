"""MATPOWER case files. ``script`` or ``matfile`` finds the tables, and ``reader`` converts them."""
