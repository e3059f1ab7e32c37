"""A power system as plain data: its equipment, its series and their time axis."""
