"""Linear antenna arrays, in the far field and a narrow band."""

from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array, cis

MAX_ANTENNAS = 256
MAX_POSITION = 1e4  # wavelengths
_SAME_POSITION = 1e-6  # wavelengths; elements that are closer count as being in one place


@attrs.frozen(init=False, repr=False)
class LinearArray:
    """A linear antenna array, in the far field and a narrow band.

    An element at q wavelengths sees the phase exp(+j2π·q·sin θ), with θ in radians from broadside. So a
    target's gain has its stated phase at position 0. For uneven spacing, use `from_positions`.

    Parameters
    ----------
    n_elements : int
        The number of elements, at most 256. The first is at position 0.
    spacing : float, default 0.5
        The distance between elements, in wavelengths. More than half a wavelength aliases within ±90°.

    Examples
    --------
    >>> import numpy as np
    >>> from waveforms import LinearArray
    >>> np.angle(LinearArray(3).steering(np.radians(10)), deg=True).round(1)
    array([ 0. , 31.3, 62.5])
    """

    _positions: tuple[float, ...]

    def __init__(self, n_elements: int, spacing: float = 0.5) -> None:
        count = checks.integer("n_elements", n_elements, 1)
        checks.size_limit("n_elements", count, MAX_ANTENNAS, "use fewer")
        positions = checks.positive("spacing", spacing) * np.arange(count)
        self._set_positions(positions, f"spacing={checks.show(spacing)}")

    @classmethod
    def from_positions(cls, positions: ArrayLike) -> Self:
        """Build an array with elements at any distinct positions on a line.

        Parameters
        ----------
        positions : array_like, shape (n_elements,)
            The positions, in wavelengths. Received frames keep this order.

        Returns
        -------
        LinearArray
            The array.
        """
        values = checks.vector("positions", positions)
        checks.size_limit("The length of positions", len(values), MAX_ANTENNAS, "use fewer")
        array = cls(1)
        array._set_positions(values, f"positions={checks.show(positions)}")
        return array

    def _set_positions(self, positions: Array, argument: str) -> None:
        """Check and store `positions`. An error names the user's `argument` that they came from."""
        gaps = np.diff(np.sort(positions))
        if np.abs(positions).max() > MAX_POSITION or np.any(gaps < _SAME_POSITION):
            raise ValueError(
                f"{argument} puts two elements in one place, or one more than {MAX_POSITION:g} wavelengths "
                "from position 0; pass distinct places, in wavelengths."
            )
        object.__setattr__(self, "_positions", tuple(positions.tolist()))

    @property
    def positions(self) -> Array:
        """The positions of the elements, in wavelengths, shaped (n_elements,)."""
        return np.array(self._positions)

    @property
    def n_elements(self) -> int:
        """The number of elements in the array."""
        return len(self._positions)

    def steering(self, angle: ArrayLike) -> Array:
        """Return the steering vector, which is the phase of a target's echo at each element.

        Parameters
        ----------
        angle : float or array_like
            The direction of the target, in radians from broadside.

        Returns
        -------
        ndarray, shape (..., n_elements)
            The values exp(+j2π·q·sin θ). The leading axes are those of `angle`.
        """
        return cis(np.sin(checks.angles("angle", angle))[..., None] * self.positions)

    def beam(self, angle: ArrayLike) -> Array:
        """Return the precoder of unit norm that points a beam at an angle.

        Parameters
        ----------
        angle : float or array_like
            The direction of each beam, in radians from broadside.

        Returns
        -------
        ndarray, shape (n_elements,) or (n_elements, angles)
            The weights of the elements, with one column per angle if there are several.
        """
        return np.moveaxis(self.steering(angle).conj(), -1, 0) / np.sqrt(self.n_elements)

    def __repr__(self) -> str:
        spacing = self._positions[1] if self.n_elements > 1 else 0.5
        if spacing > 0 and np.array_equal(self.positions, spacing * np.arange(self.n_elements)):
            return f"LinearArray({self.n_elements}, spacing={spacing!r})"
        return f"LinearArray.from_positions({list(self._positions)})"
