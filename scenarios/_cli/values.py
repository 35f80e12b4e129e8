"""What follows a flag, as the values and tables of a scenario."""

import math
import tomllib
import warnings
from collections.abc import Iterable
from typing import Any

from scenarios._cli.typed import items, number
from scenarios._files import NestingError
from scenarios._scenario.names import fold, inside
from scenarios._scenario.reading import read
from scenarios._scenario.schema import Steps
from scenarios._scenario.text import parse_toml, plain


def _value(flag: str, text: str) -> object:
    """A TOML value, or else the text itself."""
    try:
        return parse_toml(f"value = {text.lower() if fold(text) in ('true', 'false') else text}")["value"]
    except NestingError as error:
        raise ValueError(f"{flag}: {error}") from None
    except tomllib.TOMLDecodeError:
        return text


def entries(flag: str, words: Iterable[str]) -> list[dict[str, Any]]:
    """Words such as "afdm,c2=0,ofdm" as tables: a type starts one, and key=value adds to it.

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
        table, (outer, dot, key) = tables[-1], plain(path).partition(".")
        if dot:
            inner = table.get(outer, {})
            table[outer] = table = inner if isinstance(inner, dict) else {_first_key(outer): inner}
        table[key or outer] = _value(flag, text)
    return tables


def _first_key(table: str) -> str:
    return "n_elements" if fold(table).endswith("_array") else "type"


def array_table(flag: str, text: str) -> dict[str, object]:
    """Text such as "8,spacing=0.4" as an array's table."""
    table: dict[str, object] = {}
    for k, item in enumerate(items([text])):
        key, is_option, value = item.partition("=")
        if (k and not is_option) or key in table:
            raise ValueError(
                f"{flag} {text} is not an array; pass 8, 8,spacing=0.4 or positions=[0,0.5,2,3]."
            )
        table[key if is_option else "n_elements"] = _value(flag, value if is_option else item)
    return table


def snr_values(words: Iterable[str]) -> list[float]:
    """Words that are numbers or START:STOP:STEP."""
    values: list[float] = []
    for word in items(words):
        try:
            numbers = [number(each) for each in word.split(":", 2)]
        except ValueError:
            raise ValueError(
                f"--snr-db {word[:80]} is not a number; pass values in dB, or START:STOP:STEP."
            ) from None
        with inside(f"--snr-db {word[:80]}"):
            values += read(numbers[0], Steps).values if len(numbers) == 1 else _range(word, *numbers)
    return values


def _range(word: str, start: float, stop: float, step: float | None = None) -> tuple[float, ...]:
    """MATLAB puts the step in the middle, so say when that order makes better sense of a range."""
    theirs = 0.0 if step is None or not stop else (step - start) / stop  # steps, in that order
    hint = (
        f"The order is START:STOP:STEP, unlike MATLAB's; for steps of {stop:g}, pass "
        f"{start:g}:{step or 0:g}:{stop:g}."
    )
    try:
        values = read({"start": start, "stop": stop, "step": 1 if step is None else step}, Steps).values
    except ValueError as error:
        raise ValueError(f"{error} {hint}" if theirs >= 1 else error) from None
    only_theirs_ends = values[-1] != stop and math.isclose(theirs, round(theirs, 0))
    if theirs >= len(values) - 1e-9 and (len(values) == 1 or only_theirs_ends):
        given = ", ".join(f"{each:g}" for each in values[:6]) + ", …" * (len(values) > 6)
        warnings.warn(f"--snr-db {word} gives only {given} dB. {hint}", stacklevel=1)
    return values
