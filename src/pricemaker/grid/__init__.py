"""Network and load data, and their readers."""
