"""The [sweep] table: which number of a scenario each of its keys means."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs

from scenarios._scenario.names import fold, full_name, inside, match
from scenarios._scenario.schema import CONVERTER, Entry, GridSpec, Spec, Steps, TargetSpec, rivals

_SECTIONS = ("grid", "targets", "waveforms", "channels", "symbols", "estimators")


def sweep_axes(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, tuple[float, ...]]]:
    """Each swept path and its values. TOML reads an unquoted a.b as nested tables; this rejoins them."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value and not {"start", "stop", "step"} & set(map(fold, value)):
            yield from sweep_axes(value, f"{prefix}{key}.")
        else:
            with inside(f"sweep: {prefix}{key}"):
                yield prefix + key, CONVERTER.structure(value, Steps).values


def resolve(spec: Spec, path: str) -> tuple[str, tuple[int, ...], str]:
    """The section, the entries of it, and the key that `path` means."""
    *place, key = path.split(".")
    key = full_name(key)
    if not place:
        return _bare(spec, key)
    section = match("section", place[0], _SECTIONS)
    items = _items(spec, section)
    if not items:
        raise ValueError(f"the scenario has no {section} to change; add them.")
    if section in ("grid", "targets"):
        key = match("key", key, attrs.fields_dict(type(items[0])))
    if len(place) == 1:
        return _bare(spec, key, section)
    labels = [
        [str(k), *(each for each in (getattr(item, "name", None), getattr(item, "type", None)) if each)]
        for k, item in enumerate(items)
    ]
    chosen = fold(
        match(f"entry of {section}", ".".join(place[1:]), (label for own in labels for label in own))
    )
    return section, tuple(k for k, own in enumerate(labels) if chosen in map(fold, own)), key


def _items(spec: Spec, section: str) -> list[Any]:
    value = getattr(spec, section)
    return value if isinstance(value, list) else [] if value is None else [value]


def _keys(item: Any) -> set[str]:
    """What an item sets, or could without saying so."""
    if not isinstance(item, Entry):
        return set(attrs.fields_dict(type(item)))
    chirp = rivals("n_wraps") if fold(item.type) == "afdm" else ()
    return {full_name(key) for key in item.options} | set(chirp)


def _bare(spec: Spec, key: str, only: str | None = None) -> tuple[str, tuple[int, ...], str]:
    """A key with no entry named means every entry that has it."""
    if key == "snr_db":
        raise ValueError("the SNR is always swept; give its values as snr_db at the top of the file.")
    if only is None and key in attrs.fields_dict(GridSpec):
        only = "grid"
    sections = _SECTIONS if only is None else (only,)
    having = {
        name: tuple(k for k, item in enumerate(_items(spec, name)) if key in _keys(item)) for name in sections
    }
    found = [(name, entries) for name, entries in having.items() if entries]
    if only is not None and not found:
        found = [(only, tuple(range(len(_items(spec, only)))))]
    if not found:
        match(
            "parameter",
            key,
            sorted({each for name in sections for item in _items(spec, name) for each in _keys(item)}),
        )
    section, entries = found[0]
    if len(found) > 1 or (len(entries) > 1 and isinstance(_items(spec, section)[0], TargetSpec)):
        raise ValueError(f'{key} could mean several things; name one, as in "{section}.{entries[-1]}.{key}".')
    return section, entries, key


def assign(spec: Spec, place: tuple[str, tuple[int, ...], str], value: float) -> Spec:
    """`spec` with `value` at a place from `resolve`, instead of any other way to give that quantity."""
    section, entries, key = place
    items = list(_items(spec, section))
    for k in entries:
        if isinstance(items[k], Entry):
            kept = {
                name: item for name, item in items[k].options.items() if full_name(name) not in rivals(key)
            }
            items[k] = attrs.evolve(items[k], options=kept | {key: value})
        else:
            items[k] = attrs.evolve(items[k], **(dict.fromkeys(rivals(key)) | {key: value}))
    changed: dict[str, Any] = {section: items if isinstance(getattr(spec, section), list) else items[0]}
    return attrs.evolve(spec, **changed)
