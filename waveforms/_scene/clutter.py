"""The background behind the targets."""

from typing import Any

import attrs
import numpy as np

from waveforms import _checks as checks
from waveforms._scene.window import as_angles, as_distances, as_interval


def _interval_or_point(name: str, value: Any, check: Any) -> tuple[float, float]:
    """Apply `check` to an interval. One number stands for an interval of zero width."""
    return check(name, (value, value) if np.isscalar(value) else value)


ALL_AROUND = (-np.pi / 2, np.pi / 2)
_ANGLES = checks.field(_interval_or_point, as_angles)


@attrs.frozen
class Clutter:
    """A continuum of Gaussian scatterers, drawn anew for each frame.

    Given the symbols x, the clutter's covariance is power·E[(H·x)(H·x)ᴴ]. H is the channel of one scatterer,
    and the mean is over its delay, Doppler and place in space, which are independent.

    Parameters
    ----------
    delay : (float, float) or float
        The lowest and highest delay, in seconds. The scatterers are uniform between them. One number is a
        single scatterer, such as the transmitter's leakage.
    power : float
        The total mean squared gain, in the unit of the targets' gains: 1e4 is 40 dB above a target of gain 1.
    doppler_std : float, default 0
        The standard deviation of the Gaussian Doppler spectrum about zero, in hertz.
    angle : (float, float) or float, default (−π/2, π/2)
        The lowest and highest angle in radians, or one angle, for a link with an array. The scatterers are
        uniform in sin θ.
    elevation : (float, float) or float, default 0
        The same for the elevation φ, if the link measures it. The scatterers are uniform in sin φ.
    distance : (float, float) or float, default inf
        The least and greatest distance in metres, or one distance, for a link in the near field. The
        scatterers are uniform in 1/distance.
    departure : (float, float) or float, default (−π/2, π/2)
        The same as `angle`, at the transmit array of a bistatic link.
    departure_elevation : (float, float) or float, default 0
        The same as `elevation`, at that array.

    Examples
    --------
    >>> from waveforms import Clutter
    >>> ground = Clutter(delay=(0, 200e-9), power=1e3, doppler_std=50)
    >>> leakage = Clutter(delay=0, power=1e6)
    >>> leakage.delay
    (0.0, 0.0)
    """

    delay: tuple[float, float] = attrs.field(validator=checks.field(_interval_or_point, as_interval))
    power: float = attrs.field(validator=checks.field(checks.real, 0, 1e200))
    doppler_std: float = attrs.field(default=0.0, validator=checks.field(checks.real, 0))
    angle: tuple[float, float] = attrs.field(default=ALL_AROUND, kw_only=True, validator=_ANGLES)
    elevation: tuple[float, float] = attrs.field(default=(0.0, 0.0), kw_only=True, validator=_ANGLES)
    distance: tuple[float, float] = attrs.field(
        default=(np.inf, np.inf), kw_only=True, validator=checks.field(_interval_or_point, as_distances)
    )
    departure: tuple[float, float] = attrs.field(default=ALL_AROUND, kw_only=True, validator=_ANGLES)
    departure_elevation: tuple[float, float] = attrs.field(
        default=(0.0, 0.0), kw_only=True, validator=_ANGLES
    )
