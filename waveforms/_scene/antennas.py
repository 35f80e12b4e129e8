"""Linear antenna arrays, in the far field and a narrow band."""

from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array, cis

MAX_ANTENNAS = 256
MAX_POSITION = 1e4  # wavelengths


@attrs.frozen(init=False, repr=False)
class LinearArray:
    """`n_elements` on a line, `spacing` wavelengths apart, the first at position 0.

    An element at q wavelengths sees exp(+j2π·q·sin θ), with θ in radians from broadside, so a target's
    gain has its stated phase at position 0. Spacings over half a wavelength alias within ±90°.

    >>> np.angle(LinearArray(3).steering(np.radians(10)), deg=True).round(1)
    array([ 0. , 31.3, 62.5])
    """

    _positions: tuple[float, ...]

    def __init__(self, n_elements: int, spacing: float = 0.5) -> None:
        count = checks.integer("n_elements", n_elements, 1)
        checks.size_limit("n_elements", count, MAX_ANTENNAS, "use fewer")
        self._place(f"spacing={checks.show(spacing)}", checks.positive("spacing", spacing) * np.arange(count))

    @classmethod
    def from_positions(cls, positions: ArrayLike) -> Self:
        """Elements at any distinct `positions`, in wavelengths. Received frames keep this order."""
        values, array = checks.vector("positions", positions), cls(1)
        checks.size_limit("The length of positions", len(values), MAX_ANTENNAS, "use fewer")
        array._place(f"positions={checks.show(positions)}", values)
        return array

    def _place(self, given: str, positions: Array) -> None:
        if np.abs(positions).max() > MAX_POSITION or np.any(np.diff(np.sort(positions)) < 1e-6):
            raise ValueError(
                f"{given} puts two elements in one place, or one more than {MAX_POSITION:g} wavelengths out; "
                "pass distinct places, in wavelengths."
            )
        object.__setattr__(self, "_positions", tuple(positions.tolist()))

    @property
    def positions(self) -> Array:
        """In wavelengths, shaped (n_elements,)."""
        return np.array(self._positions)

    @property
    def n_elements(self) -> int:
        """The number of elements."""
        return len(self._positions)

    def steering(self, angle: ArrayLike) -> Array:
        """What each element sees of a target at `angle` radians, on a new last axis."""
        return cis(np.sin(checks.angles("angle", angle))[..., None] * self.positions)

    def beam(self, angle: ArrayLike) -> Array:
        """The unit-norm precoder that points at `angle` radians: (n_elements,), or a column an angle."""
        return np.moveaxis(self.steering(angle).conj(), -1, 0) / np.sqrt(self.n_elements)

    def __repr__(self) -> str:
        spacing = self._positions[1] if self.n_elements > 1 else 0.5
        if spacing > 0 and np.array_equal(self.positions, spacing * np.arange(self.n_elements)):
            return f"LinearArray({self.n_elements}, spacing={spacing!r})"
        return f"LinearArray.from_positions({list(self._positions)})"
