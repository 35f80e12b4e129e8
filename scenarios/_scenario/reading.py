"""Reads a file's values into the classes of `schema`, with errors that say where they arose.

Most private functions here are cattrs hooks, or make one. A hook takes a value and the type wanted.
"""

from collections.abc import Callable, Mapping
from difflib import get_close_matches
from typing import Any, TypeVar, cast, get_args, get_origin

import attrs
import cattrs
import numpy as np

from scenarios._scenario.names import fold, inside, match_keys
from scenarios._scenario.schema import (
    BEAM_KEYS,
    ArraySpec,
    BudgetSpec,
    Entry,
    Interval,
    Steps,
    Weights,
    array_keys,
    refuse_synonyms,
)
from scenarios._scenario.text import plain
from waveforms._core import checks

MAX_STEPS = 10_000

T = TypeVar("T")
Hook = Callable[[object, type], object]


def read(value: object, kind: type[T]) -> T:
    """Convert a value from a file to the type `kind`. A value that is already converted is returned."""
    return cast(T, value) if attrs.has(type(value)) else _CONVERTER.structure(value, kind)


def _table(kind: type) -> Hook:
    """Return the hook for a table with the fields of `kind`."""

    def structure(table: object, _: type) -> object:
        fields = attrs.fields_dict(kind)
        values = {}
        if issubclass(kind, ArraySpec):
            table = _array_table(table)
        for key, value in match_keys(table, fields).items():
            with inside(key):
                values[key] = _CONVERTER.structure(value, fields[key].type)  # type: ignore[arg-type]
        refuse_synonyms(values)
        return kind(**values)

    return structure


def _array_table(table: object) -> object:
    """Spell out a bare value, and gather the arguments of a user's array under its `type`."""
    if isinstance(table, int | float | str):
        return array_keys(table)
    if not isinstance(table, Mapping) or "type" not in map(fold, table):
        return table
    beams = {key: value for key, value in table.items() if fold(key) in BEAM_KEYS}
    return beams | {"type": {key: value for key, value in table.items() if key not in beams}}


def _list(kind: type) -> Hook:
    """Return the hook for a list. A single value counts as a list of one."""

    def structure(items: object, _: type) -> list[object]:
        converted = []
        for k, item in enumerate(items if isinstance(items, list) else [items]):
            with inside(f"entry {k}"):
                converted.append(_CONVERTER.structure(item, get_args(kind)[0]))
        return converted

    return structure


def _text(value: object, _: type) -> str:
    return checks.instance("value", value, str, '"text in quotes"')


def _entry(value: Any, _: type) -> Entry:
    """Read a table with a type, perhaps a name, and options. Bare text is a type."""
    if isinstance(value, str):
        return Entry(value)
    table = checks.instance("value", value, dict, '{ type = "…" }')
    options = {key: option for key, option in table.items() if fold(key) not in ("type", "name")}
    header = match_keys({key: table[key] for key in table if key not in options}, ("type", "name"))
    if "type" not in header:
        nearest = get_close_matches("type", list(options), n=1)
        if nearest:
            raise ValueError(f"unknown key {nearest[0]!r}; did you mean 'type'?")
        raise ValueError('the key type is missing; add type = "…".')
    kind = _text(header["type"], str)
    name = _text(header["name"], str) if "name" in header else None
    return Entry(kind, name, options)


def _budget(value: object, _: type) -> BudgetSpec:
    return BudgetSpec("link-budget", options=checks.instance("value", value, dict, "a [table]"))


def _complex(value: object) -> object:
    """Return `value` with each text such as "1 - 2i" as a complex number, at any depth of lists."""
    if isinstance(value, list):
        return [_complex(element) for element in value]
    if not isinstance(value, str):
        return value
    if value.lower().endswith(".json"):
        raise ValueError(f"{checks.show(value)} is a file's name; a saved precoder goes under precoder_file.")
    without_spaces = "".join(plain(value).lower().split())
    try:
        return complex(without_spaces.replace("i", "j"))
    except ValueError:
        raise ValueError(f'{checks.show(value)} is not a complex number; write, say, "0.5-1j".') from None


def _steps(value: Any, _: type) -> Steps:
    """Read a number, a list of numbers, or a table of start, stop and step."""
    if isinstance(value, str) and ":" in value:
        raise ValueError(f"{checks.show(value)} is text; write {{ start = 0, stop = 20, step = 5 }}.")
    if isinstance(value, Mapping):
        value = _range(value)
    numbers = value if isinstance(value, list) else [value]
    checks.vector("value", [checks.real("value", number) for number in numbers])
    return Steps(tuple(map(_int_if_whole, numbers)))


def _int_if_whole(number: float) -> float:
    """Return a whole number as an int, so that it can be a size. From 2⁵³ on, every float is whole."""
    return int(number) if float(number).is_integer() and abs(number) < 2**53 else number


def _range(table: Mapping[str, object]) -> list[float]:
    """Return the numbers from start to stop, with both ends included. The step defaults to 1."""
    stated = match_keys(table, ("start", "stop", "step"))
    start = checks.real("start", stated.get("start"))
    stop = checks.real("stop", stated.get("stop"))
    step = checks.real("step", stated.get("step", 1))
    if step == 0 or (stop - start) / step < 0:
        raise ValueError(
            f"step={step:g} never leads from start={start:g} to stop={stop:g}; change its sign or size."
        )
    n_steps = (stop - start) / step
    checks.size_limit("The number of steps", n_steps, MAX_STEPS, "pass a larger step")
    # Rounding errors must neither drop the last value nor turn 0.3 into 0.30000000000000004.
    n_values = int(n_steps + 1e-9) + 1
    decimals = 12 - int(np.log10(max(abs(start), abs(stop), abs(step))))
    return [round(start + k * step, decimals) for k in range(n_values)]


def _interval(value: object, _: type) -> Interval:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"{checks.show(value)} is not an interval; write [lowest, highest].")
    low = checks.real("value", value[0])
    high = checks.real("value", value[1])
    if low > high:
        raise ValueError(
            f"{checks.show(value)} is an empty window; write [lowest, highest], the two equal if it is known."
        )
    return Interval(low, high)


_CONVERTER = cattrs.Converter(detailed_validation=False)
_CONVERTER.register_structure_hook_factory(attrs.has, _table)
_CONVERTER.register_structure_hook_factory(lambda kind: get_origin(kind) is list, _list)
_CONVERTER.register_structure_hook(int, lambda value, _: checks.integer("value", value))
_CONVERTER.register_structure_hook(float, lambda value, _: checks.real("value", value))
_CONVERTER.register_structure_hook(dict, lambda value, _: checks.instance("value", value, dict, "a [table]"))
_CONVERTER.register_structure_hook(bool, lambda value, _: checks.flag("value", value))
_CONVERTER.register_structure_hook(str, _text)
_CONVERTER.register_structure_hook(Entry, _entry)
_CONVERTER.register_structure_hook(Steps, _steps)
_CONVERTER.register_structure_hook(Interval, _interval)
_CONVERTER.register_structure_hook(BudgetSpec, _budget)
_CONVERTER.register_structure_hook(Weights, lambda value, _: Weights(_complex(value)))
_CONVERTER.register_structure_hook_func(lambda kind: kind is object, lambda value, _: value)
