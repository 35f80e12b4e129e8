"""The gain of one antenna element in each direction.

A pattern that all the elements share scales the echo, and so changes only the SNR.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array

Pattern = str | Callable[[Array, Array], ArrayLike]
"""The name of a pattern, or a function from azimuths and elevations in radians to gains in dBi."""

# The element of 3GPP TR 38.901, table 7.3-1.
_PEAK_DBI = 8
_BEAMWIDTH = np.radians(65)  # between the half-power points, in both planes
_MOST_ATTENUATION_DB = 30


def _tr_38901(azimuth: Array, elevation: Array) -> Array:
    """Return the gain in dBi. The table limits each plane's attenuation too, which this limit implies."""
    attenuation_db = 12 * (azimuth / _BEAMWIDTH) ** 2 + 12 * (elevation / _BEAMWIDTH) ** 2
    return _PEAK_DBI - np.minimum(attenuation_db, _MOST_ATTENUATION_DB)


def _isotropic(azimuth: Array, elevation: Array) -> Array:
    return np.zeros(azimuth.shape)


_PATTERNS = {"38.901": _tr_38901, "isotropic": _isotropic}


def as_pattern(name: str, value: Any) -> Pattern | None:
    """Return the argument `name`, if it is None, a pattern's name, or a function that gives gains."""
    if callable(value):
        gain_db(value, np.array([0.0, 2.0]), np.array([0.0, -0.5]), name)
    elif value is not None and not (isinstance(value, str) and value in _PATTERNS):
        raise ValueError(
            f"{name}={checks.show(value)} is not a pattern; pass '38.901', 'isotropic', or a function from "
            "azimuths and elevations in radians to gains in dBi."
        )
    return value


def gain_db(pattern: Pattern, azimuth: Array, elevation: Array, name: str = "pattern") -> Array:
    """Return the gain in dBi at azimuths within ±π and elevations within ±π/2, which have one shape."""
    if isinstance(pattern, str):
        return _PATTERNS[pattern](azimuth, elevation)
    remedy = "let it take arrays of azimuths and elevations, and return one real gain in dBi for each"
    try:
        result = np.asarray(pattern(azimuth.copy(), elevation.copy()))
        gains = np.broadcast_to(result.astype(float, casting="same_kind"), azimuth.shape)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name}={checks.show(pattern)} failed ({error}); {remedy}.") from error
    is_valid = gains <= checks.MAX_SNR_DB  # NaN is not
    if result.dtype == bool or not is_valid.all():
        raise ValueError(
            f"{name}={checks.show(pattern)} returned {checks.show(result)}; {remedy}, or -inf for no echo."
        )
    return gains
