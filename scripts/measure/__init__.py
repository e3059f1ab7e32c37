"""The parts of ``reproduce.py`` and ``benchmark.py``."""
