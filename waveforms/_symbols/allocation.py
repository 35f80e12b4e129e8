"""A source with uneven power, or empty places."""

from typing import Any

import attrs
import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._symbols.constellation import PSK
from waveforms._symbols.probe import Moments, moments_of
from waveforms._symbols.sources import SymbolSource, as_source, is_mask


def _powers(value: Any) -> tuple[float, ...] | None:
    """Convert the argument `power`. A mask counts as zeros and ones."""
    if value is None:
        return None
    powers = checks.vector("power", np.asarray(value, float) if is_mask(value) else value)
    if powers.min() < 0:
        raise ValueError(f"power holds {powers.min():g}; pass powers of 0 or more, not decibels.")
    return tuple(powers.tolist())


def _nulls(value: Any) -> tuple[int, ...]:
    """Convert the argument `nulls` to a tuple of indices, or of truth values if it is a mask."""
    if is_mask(value):  # kept whole, so that its length can be checked against the waveform's
        return tuple(checks.vector("nulls", np.asarray(value, float)).astype(bool).tolist())
    limit = checks.MAX_FRAME_SIZE
    return tuple(checks.integer("nulls", index, -limit, limit) for index in np.ravel(value))


def _require_length(name: str, values: Array, size: int) -> None:
    if len(values) != size:
        raise ValueError(f"{name} has {len(values)} entries; pass one for each of {size} subcarriers.")


@attrs.frozen
class Allocation(SymbolSource):
    """A source with a given power on each of a symbol's N places, or with some places left empty.

    The places are subcarriers only in OFDM. In AFDM and OCDM they are chirps that cross the whole band, and
    in OTFS and single carriers they are instants. So in those waveforms, nulls do not make a guard band.

    The profile is scaled to a mean power of 1, so the frame's energy and the SNR stay the same.

    Parameters
    ----------
    source : SymbolSource, default PSK(4)
        The source of the symbols before they are scaled.
    power : array_like, shape (N,), optional
        The relative power of each place, not in dB, or a mask that is True for the places in use. By default
        the powers are equal.
    nulls : array_like, optional
        The places to leave empty: indices, of which negative ones count from the end, or a mask that is True
        where empty.

    Examples
    --------
    >>> from waveforms import Allocation
    >>> mean, variance = Allocation(nulls=[0, -1]).moments((1, 4))
    >>> variance.round(9)
    array([[0., 2., 2., 0.]])
    """

    source: SymbolSource = attrs.field(factory=PSK, validator=checks.field(as_source))
    power: tuple[float, ...] | None = attrs.field(default=None, converter=_powers, kw_only=True)
    nulls: tuple[int, ...] = attrs.field(default=(), converter=_nulls, kw_only=True)

    def _profile(self, size: int) -> Array:
        """Return the relative power of each of `size` places, which is zero at the nulls."""
        profile = np.ones(size) if self.power is None else np.array(self.power)
        _require_length("power", profile, size)
        nulls = np.array(self.nulls)
        if not len(nulls):
            return profile
        if is_mask(nulls):
            _require_length("nulls", nulls, size)
        elif len(nulls) == size > 2 and set(self.nulls) <= {0, 1}:
            raise ValueError(
                f"nulls={checks.show(self.nulls)} looks like a mask, but numbers are indices; pass "
                "a mask as truth values, as in np.array(nulls, bool)."
            )
        else:
            farthest = nulls[np.abs(nulls + 0.5).argmax()]  # the valid indices are centred on −0.5
            checks.integer("nulls", farthest, -size, size - 1)
        profile[nulls] = 0
        return profile

    def _amplitudes(self, shape: tuple[int, int]) -> Array:
        """Return the factor of each column, shaped (N,), that gives a grid of `shape` a mean power of 1."""
        profile = self._profile(shape[1])
        moments = moments_of(self.source, shape)
        if moments is None:
            mean_power = np.mean(profile)
        else:
            mean, variance = moments
            mean_power = np.mean(profile * (np.abs(mean) ** 2 + variance))
        if mean_power == 0:
            raise ValueError(
                f"power={checks.show(self.power)} and nulls={checks.show(self.nulls)} leave nothing to "
                "send; keep at least one subcarrier in use."
            )
        return np.sqrt(profile / mean_power)

    def draw(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        return self.source.draw(rng, shape) * self._amplitudes(shape[1:])

    def moments(self, shape: tuple[int, int]) -> Moments | None:
        moments = moments_of(self.source, shape)
        amplitudes = self._amplitudes(shape)
        if moments is None:
            return None
        mean, variance = moments
        return mean * amplitudes, variance * amplitudes**2
