"""MATPOWER case files. ``script`` or ``matfile`` finds the tables, and ``reader`` converts them."""

from pricemaker.grid.matpower.reader import read_matpower

__all__ = ["read_matpower"]
