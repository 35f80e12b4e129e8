"""The parameters of a scene: their order, names and scales.

In SI the entries of a Fisher matrix span some 25 orders of magnitude, so no threshold could tell a singular
matrix from a regular one. The matrix is therefore kept as entries of order 1, with one SI scale for each
parameter.
"""

from collections.abc import Iterable
from typing import NamedTuple

import attrs
import numpy as np

from waveforms._core import Array, Coordinate, LinkModel, checks

GAIN = ("amplitude", "phase")
MEASURED_WITH = {
    "angle": "rx_array=...",
    "elevation": "rx_array=PlanarArray(...)",
    "distance": "near_field=True",
    "departure": "bistatic=True",
    "departure_elevation": "tx_array=PlanarArray(...), bistatic=True",
    "doppler_rate": "accelerating=True",
}
"""The keywords with which a link measures each coordinate beyond delay and Doppler."""
_STEEPEST = 1e3  # the most information that a parameter has, in normalised units
_NO_ECHO = 1e-24  # an echo with less energy is rounding error


@attrs.frozen
class ParameterOrder:
    """The order of the parameters: the amplitude, the phase and the coordinates of each target in turn.

    Attributes
    ----------
    coordinates : tuple of Coordinate
        Those that the link measures.
    count : int
        The number of targets.
    several : bool
        Whether the user gave the targets as a sequence. Results then have an axis for them.
    """

    coordinates: tuple[Coordinate, ...]
    count: int
    several: bool

    @property
    def units(self) -> dict[str, str]:
        """The SI unit of each parameter of one target, by name."""
        gain_units = dict(zip(GAIN, ("", "rad"), strict=True))
        return gain_units | {coordinate.name: coordinate.unit for coordinate in self.coordinates}

    @property
    def target_parameters(self) -> tuple[str, ...]:
        """The names of one target's parameters."""
        return tuple(self.units)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of all parameters. With several targets each has an index, as in "delay[1]"."""
        if not self.several:
            return self.target_parameters
        return tuple(f"{name}[{k}]" for k in range(self.count) for name in self.target_parameters)

    def mask(self, argument: str, names: str | Iterable[str]) -> Array:
        """Mark the parameters that `names` mean: "delay" is every target's, and "delay[1]" the second's.

        `argument` is what an error message calls the `names`.
        """
        columns = {"gain": slice(len(GAIN))}
        for i, name in enumerate(self.target_parameters):
            columns[name] = slice(i, i + 1)
        selections = {}
        for name, column in columns.items():
            selections[name] = (slice(None), column)
            for k in range(self.count):
                selections[f"{name}[{k}]"] = (slice(k, k + 1), column)

        if isinstance(names, str) or not isinstance(names, Iterable):
            names = [names]
        chosen = np.zeros((self.count, len(self.target_parameters)), bool)
        for name in names:
            if not isinstance(name, str) or name.lower() not in selections:
                raise ValueError(
                    f"{argument} holds {checks.show(name)}; pass names from {', '.join(map(repr, columns))}, "
                    f"with [k] after a name for target k alone (k < {self.count})."
                )
            chosen[selections[name.lower()]] = True
        return chosen.ravel()

    def per_target(self, values: Array, name: str) -> Array:
        """Return the entries of `values` (..., parameters) for `name`: (..., K), or (...) for one target."""
        names = self.target_parameters
        picked = values[..., names.index(name) :: len(names)]
        return picked if self.several else picked[..., 0][()]


class Normalised(NamedTuple):
    """Fisher information in SI as matrix_ij/(scales_i·scales_j), where `matrix` has entries of order 1."""

    matrix: Array
    scales: Array


def normalised_information(model: LinkModel, grams: Array, coords: Array, gains: Array) -> Normalised:
    """Turn `Echoes.gram` at `coords` (..., K, D) into information at an SNR of 1, for `gains` (..., K).

    The matrix measures amplitude relative to itself, phase in radians, and each coordinate in
    resolution cells, each per unit of its own target's echo energy. So an eigenvalue near 0 means the
    same for any link and any gains.
    """
    n_targets = gains.shape[-1]
    if model.units.directions:
        grams = _sheared(grams, model.units.row_shear(coords))
    # A Gram matrix has a row for each target's echo, and one for each of that echo's derivatives.
    rows_per_target = 1 + len(model.coordinates)
    # The echo's row serves twice: for the amplitude and for the phase.
    rows = (rows_per_target * np.arange(n_targets)[:, None] + [0, *range(rows_per_target)]).ravel()
    echo_energy = np.einsum("...ii->...i", grams).real[..., ::rows_per_target]
    # A delayed sparse frame can miss the receiver altogether; its zero rows then stay zero.
    norms = np.sqrt(np.where(echo_energy > _NO_ECHO, echo_energy, 1.0))
    amplitudes = np.abs(gains)

    weights = _by_parameter(gains / amplitudes / norms, np.array([1, 1j, *model.units.cell]))
    products = grams[..., rows[:, None], rows]
    matrix = (weights.conj()[..., :, None] * products * weights[..., None, :]).real
    # The SNR is that of the first target.
    target_scales = amplitudes[..., :1] / amplitudes / norms / np.sqrt(2)
    scales = _by_parameter(target_scales, parameter_cells(model, coords))
    scales[..., :: 1 + rows_per_target] *= amplitudes
    # Beside a beam's null the echo is far weaker than its slope, which would swamp the other parameters.
    shrink = np.maximum(np.einsum("...ii->...i", matrix) / _STEEPEST, 1) ** -0.5
    return Normalised((matrix + matrix.swapaxes(-1, -2)) / 2 * outer(shrink), scales * shrink)


def _sheared(grams: Array, row_shears: Array) -> Array:
    """Return the Gram matrices of Jacobians whose rows have passed each target's `Units.row_shear`."""
    n_targets = row_shears.shape[-3]
    blocks = np.einsum("...kij,kl->...kilj", row_shears, np.eye(n_targets))
    blocks = blocks.reshape(*row_shears.shape[:-3], *grams.shape[-2:])
    return blocks @ grams @ blocks.swapaxes(-1, -2)


def parameter_cells(model: LinkModel, coords: Array) -> Array:
    """Return each parameter's unit, (..., K, 2 + D): 1 for the gain's two, then a resolution cell in SI."""
    gain = np.ones((*coords.shape[:-1], len(GAIN)))
    return np.concatenate([gain, model.units.cell * model.units.slopes(coords)], axis=-1)


def outer(scales: Array) -> Array:
    """Return the products s_i·s_j, shaped (..., n, n), of `scales` (..., n)."""
    return scales[..., :, None] * scales[..., None, :]


def _by_parameter(per_target: Array, per_parameter: Array) -> Array:
    """Multiply factors (..., K) by factors (..., K or 1, 2 + D), and flatten that to (..., parameters)."""
    return (per_target[..., None] * per_parameter).reshape(*per_target.shape[:-1], -1)
