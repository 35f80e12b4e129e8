"""Names as people type them: any letter case, and the nearest match for a misspelling."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any
from unicodedata import normalize

from scenarios._scenario.text import plain
from waveforms._core import checks

_SYMBOLS = {"n": "n_subcarriers", "m": "n_symbols", "p": "prefix_length", "c": "n_wraps"}


def fold(name: str) -> str:
    """Return `name` without case, outer spaces, or the difference between -, _ and a space."""
    return name.strip().casefold().replace("-", "_").replace(" ", "_")


def full_name(key: str) -> str:
    """Return `key` folded, with N, M, P and C spelt out."""
    return _SYMBOLS.get(fold(key), fold(key))


def match(what: str, name: object, known: Iterable[str]) -> str:
    """Return the one of `known` that `name` means. The error for an unknown name calls it a `what`."""
    options = {fold(option): option for option in known}
    folded = fold(str(name))
    spellings = (
        folded,
        full_name(folded),
        full_name(plain(normalize("NFKC", folded))),  # as pasted from a typeset page
        folded.replace("_", ""),  # as in "Swerling 1"
    )
    for spelling in spellings:
        if spelling in options:
            return options[spelling]
    nearest = get_close_matches(folded, options, n=1, cutoff=0.5)
    hint = f"did you mean {options[nearest[0]]!r}? Known" if nearest else "known"
    raise ValueError(f"unknown {what} {checks.show(name)}; {hint}: {', '.join(options.values()) or 'none'}.")


def match_keys(table: object, known: Iterable[str]) -> dict[str, Any]:
    """Return `table` with each key spelt as in `known`."""
    if not isinstance(table, Mapping):
        raise ValueError(f"{checks.show(table)} is not a table; write key = value pairs under a [header].")
    names = list(known)
    matched = {}
    for key, value in table.items():
        name = match("key", key, names)
        if name in matched:
            raise ValueError(f"the key {name!r} is given twice, once as {key!r}; keep one.")
        matched[name] = value
    return matched


def replaced(table: Mapping[str, object], **values: object) -> dict[str, Any]:
    """Return `table` with `values` in place of its own, however it spells their keys."""
    return {key: value for key, value in table.items() if fold(key) not in values} | values


@contextmanager
def inside(place: object) -> Iterator[None]:
    """Start the message of any error in the block with its `place` in the scenario, unless that is empty."""
    try:
        yield
    except (ValueError, TypeError, OverflowError) as error:
        if not place:
            raise
        raise ValueError(f"{place}: {error}") from error
