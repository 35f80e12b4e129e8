"""Input checks. Each error names the argument, its value and the remedy.

Most checks take the argument's `name` and its `value`, and return the value in a standard type. A value of
the wrong kind raises TypeError, and one out of range raises ValueError.
"""

import cmath
import numbers
import reprlib
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from waveforms._arrays import Array

MAX_FRAME_SIZE = 2**23  # symbols, which take 128 MiB
MAX_ELEMENTS = 2**28  # values in one array, which take 4 GiB if they are complex
MAX_SNR_DB = 300.0  # the noise's amplitude is then near the rounding error of the signal


class SizeLimitError(ValueError):
    """A request exceeds a stated size limit."""


def show(value: object) -> str:
    """Return a short repr of `value` on one line, for messages."""
    if isinstance(value, np.generic):
        value = value.item()
    short = reprlib.Repr()
    short.maxstring = short.maxother = 100
    return " ".join(short.repr(value).split())


def _scalar(value: Any) -> Any:
    """Unwrap an array with no axes, and leave any other value as it is."""
    return value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value


def integer(name: str, value: Any, low: int = 0, high: int | None = None) -> int:
    """Return `value` as an int from `low` to `high`. A whole float such as 128.0 is accepted."""
    if type(value) is int and low <= value and (high is None or value <= high):
        return value  # the usual case, which inner loops meet, needs none of the slow tests of type
    value = _scalar(value)
    wanted = f"a whole number of at least {low}" if high is None else f"a whole number from {low} to {high}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name}={show(value)} is not a number; pass {wanted}.")
    number: Any = value  # the type checker does not know that a Real compares with an int
    if not isinstance(number, numbers.Integral) and not float(number).is_integer():
        raise ValueError(f"{name}={show(value)} is not whole; pass {wanted}.")
    if number < low or (high is not None and number > high):
        raise ValueError(f"{name}={show(value)} is out of range; pass {wanted}.")
    return int(number)


def real(name: str, value: Any, low: float = -np.inf, high: float = np.inf) -> float:
    """Return `value` as a finite float from `low` to `high`."""
    value = _scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name}={show(value)} is not a real number; pass one real number.")
    number = float(value)
    if not np.isfinite(number):
        raise ValueError(f"{name}={show(value)} is not finite; pass a finite number.")
    if not low <= number <= high:
        raise ValueError(f"{name}={show(value)} is out of range; pass a number from {low:g} to {high:g}.")
    return number


def positive(name: str, value: Any) -> float:
    """Return `value` as a finite float above zero."""
    number = real(name, value)
    if number <= 0:
        raise ValueError(f"{name}={show(value)} is not positive; pass a number above 0.")
    return number


def gain(name: str, value: Any) -> complex:
    """Return `value` as a finite complex number other than zero."""
    value = _scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Complex):
        raise TypeError(f"{name}={show(value)} is not a number; pass one real or complex number.")
    number = complex(value)
    if not cmath.isfinite(number):
        raise ValueError(f"{name}={show(value)} is not finite; pass a finite number.")
    if not 1e-100 <= abs(number) <= 1e100:
        raise ValueError(
            f"{name}={show(value)} is out of range; pass a magnitude from 1e-100 to 1e100, "
            "or leave the target out."
        )
    return number


def flag(name: str, value: Any) -> bool:
    """Return `value` as a bool. Text such as "false" is refused, since it would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name}={show(value)} is not a truth value; pass True or False.")
    return bool(value)


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    """Return `value`, if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name}={show(value)} is unknown; pass one of {', '.join(map(repr, options))}.")
    return value


def instance(name: str, value: Any, kind: Any, example: str) -> Any:
    """Return `value`, if it is an instance of the class `kind`."""
    if not isinstance(value, kind):
        raise TypeError(f"{name}={show(value)} is not a {kind.__name__} object; pass one, such as {example}.")
    return value


def generator(value: Any) -> np.random.Generator:
    """Return `value`, if it is a random generator."""
    return instance("rng", value, np.random.Generator, "numpy.random.default_rng(1)")


