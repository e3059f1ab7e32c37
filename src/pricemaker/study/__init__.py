"""The storage problem from inputs to result. Hydra and Python are two doors to this package."""
