"""Parses the words after a flag into the values and tables of a scenario."""

import math
import tomllib
import warnings
from collections.abc import Iterable
from typing import Any

from scenarios._cli.typed import items, number
from scenarios._files import NestingError
from scenarios._scenario.names import fold, inside
from scenarios._scenario.reading import read
from scenarios._scenario.schema import Steps, array_keys
from scenarios._scenario.text import parse_toml, plain


def _value(flag: str, text: str) -> object:
    """Return `text` as a TOML value if it is one, and otherwise as it is."""
    literal = text.lower() if fold(text) in ("true", "false") else text
    try:
        return parse_toml(f"value = {literal}")["value"]
    except NestingError as error:
        raise ValueError(f"{flag}: {error}") from None
    except tomllib.TOMLDecodeError:
        return text


def entries(flag: str, words: Iterable[str]) -> list[dict[str, Any]]:
    """Parse words such as "afdm,c2=0,ofdm" into tables: a type starts one, and key=value adds to it.

    A key such as symbols.guard goes into a table within it.
    """
    tables: list[dict[str, Any]] = []
    for item in items(words):
        path, is_option, text = item.partition("=")
        if not is_option:
            tables.append({"type": plain(item)})
            continue
        if not tables:
            raise ValueError(f"{flag} {item} names no type; write TYPE,{item}.")
        outer_key, dot, inner_key = plain(path).partition(".")
        table = _inner_table(tables[-1], outer_key) if dot else tables[-1]
        table[inner_key or outer_key] = _value(flag, text)
    return tables


def _inner_table(table: dict[str, Any], key: str) -> dict[str, Any]:
    """Return the table under `key`, made if need be. A bare value there becomes its size or its type."""
    value = table.setdefault(key, {})
    if not isinstance(value, dict):
        table[key] = array_keys(value) if fold(key).endswith("_array") else {"type": value}
    return table[key]


def array_table(flag: str, text: str) -> dict[str, object]:
    """Parse text such as "8,spacing=0.4" or "4x8" into an array's table."""
    table: dict[str, object] = {}
    for k, item in enumerate(items([text])):
        key, is_option, value = item.partition("=")
        if (k > 0 and not is_option) or key in table:
            raise ValueError(
                f"{flag} {text} is not an array; pass 8, 4x8, 8,spacing=0.4 or positions=[0,0.5,2,3]."
            )
        if is_option:
            table[key] = _value(flag, value)
        else:
            table |= array_keys(_value(flag, item))
    return table


def snr_values(words: Iterable[str], flag: str = "--snr-db") -> list[float]:
    """Parse words that are numbers or START:STOP:STEP into the values in dB of a `flag`."""
    values: list[float] = []
    for word in items(words):
        try:
            numbers = [number(text) for text in word.split(":", 2)]
        except ValueError:
            raise ValueError(
                f"{flag} {word[:80]} is not a number; pass values in dB, or START:STOP:STEP."
            ) from None
        with inside(f"{flag} {word[:80]}"):
            if len(numbers) == 1:
                values += read(numbers[0], Steps).values
            else:
                values += _range(f"{flag} {word}", *numbers)
    return values


def _range(typed: str, start: float, stop: float, step: float | None = None) -> tuple[float, ...]:
    """Return the values of START:STOP:STEP, and warn if MATLAB's START:STEP:STOP would make better sense."""
    matlab_steps = 0.0  # how many steps the range has in MATLAB's order
    if step is not None and stop != 0:
        matlab_steps = (step - start) / stop
    hint = (
        f"The order is START:STOP:STEP, unlike MATLAB's; for steps of {stop:g}, pass "
        f"{start:g}:{step or 0:g}:{stop:g}."
    )
    try:
        values = read({"start": start, "stop": stop, "step": 1 if step is None else step}, Steps).values
    except ValueError as error:
        raise ValueError(f"{error} {hint}" if matlab_steps >= 1 else error) from None
    matlab_gives_more = matlab_steps >= len(values) - 1e-9
    only_matlab_reaches_end = values[-1] != stop and math.isclose(matlab_steps, round(matlab_steps, 0))
    if matlab_gives_more and (len(values) == 1 or only_matlab_reaches_end):
        shown = [f"{value:g}" for value in values[:6]]
        if len(values) > len(shown):
            shown.append("…")
        warnings.warn(f"{typed} gives only {', '.join(shown)} dB. {hint}", stacklevel=1)
    return values
