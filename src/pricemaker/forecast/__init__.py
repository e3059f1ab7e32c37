"""Predict an exchange's curves from its earlier days, with scenarios of the errors."""
