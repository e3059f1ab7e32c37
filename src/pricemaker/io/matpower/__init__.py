"""Reads MATPOWER cases: ``script`` or ``matfile`` finds the tables, ``reader`` builds a grid."""
