"""The array type of the project, and the few array idioms that every package uses."""

from collections.abc import Iterator
from math import ceil, isqrt, sqrt
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

CACHED_VALUES = 2**15  # the temporaries of so many complex values stay in the processor's cache
_DIRECT_RAMP_SIZE = 256  # for so few values, one call of exp is quicker than the several calls of a product
_SHORT_RAMP = 16  # a ramp this short gathers too little rounding error to be worth splitting

# Freeing one large block raises glibc's thresholds for good, so that it stops handing the megabyte
# temporaries of each batch back to the kernel and faulting them in again. Other allocators ignore it.
np.empty(30 * 2**20, np.uint8)


def batches(count: int, cost: int, budget: int = 2**17) -> Iterator[slice]:
    """Split `count` items of `cost` elements each into slices of about `budget` elements."""
    step = max(1, budget // max(1, cost))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))


def cis(cycles: ArrayLike) -> Array:
    """Return exp(j2π·cycles), the unit phasors of phases that are given in cycles."""
    return np.exp(2j * np.pi * np.asarray(cycles))


def ramp(rate: Array, length: int) -> Array:
    """Return exp(j2π·rate·k) for k = 0 … length − 1, on a new last axis. `rate` is in cycles per step.

    Repeated multiplication is faster than the exponential, but gathers rounding errors. So the ramp is the
    outer product of a coarse and a fine one, each about √length long, and the error grows only as √length.
    """
    if rate.size * length <= _DIRECT_RAMP_SIZE:
        return cis(rate[..., None] * np.arange(length))
    fine_length = length
    if length > _SHORT_RAMP:  # a power of two near √length, since multiplying the rate by that is exact
        fine_length = 1 << (isqrt(length) - 1).bit_length()
    coarse = _powers(rate * fine_length, ceil(length / fine_length))
    fine = _powers(rate, fine_length)
    return (coarse[..., :, None] * fine[..., None, :]).reshape(*rate.shape, -1)[..., :length]


def _powers(rate: Array, length: int) -> Array:
    """Return the powers 0 … length − 1 of exp(j2π·rate) by repeated multiplication, on a new last axis."""
    factors = np.ones((*rate.shape, length), complex)
    if length > 1:
        factors[..., 1:] = cis(rate)[..., None]
    return np.multiply.accumulate(factors, axis=-1, out=factors)


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Draw circular complex Gaussian values of unit variance."""
    real_and_imaginary = rng.standard_normal((*shape, 2))
    real_and_imaginary *= sqrt(0.5)
    return real_and_imaginary.view(complex)[..., 0]


def power(values: Array) -> Array:
    """Return |values|², without the square root that `abs` takes."""
    return values.real**2 + values.imag**2


def real_inner(left: Array, right: Array) -> Array:
    """Return Re Σ conj(left)·right over the last axis of two complex arrays."""
    if left.strides[-1] != left.itemsize or right.strides[-1] != right.itemsize:
        left = np.ascontiguousarray(left)
        right = np.ascontiguousarray(right)
    # This is the ordinary dot product of the arrays' real and imaginary parts, as they lie in memory.
    left_parts = left.view(left.real.dtype)
    right_parts = right.view(right.real.dtype)
    return (left_parts[..., None, :] @ right_parts[..., None])[..., 0, 0]


def energy(values: Array) -> Array:
    """Return Σ|values|² over the last axis of a complex array."""
    return real_inner(values, values)


def gram(rows: Array) -> Array:
    """Return the Gram matrix G[..., i, j] = Σ conj(rows[..., i, :])·rows[..., j, :]."""
    return rows.conj() @ rows.swapaxes(-1, -2)
