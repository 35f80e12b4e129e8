"""The radar equation."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._scene.target import SPEED_OF_LIGHT

BOLTZMANN = 1.380649e-23

_POSITIVE = checks.field(checks.positive)
_GAIN = checks.field(checks.real, -checks.MAX_SNR_DB, checks.MAX_SNR_DB)
_LOSS = checks.field(checks.real, 0, checks.MAX_SNR_DB)


@attrs.frozen(kw_only=True)
class LinkBudget:
    """A monostatic radar, whose SNR per sample is P·G_t·G_r·λ²·σ / ((4π)³·R⁴·k·T·B·F·L).

    Parameters
    ----------
    carrier : in hertz.
    power : P, in watts while it transmits, over all transmit elements.
    tx_gain_db, rx_gain_db : the antennas' gains. With an array, give those of one element: the link
        adds the array's own.
    noise_figure_db, loss_db : F and L, 0 or more.
    temperature : T, in kelvin.

    >>> radar = LinkBudget(carrier=1e9, power=1e6, tx_gain_db=20, rx_gain_db=20)
    >>> print(f"{radar.snr_db(range=50e3, rcs=1, bandwidth=5e6):.2f}")
    5.59
    """

    carrier: float = attrs.field(validator=_POSITIVE)
    power: float = attrs.field(validator=_POSITIVE)
    tx_gain_db: float = attrs.field(default=0.0, validator=_GAIN)
    rx_gain_db: float = attrs.field(default=0.0, validator=_GAIN)
    noise_figure_db: float = attrs.field(default=0.0, validator=_LOSS)
    loss_db: float = attrs.field(default=0.0, validator=_LOSS)
    temperature: float = attrs.field(default=290.0, validator=_POSITIVE)

    def snr_db(self, *, range: ArrayLike, rcs: ArrayLike, bandwidth: ArrayLike) -> Array:
        """The SNR of a target of `rcs` square metres, `range` metres away. The arguments broadcast.

        `bandwidth` is that of the noise, in hertz. For a link's `snr_db`, pass its sample rate, also
        where the signal fills only a part of the band.
        """
        metres = _decibels("range", range, "metres")
        area = _decibels("rcs", rcs, "square metres, not dBsm")
        hertz = _decibels("bandwidth", bandwidth, "hertz")
        try:
            scene = area - 4 * metres - hertz
        except ValueError:
            raise ValueError(
                f"range, rcs and bandwidth have shapes {metres.shape}, {area.shape} and {hertz.shape}; pass "
                "shapes that broadcast together."
            ) from None
        factors = [self.power, SPEED_OF_LIGHT, self.carrier, 4 * np.pi, BOLTZMANN, self.temperature]
        radar = 10 * np.log10(factors) @ [1, 2, -2, -3, -1, -1]
        return scene + radar + self.tx_gain_db + self.rx_gain_db - self.noise_figure_db - self.loss_db


def _decibels(name: str, value: ArrayLike, units: str) -> Array:
    values = checks.array(name, value)
    if np.any(values <= 0):
        raise ValueError(f"{name}={values.min():g} is not positive; pass {units}, above 0.")
    return 10 * np.log10(values)
