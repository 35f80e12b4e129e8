"""What a scenario file may say, as classes that cattrs fills in."""

from collections.abc import Callable, Mapping
from difflib import get_close_matches
from typing import Any, get_args, get_origin

import attrs
import cattrs
import numpy as np

from scenarios._scenario.names import fold, inside, match_keys
from waveforms._core import checks

VERSION = 1
MAX_STEPS = 10_000

# Keys that give one quantity in different ways, so that a table may hold only one of each group.
ALTERNATIVES = (
    ("delay", "delay_samples", "range"),
    ("doppler", "doppler_bins", "speed"),
    ("gain", "gain_db"),
    ("sample_rate", "subcarrier_spacing"),
    ("n_wraps", "c1", "max_doppler"),
)


def rivals(key: str) -> tuple[str, ...]:
    """`key`, and the keys that give the same quantity."""
    return next((group for group in ALTERNATIVES if key in group), (key,))


def refuse_rivals(table: Mapping[str, Any]) -> None:
    """Refuse a table that gives one quantity twice."""
    for group in ALTERNATIVES:
        given = [key for key in group if table.get(key) is not None]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} give the same quantity; keep one.")


@attrs.frozen
class Entry:
    """A waveform, channel, symbol source or estimator: its `type`, and that class's own arguments."""

    type: str
    name: str | None = None
    options: Mapping[str, Any] = attrs.field(factory=dict)


@attrs.frozen
class Steps:
    """Numbers: one, a list, or { start, stop, step } with both ends included."""

    values: tuple[float, ...]


@attrs.frozen
class Interval:
    """[lowest, highest]."""

    low: float
    high: float


@attrs.frozen
class GridSpec:
    n_subcarriers: int | None = None
    sample_rate: float | None = None
    subcarrier_spacing: float | None = None
    prefix_length: int | None = None
    n_symbols: int | None = None
    carrier: float | None = None


@attrs.frozen
class TargetSpec:
    delay: float | None = None
    delay_samples: float | None = None
    range: float | None = None
    doppler: float | None = None
    doppler_bins: float | None = None
    speed: float | None = None
    gain: float | None = None
    gain_db: float | None = None
    phase_deg: float = 0.0
    relative_to: int | None = None


@attrs.frozen
class WindowSpec:
    delay: Interval | None = None
    delay_samples: Interval | None = None
    range: Interval | None = None
    doppler: Interval | None = None
    doppler_bins: Interval | None = None
    speed: Interval | None = None


@attrs.frozen
class UniformSpec:
    gains_db: Steps = Steps((0.0,))
    window: WindowSpec = WindowSpec()


@attrs.frozen
class Spec:
    version: int = VERSION
    preset: str | None = None
    snr_db: Steps | None = None
    trials: int | None = None
    seed: int = 0
    gain_phase: str = "common"
    grid: GridSpec = GridSpec()
    waveforms: list[Entry] | None = None
    channels: list[Entry] | None = None
    symbols: Entry | None = None
    targets: list[TargetSpec] | None = None
    uniform_targets: UniformSpec | None = None
    window: WindowSpec = WindowSpec()
    estimators: list[Entry] | None = None
    sweep: dict = attrs.field(factory=dict)


def overlay(base: Any, top: Any) -> Any:
    """The grid or window `base`, with each quantity that `top` gives replaced."""
    given = {key: value for key, value in attrs.asdict(top, recurse=False).items() if value is not None}
    cleared = {rival: None for key in given for rival in rivals(key)}
    return attrs.evolve(base, **(cleared | given))


def _table(kind: type) -> Callable[[Any, type], Any]:
    def structure(table: Any, _: type) -> Any:
        fields, values = attrs.fields_dict(kind), {}
        for key, value in match_keys(table, fields).items():
            with inside(key):
                values[key] = CONVERTER.structure(value, fields[key].type)  # type: ignore[arg-type]
        refuse_rivals(values)
        return kind(**values)

    return structure


def _list(kind: Any) -> Callable[[Any, type], Any]:
    def structure(items: Any, _: type) -> list[Any]:
        found = []
        for k, item in enumerate(items if isinstance(items, list) else [items]):
            with inside(f"entry {k}"):
                found.append(CONVERTER.structure(item, get_args(kind)[0]))
        return found

    return structure


def _text(value: Any, _: type) -> str:
    return checks.instance("value", value, str, '"text in quotes"')


def _entry(value: Any, _: type) -> Entry:
    if isinstance(value, str):
        return Entry(value)
    checks.instance("value", value, dict, '{ type = "…" }')
    own = match_keys(
        {key: item for key, item in value.items() if fold(key) in ("type", "name")}, ("type", "name")
    )
    options = {key: item for key, item in value.items() if fold(key) not in own}
    if "type" not in own:
        near = get_close_matches("type", list(options), 1)
        raise ValueError(
            f"unknown key {near[0]!r}; did you mean 'type'?"
            if near
            else 'the key type is missing; add type = "…".'
        )
    return Entry(_text(own["type"], str), _text(own["name"], str) if "name" in own else None, options)


def _steps(value: Any, _: type) -> Steps:
    if not isinstance(value, Mapping):
        listed = value if isinstance(value, list) else [value]
        checks.vector("value", [checks.real("value", each) for each in listed])
        return Steps(
            tuple(int(each) if float(each).is_integer() and abs(each) < 2**53 else each for each in listed)
        )
    ends = {"step": 1} | match_keys(value, ("start", "stop", "step"))
    start, stop, step = (checks.real(key, ends.get(key)) for key in ("start", "stop", "step"))
    if step == 0 or (stop - start) / step < 0:
        raise ValueError(
            f"step={step:g} never leads from start={start:g} to stop={stop:g}; change its sign or size."
        )
    checks.size_limit("The number of steps", (stop - start) / step, MAX_STEPS, "pass a larger step")
    digits = 12 - int(np.log10(max(abs(start), abs(stop), abs(step))))
    return _steps(
        [round(start + k * step, digits) for k in range(int((stop - start) / step + 1e-9) + 1)], Steps
    )


def _interval(value: Any, _: type) -> Interval:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"{checks.show(value)} is not an interval; write [lowest, highest].")
    low, high = (checks.real("value", each) for each in value)
    if low >= high:
        raise ValueError(
            f"{checks.show(value)} is an empty window; write [lowest, highest] with lowest < highest."
        )
    return Interval(low, high)


CONVERTER = cattrs.Converter(detailed_validation=False)
CONVERTER.register_structure_hook_factory(attrs.has, _table)
CONVERTER.register_structure_hook_factory(lambda kind: get_origin(kind) is list, _list)
CONVERTER.register_structure_hook(int, lambda value, _: checks.integer("value", value))
CONVERTER.register_structure_hook(float, lambda value, _: checks.real("value", value))
CONVERTER.register_structure_hook(dict, lambda value, _: checks.instance("value", value, dict, "a [table]"))
CONVERTER.register_structure_hook(str, _text)
CONVERTER.register_structure_hook(Entry, _entry)
CONVERTER.register_structure_hook(Steps, _steps)
CONVERTER.register_structure_hook(Interval, _interval)
