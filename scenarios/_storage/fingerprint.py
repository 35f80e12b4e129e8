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
_SETTLED = (*_OURS, "numpy", "scipy", "attr", "attrs", *sys.stdlib_module_names)
_CONSTANTS = (int, float, complex, str, bytes, tuple, np.generic, np.ndarray, type, types.FunctionType)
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
    """Sixteen hexadecimal digits."""
    return hashlib.sha256(json.dumps(_describe(value, ())).encode()).hexdigest()[:16]


def _package(value: Any) -> str:
    return (getattr(value, "__module__", None) or "").partition(".")[0]


def _describe(value: Any, parents: tuple[int, ...]) -> Any:
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if id(value) in parents or len(parents) > 24:
        return "..."
    inner = functools.partial(_describe, parents=(*parents, id(value)))
    if isinstance(value, np.generic):
        return repr(value.item())
    if isinstance(value, np.ndarray):
        if value.dtype.hasobject:
            return inner(value.tolist())
        return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, Mapping):
        return [[inner(key), inner(item)] for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [inner(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(json.dumps(inner(item)) for item in value)
    if isinstance(value, functools.partial):
        return inner([value.func, value.args, value.keywords])
    if isinstance(value, types.MethodType):
        return inner([value.__self__, value.__func__])
    if isinstance(value, type | types.FunctionType):
        return [value.__name__] + ([] if _package(value) in _SETTLED else [inner(_code(value))])
    if isinstance(value, types.ModuleType):
        return value.__name__
    return [inner(type(value)), inner(_state(value))]


def _state(value: Any) -> Any:
    if attrs.has(type(value)):
        fields = ((field, getattr(value, field.name, None)) for field in attrs.fields(type(value)))
        return {field.name: item for field, item in fields if not _left_out(type(value), field, item)}
    slots = [
        name for kind in type(value).__mro__ for name in vars(kind).get("__slots__", ()) if name[:2] != "__"
    ]
    state = {**getattr(value, "__dict__", {}), **{name: getattr(value, name, None) for name in slots}}
    text = repr(value) if not state else ""
    return state or ("" if " at 0x" in text else text)


def _left_out(kind: type, field: "attrs.Attribute[Any]", item: Any) -> bool:
    """Whether `item` is the default of a field that counts only when it differs."""
    declaring = [
        each
        for each in kind.__mro__
        if any(own.name == field.name and not own.inherited for own in vars(each).get("__attrs_attrs__", ()))
    ]
    later = all(
        _package(each) in _OURS and field.name not in _FIRST_FIELDS.get(each.__name__, ())
        for each in declaring
    )
    return (_package(kind) in _OURS or later) and type(field.default) is type(item) and field.default == item


def _code(value: Any) -> Any:
    """A class's methods and constants; or a function's source, and the constants and code it names."""
    if isinstance(value, type):
        members = {}
        for kind in reversed(value.__mro__):
            for name, member in vars(kind).items() if _package(kind) not in _SETTLED else ():
                member = getattr(member, "fget", None) or getattr(member, "__func__", member)
                if isinstance(member, _CONSTANTS) and (name[:2] != "__" or name == "__call__"):
                    members[f"{kind.__name__}.{name}"] = member
        return members
    try:
        source: Any = inspect.getsource(value)
    except (OSError, TypeError):  # typed at a prompt
        source = [
            value.__code__.co_code.hex(),
            [each for each in value.__code__.co_consts if isinstance(each, _CONSTANTS)],
        ]
    named = {name: value.__globals__.get(name) for name in _names(value.__code__)}
    for name, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # a cell that is still empty
            named[name] = cell.cell_contents
    # Lists and dicts are left out: they are as likely to be caches or counters as settings.
    fixed = {
        name: item
        for name, item in sorted(named.items())
        if isinstance(item, _CONSTANTS) or attrs.has(type(item))
    }
    return [source, value.__defaults__, value.__kwdefaults__, fixed]


def _names(code: types.CodeType) -> set[str]:
    nested = (_names(each) for each in code.co_consts if isinstance(each, types.CodeType))
    return set(code.co_names).union(*nested)