def array(name: str, value: Any, dtype: type = float) -> Array:
    """Return `value` as an array of finite floats or complex numbers."""
    try:
        values = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name}={show(value)} is ragged; pass rows of equal length.") from None
    allowed_kinds = "iufc" if dtype is complex else "iuf"  # NumPy's codes: signed, unsigned, float, complex
    if values.dtype.kind not in allowed_kinds:
        kind = "numbers" if dtype is complex else "real numbers"
        raise TypeError(f"{name}={show(value)} does not hold {kind}; pass an array of {kind}.")
    size_limit(f"{name} of shape {values.shape}", values.size, MAX_ELEMENTS, "pass it in parts")
    values = np.asarray(values, dtype=dtype, order="C")
    finite = np.isfinite(values.reshape(-1).view(float))
    if not finite.all():
        index = tuple(int(i) for i in np.argwhere(~np.isfinite(values))[0])
        element = f"{name}{list(index)}" if index else name
        raise ValueError(f"{element}={show(values[index])} is not finite; remove NaN and infinite values.")
    return values


def angles(name: str, value: Any) -> Array:
    """Return `value` as an array of angles in radians from broadside, within ±π/2."""
    values = array(name, value)
    outside = np.abs(values) > np.pi / 2 + 1e-9
    if outside.any():
        angle = float(values[outside].flat[0])
        raise ValueError(
            f"{name}={angle:g} is past end-fire; pass radians from −π/2 to π/2 ({angle:g}° is "
            f"{np.radians(angle):.4g}). Arrays look into the front half-space, since a line or a panel "
            "cannot tell front from back."
        )
    return values


def distances(name: str, value: Any) -> Array:
    """Return `value` as an array of distances above zero. Infinity stands for the far field."""
    try:
        is_far = np.isposinf(value)
    except (TypeError, ValueError):  # `array` says what is wrong
        is_far = np.False_
    values = array(name, np.where(is_far, 1, value) if is_far.any() else value)
    if np.any(values <= 0):
        raise ValueError(f"{name}={values.min():g} is not positive; pass a distance above 0.")
    return np.where(is_far, np.inf, values)


def vector(name: str, value: Any) -> Array:
    """Return `value` as a non-empty row of finite floats. One number becomes a row of length 1."""
    values = np.atleast_1d(array(name, value))
    if values.ndim != 1 or not values.size:
        raise ValueError(f"{name} has shape {values.shape}; pass one number or a non-empty flat sequence.")
    return values


def frames(name: str, value: Any, size: int, what: str = "n_symbols × n_subcarriers") -> Array:
    """Return `value` as finite complex frames shaped (..., size). Messages call that size `what`."""
    values = array(name, value, complex)
    if values.ndim == 0 or values.shape[-1] != size:
        raise ValueError(f"{name} has shape {values.shape}; pass frames whose last axis is {what} = {size}.")
    if not values.size:
        raise ValueError(f"{name} has shape {values.shape} and holds no frame; pass at least one.")
    return values


def symbols(value: Any, size: int) -> Array:
    """Return `value` as frames of symbols, none of them silent."""
    return nonzero(frames("symbols", value, size))


def nonzero(sent: Array) -> Array:
    """Return `sent`, if none of its frames is silent."""
    if sent[..., 0].all():  # this is usually so, and saves reading the rest
        return sent
    silent = ~(sent.view(float) != 0).any(axis=-1)
    if silent.any():
        raise ValueError(f"symbols is all zeros in frame {np.flatnonzero(silent)[0]}; pass the symbols sent.")
    return sent


def snr(value: Any) -> Array:
    """Return the `value` of an argument `snr_db` as a power ratio, in the shape given."""
    decibels = array("snr_db", value)
    if np.any(np.abs(decibels) > MAX_SNR_DB):
        raise ValueError(f"snr_db={show(value)} is out of range; pass decibels within ±{MAX_SNR_DB:g}.")
    return 10 ** (decibels / 10)


def size_limit(what: str, size: float, limit: int, remedy: str) -> None:
    """Refuse a request that is too large, before any work on it."""
    if size > limit:
        raise SizeLimitError(f"{what} comes to {size:,.0f}, past the limit of {limit:,}; {remedy}.")


def field(check: Callable[..., Any], *limits: Any) -> Callable[[Any, "attrs.Attribute[Any]", Any], None]:
    """Return an attrs validator that calls ``check(field's name, value, *limits)``, and stores the result."""

    def validate(owner: Any, attribute: "attrs.Attribute[Any]", value: Any) -> None:
        object.__setattr__(owner, attribute.name, check(attribute.name, value, *limits))

    return validate
