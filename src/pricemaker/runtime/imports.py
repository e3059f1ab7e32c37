"""Faster imports of large libraries, for processes that pricemaker starts itself."""

import gc
from collections.abc import Sequence
from importlib import import_module


def import_lasting(modules: Sequence[str]) -> None:
    """Import modules, and exempt all objects that exist by then from garbage collection.

    The libraries make a million lasting objects, which the collector would scan again and again.
    It must not be called in a user's own process, whose objects it would keep too.
    """
    gc.disable()
    try:
        for module in modules:
            import_module(module)
    finally:
        gc.freeze()
        gc.enable()
