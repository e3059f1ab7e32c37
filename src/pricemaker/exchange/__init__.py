"""The data of a power exchange, free of any file format: its rules and its published curves."""
