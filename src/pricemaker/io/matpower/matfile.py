"""Reads the fields of a ``.mat`` case file, stored as one struct or as separate variables."""

import pickle
import subprocess
import sys
from typing import Any

import numpy as np

from pricemaker.io.matpower.case import Matrix, Unknown, Value
from pricemaker.runtime.errors import InputError

_LOADER = """
import io, pickle, sys
from scipy.io import loadmat
pickle.dump(loadmat(io.BytesIO(sys.stdin.buffer.read())), sys.stdout.buffer)
"""


def read_matfile(data: bytes, source: str) -> dict[str, Value]:
    """Return the case's fields by name from a MAT-file's bytes. ``source`` names it in errors."""
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"{source} is a v7.3 (HDF5) MAT-file; save it again with save(…, '-v7')")
    contents = _load(data, source)
    variables = {name: value for name, value in contents.items() if not name.startswith("__")}
    cases = [name for name, value in variables.items() if "bus" in _field_names(value)]
    if cases:
        struct = variables["mpc" if "mpc" in cases else cases[0]]
        if struct.size != 1 or (len(cases) > 1 and "mpc" not in cases):
            raise InputError(f"{source} holds several cases; save one alone, under the name mpc")
        variables = {name: struct.flat[0][name] for name in _field_names(struct)}
    if (reserves := variables.get("reserves")) is not None and reserves.size == 1:
        variables |= {f"reserves.{name}": reserves.flat[0][name] for name in _field_names(reserves)}
    return {name: _value(value, f"{source}: {name}") for name, value in variables.items()}


def _load(data: bytes, source: str) -> dict[str, Any]:
    """Run SciPy's ``loadmat`` in a child process, since one wrong byte can make it segfault."""
    child = subprocess.run([sys.executable, "-P", "-c", _LOADER], input=data, capture_output=True)
    if child.returncode:
        problem = f"{source} is damaged or is not a MAT-file"
        raise InputError(f"{problem}; save it again with save(…, '-v7')")
    return pickle.loads(child.stdout)


def _field_names(value: Any) -> tuple[str, ...]:
    return (value.dtype.names or ()) if isinstance(value, np.ndarray) else ()


def _value(array: Any, where: str) -> Value:
    if isinstance(array, np.ndarray):
        if array.size == 0:
            return Matrix(np.empty((0, 0)))
        if array.dtype.kind == "U" and array.size == 1:
            return str(array.item())
        if array.dtype.kind == "c" and not array.imag.any():  # as older pandapower writes branches
            array = array.real
        if array.dtype.kind in "fiub" and array.ndim == 2:
            return Matrix(array.astype(np.float64))
    return Unknown(f"{where} is not a full matrix of real numbers; save it as one")
