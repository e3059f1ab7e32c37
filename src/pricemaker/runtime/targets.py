"""``Target``: a user's class or function with its arguments, as Hydra's ``_target_`` names one.

Validating a target imports nothing, so stored settings can be read without running what they name.
The import happens in ``build``, in the process that needs the object.
"""

import json
import sys
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from pkgutil import resolve_name
from typing import Any

from pydantic import PlainSerializer, PlainValidator

from pricemaker.runtime.errors import InputError, PricemakerError, cause_of
from pricemaker.runtime.settings import FROM_PYTHON

TARGET = "_target_"
_HYDRA_S_KEYS = TARGET, "_partial_", "_convert_"


@dataclass(frozen=True)
class Target:
    """A recipe for an object, which can be sent to a worker and built there any number of times.

    ``source`` is a dotted name, a class or function, or a finished object, of which each ``build``
    returns a copy. ``key`` is the setting that messages name. As in Hydra, an argument may be a
    dictionary with a ``_target_`` of its own, and with ``_partial_``.
    """

    source: Any
    arguments: dict[str, Any] = field(default_factory=dict)
    key: str = field(default="", compare=False, repr=False)

    @staticmethod
    def of(value: Any, key: str) -> "Target | None":
        """Read a name, a callable, a ``partial``, an object or a dictionary with a ``_target_``."""
        if isinstance(value, Target) or value is None:
            return value
        if isinstance(value, partial) and not value.args:
            return Target(value.func, value.keywords, key)
        if not isinstance(value, dict):
            return Target(value, {}, key)
        arguments = {name: one for name, one in value.items() if name not in _HYDRA_S_KEYS}
        if value.get(TARGET) is None and arguments:
            raise InputError(f"{key} has arguments and no class. Set {key}.{TARGET}=MODULE.CLASS.")
        return None if value.get(TARGET) is None else Target(value[TARGET], arguments, key)

    @property
    def name(self) -> str:
        """The dotted name of the class or function."""
        if isinstance(self.source, str):
            return self.source
        named = self.source if hasattr(self.source, "__qualname__") else type(self.source)
        return f"{named.__module__}.{named.__qualname__}"

    @property
    def has_nested_targets(self) -> bool:
        """Whether an argument names further code."""
        return _names_code(self.arguments)

    def with_arguments(self, **more: Any) -> "Target":
        return replace(self, arguments=self.arguments | more)

    def stored(self) -> dict[str, Any]:
        """Return the dictionary form, with a marker for whatever JSON cannot hold."""
        name = self.name if isinstance(self.source, str) or self._is_importable() else FROM_PYTHON
        arguments = json.dumps(self.arguments, default=lambda _: FROM_PYTHON, skipkeys=True)
        return {TARGET: name} | json.loads(arguments)

    def load(self) -> Any:
        """Return the class, function or object, after importing it if it is given by name."""
        if not isinstance(self.source, str):
            return self.source
        try:
            return resolve_name(self.source)
        except Exception as error:  # importing runs the user's module, which may raise anything
            raise InputError(
                f"{self.key}.{TARGET}={self.source} cannot be imported ({cause_of(error)}). Give "
                "MODULE.CLASS, of a module that is installed or lies in the current folder."
            ) from error

    def build(self, *positional: Any, **more: Any) -> Any:
        """Call the class or function with these arguments and its own."""
        source = self.load()
        if not callable(source):
            return deepcopy(source)
        try:
            return source(*positional, **more, **self._built(self.arguments))
        except PricemakerError:
            raise
        except Exception as error:
            given = ", ".join(f"{name}=…" for name in {**more, **self.arguments})
            raise InputError(
                f"{self.name}({given}) failed with {cause_of(error)}. "
                f"Correct it, or the arguments under {self.key}."
            ) from error

    def _built(self, value: Any) -> Any:
        """Return an argument with every nested ``_target_`` in it built."""
        if isinstance(value, list):
            return [self._built(one) for one in value]
        if not isinstance(value, dict):
            return value
        if TARGET not in value:
            return {name: self._built(one) for name, one in value.items()}
        arguments = {name: one for name, one in value.items() if name not in _HYDRA_S_KEYS}
        nested = Target(value[TARGET], arguments, self.key)
        return nested.build if value.get("_partial_") else nested.build()

    def _is_importable(self) -> bool:
        """Tell whether another program that imports ``name`` gets this same class or function."""
        module, _, name = self.name.rpartition(".")
        return module != "__main__" and getattr(sys.modules.get(module), name, None) is self.source


def _names_code(value: Any) -> bool:
    if isinstance(value, dict):
        return TARGET in value or any(map(_names_code, value.values()))
    return isinstance(value, list) and any(map(_names_code, value))


def read_as_target(key: str) -> PlainValidator:
    """Return the pydantic validator of the setting ``key``, which holds a ``Target`` or None."""
    return PlainValidator(partial(Target.of, key=key))


STORED_AS_TARGET = PlainSerializer(lambda target: target and target.stored())
