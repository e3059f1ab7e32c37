"""Price curves, or inverse residual demand: the LMP at a battery's bus against its power."""
