"""The [sweep] table: which numbers of a scenario each of its keys means, and how to set them.

A key of [sweep] is a path such as `n_wraps`, `channels.rolloff` or `targets.1.range`. `resolve` turns it
into a `Place`, and `assign` returns the scenario with one value at that place.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, cast

import attrs

from scenarios._scenario.catalogue import FRAMES, find_ours, implied_keys
from scenarios._scenario.coordinates import KEYS
from scenarios._scenario.names import fold, full_name, inside, match
from scenarios._scenario.reading import read
from scenarios._scenario.schema import (
    BEAM_KEYS,
    PARTS,
    ArraySpec,
    ClutterSpec,
    Entry,
    GridSpec,
    PulseSpec,
    Spec,
    Steps,
    Table,
    TargetSpec,
    UniformSpec,
    synonyms,
)
from waveforms._core import SPATIAL

_SECTIONS = (
    "grid",
    "targets",
    "waveforms",
    "channels",
    "symbols",
    "estimators",
    "rx_array",
    "tx_array",
    "link_budget",
    "pulse_shaping",
    "scene",
    "uniform_targets",
    "detectors",
    "impairments",
    "clutter",
)

Sweepable = Entry | GridSpec | TargetSpec | ArraySpec | PulseSpec | UniformSpec | ClutterSpec
"""A table of a scenario in which a sweep can set a key."""


class Slot(NamedTuple):
    """Where a table is: at this `position` in a `section`.

    With `in_waveform`, it is the table of that section which the waveform at `position` has for itself.
    """

    section: str
    position: int
    in_waveform: bool = False


class Place(NamedTuple):
    """What one path of a sweep sets: a `key` in each of some tables."""

    slots: tuple[Slot, ...]
    key: str

    def overlaps(self, other: "Place") -> bool:
        """Return whether the two set the same quantity in any table."""
        return other.key in synonyms(self.key) and not set(self.slots).isdisjoint(other.slots)


def sweep_axes(table: Table, prefix: str = "") -> Iterator[tuple[str, tuple[float, ...]]]:
    """Yield each swept path and its values. TOML reads an unquoted a.b as nested tables; this joins them."""
    for key, value in table.items():
        path = prefix + key
        if _holds_paths(value):
            yield from sweep_axes(value, f"{path}.")
            continue
        with inside(f"sweep: {path}"):
            values = read(value, Steps).values
        if fold(path.rpartition(".")[2]) in ("rx_array", "tx_array"):  # a bare number is an array's size
            path += ".n_elements"
        yield path, values


def _holds_paths(value: object) -> bool:
    """Return whether `value` is a table of further paths, and not a range of values."""
    if not isinstance(value, Mapping) or not value:
        return False
    return {"start", "stop", "step"}.isdisjoint(map(fold, value))


def _shared_tables(spec: Spec, section: str) -> list[Sweepable]:
    """Return a new list of the tables of a section, whether it holds none, one or several."""
    value = getattr(spec, section)
    if value is None:
        return []
    return list(value) if isinstance(value, list) else [value]


def _waveform_table(waveform: Entry, section: str) -> Sweepable | None:
    """Return the table of `section` that a waveform has for itself, if any."""
    for key, value in waveform.options.items():
        if fold(key) == section:
            return read(value, PARTS[section])
    return None


def _tables(spec: Spec, section: str) -> dict[Slot, Sweepable]:
    """Return a section's tables, shared or in a waveform. Of a waveform's symbols only pilot frames count."""
    tables = {Slot(section, k): table for k, table in enumerate(_shared_tables(spec, section))}
    if section not in PARTS:
        return tables
    for k, waveform in enumerate(spec.waveforms or ()):
        # What cannot be read is either an argument of a user's class, or an error that the builder reports.
        with suppress(ValueError, TypeError):
            table = _waveform_table(waveform, section)
            is_plain_source = isinstance(table, Entry) and not find_ours(table.type, FRAMES)
            if table is not None and not is_plain_source:
                tables[Slot(section, k, in_waveform=True)] = table
    return tables


def _keys(table: Sweepable) -> set[str]:
    """Return the keys by which a sweep finds `table`: those it states, and those that have a default."""
    if isinstance(table, Entry):
        return {full_name(key) for key in table.options} | implied_keys(table)
    if isinstance(table, UniformSpec):  # an entry may have a key of the same name
        return {"separation"} if table.separation else set()
    if isinstance(table, ClutterSpec):  # its other keys are spans, which are lists
        return {*synonyms("power"), *synonyms("doppler_std")}
    keys = set(attrs.fields_dict(type(table)))
    if isinstance(table, ArraySpec):
        if table.type is not None:
            return _keys(table.type) | keys.intersection(BEAM_KEYS)
        if table.rows is None:  # a user's class may have arguments of these names
            keys -= {"rows", "columns"}
    return keys - {"type"}


def _takes_any_key(table: Sweepable) -> bool:
    """Return whether the keys of `table` are the arguments of a class, which checks them when it is built."""
    return isinstance(table, Entry) or (isinstance(table, ArraySpec) and table.type is not None)


def _labelled_slots(tables: Mapping[Slot, Sweepable], section: str, label: str) -> tuple[Slot, ...]:
    """Return the slots of the tables that have `label` as their index, name or type."""
    labels = list[tuple[str, Slot]]()
    for slot, table in tables.items():
        if not slot.in_waveform:
            labels.append((str(slot.position), slot))
        if isinstance(table, Entry):
            labels += [(text, slot) for text in (table.name, table.type) if text]
    wanted = fold(match(f"entry of {section}", label, [text for text, _ in labels]))
    matching = {slot for text, slot in labels if fold(text) == wanted}
    return tuple(slot for slot in tables if slot in matching)


def resolve(spec: Spec, path: str) -> Place:
    """Return the place of a `path`: key, section.key, section.entry.key or waveforms.entry.table.key."""
    *steps, key = path.split(".")
    key = full_name(key)
    if not steps:
        return _place_of_key(spec, key)
    section = match("section", steps[0], _SECTIONS)
    if section == "link_budget" and key == "carrier":  # completing the scenario has moved it
        section = "grid"
    tables = _tables(spec, section)
    if not tables:
        raise ValueError(f"the scenario has no {section} to change; add them.")
    last_step = fold(steps[-1])
    if section == "waveforms" and len(steps) > 2 and last_step in PARTS:
        waveforms = _labelled_slots(tables, section, ".".join(steps[1:-1]))
        return Place(tuple(Slot(last_step, slot.position, in_waveform=True) for slot in waveforms), key)
    first_table = next(iter(tables.values()))
    if not any(map(_takes_any_key, tables.values())):
        key = match("key", key, attrs.fields_dict(type(first_table)))
    if len(steps) == 1:
        return _place_of_key(spec, key, section)
    return Place(_labelled_slots(tables, section, ".".join(steps[1:])), key)


def _place_of_key(spec: Spec, key: str, section: str | None = None) -> Place:
    """Return the place of a key whose path names no entry: every table of one section that has the key."""
    if key == "snr_db":
        raise ValueError("the SNR is always swept; give its values as snr_db at the top of the file.")
    if section is None and key in attrs.fields_dict(GridSpec):
        section = "grid"
    tables = dict[Slot, Sweepable]()
    for name in _SECTIONS if section is None else [section]:
        tables |= _tables(spec, name)
    slots = [slot for slot, table in tables.items() if key in _keys(table)]
    if not slots and section is not None:
        slots = list(tables)
    if not slots:  # another spelling of a key, or else a mistake, which `match` refuses
        known_keys = set[str]().union(*map(_keys, tables.values()))
        return _place_of_key(spec, match("parameter", key, sorted(known_keys)))
    if any(key in KEYS[name] for name in SPATIAL):
        slots = _migrate_coordinate(key, slots, tables)

    # Each waveform or channel may get the same value, but not each target, and not two sections.
    first_section = [slot for slot in slots if slot.section == slots[0].section]
    example = first_section[-1]
    if len(first_section) < len(slots) or (len(slots) > 1 and example.section == "targets"):
        path = example.section
        if isinstance(getattr(spec, example.section), list):
            path += f".{example.position}"
        raise ValueError(f'{key} could mean several things; name one, as in "{path}.{key}".')
    return Place(tuple(slots), key)


def _migrate_coordinate(key: str, slots: list[Slot], tables: Mapping[Slot, Sweepable]) -> list[Slot]:
    """Return the `slots` that a swept direction or distance means, so that earlier scenario files still open.

    In files from before targets had such a `key`, it can only be an argument of a user's class. An angle
    keeps that meaning in any file without an array, and the others wherever no target states them. To name
    the class instead would rename the sweep's column, and the stored study would not resume.
    """
    if key in KEYS["angle"]:
        is_coordinate = any(slot.section in ("rx_array", "tx_array") for slot in tables)
    else:
        targets = [table for table in tables.values() if isinstance(table, TargetSpec)]
        is_coordinate = any(getattr(table, name) is not None for table in targets for name in synonyms(key))
    user_slots = [slot for slot in slots if slot.section != "targets"]
    return user_slots if user_slots and not is_coordinate else slots


def _with_value(table: Sweepable, key: str, value: object) -> Sweepable:
    """Return `table` with `value` for `key`, and without any other key that gives the same quantity."""
    if isinstance(table, Entry):
        kept = {name: old for name, old in table.options.items() if full_name(name) not in synonyms(key)}
        return attrs.evolve(table, options={**kept, key: value})
    if isinstance(table, ArraySpec) and table.type is not None and key not in BEAM_KEYS:
        return attrs.evolve(table, type=cast(Entry, _with_value(table.type, key, value)))
    fields = attrs.fields_dict(type(table))
    key = match("key", key, fields)
    is_clutter_span = isinstance(table, ClutterSpec) and key not in _keys(table)
    if is_clutter_span or key in ("positions", "precoder", "window", "pulse"):
        raise ValueError(f"{key} is a list, which a sweep cannot vary; give each case a waveform of its own.")
    if isinstance(table, ArraySpec | PulseSpec | UniformSpec):
        value = read(value, cast(type, fields[key].type))
    changes: dict[str, Any] = dict.fromkeys(fields.keys() & synonyms(key), None)
    changes[key] = value
    return attrs.evolve(table, **changes)


def assign(spec: Spec, place: Place, value: float) -> Spec:
    """Return `spec` with `value` at a place from `resolve`."""
    for slot in place.slots:
        section = "waveforms" if slot.in_waveform else slot.section
        tables = _shared_tables(spec, section)
        table = tables[slot.position]
        if slot.in_waveform and isinstance(table, Entry):
            inner = _waveform_table(table, slot.section) or getattr(spec, slot.section)
            if inner is None:
                raise ValueError(f"the waveform {table.name or table.type} has no {slot.section}; add them.")
            tables[slot.position] = _with_value(table, slot.section, _with_value(inner, place.key, value))
        else:
            tables[slot.position] = _with_value(table, place.key, value)
        is_list = isinstance(getattr(spec, section), list)
        changes: dict[str, Any] = {section: tables if is_list else tables[0]}
        spec = attrs.evolve(spec, **changes)
    return spec
