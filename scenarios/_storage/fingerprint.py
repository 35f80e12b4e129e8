"""A digest of what a computation depends on, stable from run to run and release to release.

Our own classes count by name and by the fields that differ from their defaults, so that a later
release may add a field. A user's classes and functions also count by their code, so that editing
an estimator never reuses its old trials. A user's subclass of one of ours counts by all its own
fields, and by those that it inherited in the first release; any later one counts as it does for us.
"""

import contextlib
import functools
import hashlib
import inspect
import json
import sys
import types
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

_OURS = ("waveforms", "bounds", "estimators", "scenarios")
# Classes and functions from these packages count by their names alone, and not by their code.
_KNOWN_BY_NAME = (*_OURS, "numpy", "scipy", "attr", "attrs", *sys.stdlib_module_names)
_CONSTANTS = (int, float, complex, str, bytes, tuple, np.generic, np.ndarray, type, types.FunctionType)
_MAX_DEPTH = 24  # of nested values; anything deeper is left out, as a cycle is
# The fields with a default that the first release's classes had. This list never changes.
_FIRST_FIELDS = {
    "AFDM": ("c2",),
    "Allocation": ("source", "power", "nulls"),
    "BandLimitedChannel": ("rolloff",),
    "ChirpChannel": ("wrap", "prefix"),
    "CyclicChannel": ("band", "ici"),
    "DFTSpreadOFDM": ("n_groups",),
    "Detector": ("false_alarm", "max_targets", "noise_power", "channel"),
    "MatchedFilter": ("oversampling", "interpolate"),
    "MaximumLikelihood": ("n_targets", "channel"),
    "OTFS": ("prefix_per",),
    "PSK": ("order",),
    "Pilot": ("index", "symbol"),
    "PilotPeak": ("interpolate",),
    "QAM": ("order",),
    "Target": ("doppler", "gain"),
    "UniformTargets": ("gains",),
    "Waveform": ("prefix_length", "n_symbols"),
}


def fingerprint(value: Any) -> str:
    """Return a digest of `value`, as sixteen hexadecimal digits."""
    return hashlib.sha256(json.dumps(_describe(value, ())).encode()).hexdigest()[:16]


def _package(value: Any) -> str:
    return (getattr(value, "__module__", None) or "").partition(".")[0]


def _describe(value: Any, parents: tuple[int, ...]) -> Any:
    """Return `value` in a form that JSON can hold. `parents` holds the ids of the values that contain it.

    Any change to this form changes the fingerprints of stored studies.
    """
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if id(value) in parents or len(parents) > _MAX_DEPTH:
        return "..."
    describe = functools.partial(_describe, parents=(*parents, id(value)))
    if isinstance(value, np.generic):
        return repr(value.item())
    if isinstance(value, np.ndarray):
        if value.dtype.hasobject:
            return describe(value.tolist())
        return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, Mapping):
        return [[describe(key), describe(item)] for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(json.dumps(describe(item)) for item in value)
    if isinstance(value, functools.partial):
        return describe([value.func, value.args, value.keywords])
    if isinstance(value, types.MethodType):
        return describe([value.__self__, value.__func__])
    if isinstance(value, type | types.FunctionType):
        if _package(value) in _KNOWN_BY_NAME:
            return [value.__name__]
        return [value.__name__, describe(_code(value))]
    if isinstance(value, types.ModuleType):
        return value.__name__
    return [describe(type(value)), describe(_state(value))]


def _state(value: Any) -> Any:
    """Return an object's attributes by name. Without any, return its repr, unless that holds an address."""
    kind = type(value)
    if attrs.has(kind):
        fields = {}
        for field in attrs.fields(kind):
            item = getattr(value, field.name, None)
            if not _is_left_out(kind, field, item):
                fields[field.name] = item
        return fields
    state = dict(getattr(value, "__dict__", {}))
    for base in kind.__mro__:
        for name in vars(base).get("__slots__", ()):
            if not name.startswith("__"):
                state[name] = getattr(value, name, None)
    if state:
        return state
    text = repr(value)
    return "" if " at 0x" in text else text


def _is_left_out(kind: type, field: "attrs.Attribute[Any]", item: Any) -> bool:
    """Return whether `item` is the default of a field that counts only when it differs from that."""
    added_by_us_later = all(
        _package(base) in _OURS and field.name not in _FIRST_FIELDS.get(base.__name__, ())
        for base in kind.__mro__
        if _declares(base, field.name)
    )
    if _package(kind) not in _OURS and not added_by_us_later:
        return False
    return type(field.default) is type(item) and field.default == item


def _declares(kind: type, name: str) -> bool:
    """Return whether the class `kind` declares the attrs field `name` itself, rather than inheriting it."""
    return any(field.name == name and not field.inherited for field in vars(kind).get("__attrs_attrs__", ()))


def _code(value: Any) -> Any:
    """Return what stands for the code of a user's class or function."""
    return _class_code(value) if isinstance(value, type) else _function_code(value)


def _class_code(kind: type) -> dict[str, Any]:
    """Return the methods and constants of a class and of its bases, except those known by name."""
    members = {}
    for base in reversed(kind.__mro__):
        if _package(base) in _KNOWN_BY_NAME:
            continue
        for name, attribute in vars(base).items():
            # Take the function out of a property, a class method or a static method.
            member = getattr(attribute, "fget", None) or getattr(attribute, "__func__", attribute)
            if isinstance(member, _CONSTANTS) and (not name.startswith("__") or name == "__call__"):
                members[f"{base.__name__}.{name}"] = member
    return members


def _function_code(function: types.FunctionType) -> list[Any]:
    """Return a function's source, its defaults, and the constants and code that it names."""
    code = function.__code__
    try:
        source: Any = inspect.getsource(function)
    except (OSError, TypeError):  # typed at a prompt
        literals = [constant for constant in code.co_consts if isinstance(constant, _CONSTANTS)]
        source = [code.co_code.hex(), literals]
    named = {name: function.__globals__.get(name) for name in _names(code)}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # a cell that is still empty
            named[name] = cell.cell_contents
    # Lists and dicts are left out: they are as likely to be caches or counters as settings.
    constants = {
        name: item
        for name, item in sorted(named.items())
        if isinstance(item, _CONSTANTS) or attrs.has(type(item))
    }
    return [source, function.__defaults__, function.__kwdefaults__, constants]


def _names(code: types.CodeType) -> set[str]:
    """Return the global and attribute names that `code` uses, with those of the functions inside it."""
    names = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            names |= _names(constant)
    return names
