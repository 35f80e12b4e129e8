"""The abstract estimator, and what it returns."""

from abc import ABC, abstractmethod
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import Link
from waveforms._core import Array


class UnsuitableLinkError(ValueError):
    """An estimator does not apply to this link or these symbols. `MonteCarlo` skips the pair, and says so."""


@attrs.frozen(eq=False, init=False)
class Estimate:
    """One value a frame in each field, and a last axis if there are several targets.

    Attributes
    ----------
    delay : seconds.
    doppler : hertz.
    gain : complex; None if the estimator does not give one.
    converged : False where the search stopped short. The values there are the best it found.
    detected : None, unless the estimator decides how many targets there are. Then it marks the
        slots of the last axis that hold one; the other slots hold NaN.
    """

    delay: Array
    doppler: Array
    gain: Any
    converged: Array
    detected: Any

    def __init__(
        self,
        delay: ArrayLike,
        doppler: ArrayLike,
        gain: ArrayLike | None = None,
        converged: ArrayLike = True,
        detected: ArrayLike | None = None,
    ) -> None:
        shape = np.shape(delay)
        fields: dict[str, tuple[Any, type]] = {
            "delay": (delay, float),
            "doppler": (doppler, float),
            "gain": (gain, complex),
            "converged": (converged, bool),
            "detected": (detected, bool),
        }
        for name, (value, dtype) in fields.items():
            if value is not None or name not in ("gain", "detected"):
                if np.shape(value) not in (shape, ()):
                    raise ValueError(
                        f"{name} has shape {np.shape(value)} but delay has shape {shape}; give them the same."
                    )
                value = np.array(np.broadcast_to(value, shape), dtype)[()]
            object.__setattr__(self, name, value)


class Estimator(ABC):
    """Delay and Doppler from received frames. A subclass writes `estimate`, and keeps no state."""

    @abstractmethod
    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        """Estimate from demodulated frames `received` and the `symbols` sent, both (..., M·N)."""

    def with_noise_power(self, noise_power: float) -> "Estimator":
        """The estimator to use when the noise power a sample is known. By default, this one.

        `MonteCarlo` calls it at each SNR.
        """
        return self


def in_si(
    positions: Array,
    gains: Array,
    converged: Array,
    units: Array,
    shape: tuple[int, ...],
    detected: Array | None = None,
) -> Estimate:
    """An `Estimate` of this `shape` from positions (frames, K, 2), gains (frames, K), converged (frames,)."""
    delay, doppler = (each.reshape(shape) for each in np.moveaxis(positions * units, -1, 0))
    flags = np.broadcast_to(converged[:, None], gains.shape).reshape(shape)
    return Estimate(
        delay, doppler, gains.reshape(shape), flags, None if detected is None else detected.reshape(shape)
    )
