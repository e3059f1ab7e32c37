"""The optimal power flow as a Pyomo model, on AC or DC flows."""
