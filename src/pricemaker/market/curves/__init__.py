"""Residual demand curves: the price at a battery's bus against the battery's power."""
