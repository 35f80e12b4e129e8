"""Tell users' classes from the built-in ones, and remember what a probe of an object found."""

import warnings
from collections.abc import Callable, Iterable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

import attrs

F = TypeVar("F", bound=Callable[..., Any])


class ConformanceWarning(UserWarning):
    """Your own waveform, channel or source breaks an assumption, or overrides what is never called.

    Each such object is probed once, when it is first used. The message names the member at fault and the
    remedy. `check_waveform` and `check_channel` look more thoroughly.

    Examples
    --------
    To stop at the first fault, turn the warning into an error. Built-in classes never give it.

    >>> import warnings
    >>> from waveforms import OFDM, Link
    >>> with warnings.catch_warnings(action="error", category=ConformanceWarning):
    ...     link = Link(OFDM(n_subcarriers=16, sample_rate=1e6))
    """


def warn_of(faults: Iterable[str]) -> None:
    """Give a `ConformanceWarning` for each of the messages `faults`."""
    for fault in faults:
        warnings.warn(fault, ConformanceWarning, stacklevel=1)


def defined_here(definition: type | Callable[..., Any]) -> bool:
    """Return whether a class or a function is defined in this package, and not by a user."""
    return definition.__module__.startswith("waveforms.")


def built_in(value: object) -> bool:
    """Return whether `value` has a built-in class, and so has any waveform or source that it wraps."""
    wrapped = (getattr(value, name) for name in ("waveform", "source") if hasattr(value, name))
    return defined_here(type(value)) and all(map(built_in, wrapped))


def overrides(value: object, base: type, name: str) -> bool:
    """Return whether the class of `value` replaces the member `name` of the class `base`."""
    return getattr(type(value), name) is not getattr(base, name)


@attrs.frozen
class _Identity:
    """A cache key that compares by identity, since a user's object may be unhashable or falsely equal."""

    value: object = attrs.field(eq=id)


def once(function: F) -> F:
    """Cache the results of `function` for the objects that it was most recently called with.

    Arguments are positional. Truth values, tuples and None are compared by value, and the rest by identity.
    """

    @lru_cache(maxsize=64)
    def cached(*keys: object) -> Any:
        arguments = [key.value if isinstance(key, _Identity) else key for key in keys]
        return function(*arguments)

    @wraps(function)
    def call(*arguments: object) -> Any:
        keys = [value if isinstance(value, bool | tuple | None) else _Identity(value) for value in arguments]
        return cached(*keys)

    return cast(F, call)
