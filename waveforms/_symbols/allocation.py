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
    if value is None:
        return None
    powers = checks.vector("power", np.asarray(value, float) if is_mask(value) else value)
    if powers.min() < 0:
        raise ValueError(f"power holds {powers.min():g}; pass powers of 0 or more, not decibels.")
    return tuple(powers.tolist())


def _nulls(value: Any) -> tuple[int, ...]:
    if is_mask(value):  # kept whole, so that its length can be checked against the waveform's
        return tuple(checks.vector("nulls", np.asarray(value, float)).astype(bool).tolist())
    limit = checks.MAX_FRAME_SIZE
    return tuple(checks.integer("nulls", index, -limit, limit) for index in np.ravel(value))


@attrs.frozen
class Allocation(SymbolSource):
    """`source` with a relative `power` on each of a symbol's N places, and the places `nulls` left empty.

    Those places are subcarriers only in OFDM. In AFDM and OCDM they are chirps that cross the whole
    band, and in OTFS and single carriers they are instants, so there nulls make no guard band.

    The profile is scaled to mean 1, so the frame's energy, and with it the SNR, stays the same.
    `nulls` are indices, negative ones from the end, or a mask that is True where empty. `power` may be
    a mask that is True where used.

    >>> Allocation(nulls=[0, -1]).moments((1, 4))[1].round(9)
    array([[0., 2., 2., 0.]])
    """

    source: SymbolSource = attrs.field(factory=PSK, validator=checks.field(as_source))
    power: tuple[float, ...] | None = attrs.field(default=None, converter=_powers, kw_only=True)
    nulls: tuple[int, ...] = attrs.field(default=(), converter=_nulls, kw_only=True)

    def _amplitudes(self, shape: tuple[int, int]) -> Array:
        size = shape[1]
        profile = np.ones(size) if self.power is None else np.array(self.power)
        nulls = np.array(self.nulls)
        for name, count in (("power", len(profile)), ("nulls", len(nulls) if is_mask(nulls) else size)):
            if count != size:
                raise ValueError(f"{name} has {count} entries; pass one for each of {size} subcarriers.")
        if len(nulls):
            if not is_mask(nulls):
                if len(nulls) == size > 2 and set(self.nulls) <= {0, 1}:
                    raise ValueError(
                        f"nulls={checks.show(self.nulls)} looks like a mask, but numbers are indices; pass "
                        "a mask as truth values, as in np.array(nulls, bool)."
                    )
                checks.integer("nulls", nulls[np.abs(nulls + 0.5).argmax()], -size, size - 1)
            profile[nulls] = 0
        moments = moments_of(self.source, shape)
        mean_power = np.mean(profile * (1 if moments is None else np.abs(moments[0]) ** 2 + moments[1]))
        if mean_power == 0:
            raise ValueError(
                f"power={checks.show(self.power)} and nulls={checks.show(self.nulls)} leave nothing to "
                "send; keep at least one subcarrier in use."
            )
        return np.sqrt(profile / mean_power)

    def draw(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        return self.source.draw(rng, shape) * self._amplitudes(shape[1:])

    def moments(self, shape: tuple[int, int]) -> Moments | None:
        moments, amplitudes = moments_of(self.source, shape), self._amplitudes(shape)
        return None if moments is None else (moments[0] * amplitudes, moments[1] * amplitudes**2)
