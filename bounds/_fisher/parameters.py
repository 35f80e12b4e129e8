"""The parameters of a scene: their order, names and scales."""

from collections.abc import Iterable
from typing import NamedTuple

import attrs
import numpy as np

from waveforms._core import Array, Coordinate, LinkModel, checks

GAIN = ("amplitude", "phase")
_STEEPEST = 1e3  # the most information that a parameter has, in normalised units


@attrs.frozen
class ParameterOrder:
    """The gain and `coordinates` of each of `count` targets in turn; `several` if they came as a sequence."""

    coordinates: tuple[Coordinate, ...]
    count: int
    several: bool

    @property
    def units(self) -> dict[str, str]:
        """The unit of each parameter of one target, by name."""
        return dict(zip(GAIN, ("", "rad"), strict=True)) | {each.name: each.unit for each in self.coordinates}

    @property
    def own(self) -> tuple[str, ...]:
        """The parameters of one target."""
        return tuple(self.units)

    @property
    def names(self) -> tuple[str, ...]:
        if not self.several:
            return self.own
        return tuple(f"{name}[{k}]" for k in range(self.count) for name in self.own)

    def mask(self, argument: str, names: str | Iterable[str]) -> Array:
        """Which parameters `names` mean: "delay" is every target's, "delay[1]" the second's."""
        chosen = np.zeros((self.count, len(self.own)), bool)
        groups = {"gain": slice(len(GAIN)), **{name: slice(i, i + 1) for i, name in enumerate(self.own)}}
        targets = {"": slice(None), **{f"[{k}]": slice(k, k + 1) for k in range(self.count)}}
        options = {
            name + mark: (rows, columns) for name, columns in groups.items() for mark, rows in targets.items()
        }
        for name in names if isinstance(names, Iterable) and not isinstance(names, str) else [names]:
            if not isinstance(name, str) or name.lower() not in options:
                raise ValueError(
                    f"{argument} holds {checks.show(name)}; pass names from {', '.join(map(repr, groups))}, "
                    f"with [k] after a name for target k alone (k < {self.count})."
                )
            chosen[options[name.lower()]] = True
        return chosen.ravel()

    def per_target(self, values: Array, name: str) -> Array:
        """The entries of `values` (..., parameters) for `name`: (..., K), or (...) for a lone target."""
        picked = values[..., self.own.index(name) :: len(self.own)]
        return picked if self.several else picked[..., 0][()]


class Normalised(NamedTuple):
    """Fisher information as matrix_ij/(scales_i·scales_j): the matrix of order 1, and SI scales."""

    matrix: Array
    scales: Array


def normalised_information(model: LinkModel, grams: Array, coords: Array, gains: Array) -> Normalised:
    """Fisher information at an SNR of 1, from `Echoes.gram` at `coords` (..., K, D), for `gains` (..., K).

    The matrix measures amplitude relative to itself, phase in radians, and each coordinate in
    resolution cells, each per unit of its own target's echo energy. So an eigenvalue near 0 means the
    same for any link and any gains.
    """
    count, width = gains.shape[-1], 1 + len(model.coordinates)
    columns = (width * np.arange(count)[:, None] + [0, *range(width)]).ravel()
    echo_energy = np.einsum("...ii->...i", grams).real[..., ::width]
    # A delayed sparse frame can miss the receiver altogether; its zero rows then stay zero.
    norms = np.sqrt(np.where(echo_energy > 1e-24, echo_energy, 1.0))
    sizes = np.abs(gains)
    weights = _each(gains / sizes / norms, np.array([1, 1j, *model.units.cell]))
    matrix = (
        weights.conj()[..., :, None] * grams[..., columns[:, None], columns] * weights[..., None, :]
    ).real
    scales = _each(sizes[..., :1] / sizes / norms / np.sqrt(2), parameter_cells(model, coords))
    scales[..., :: 1 + width] *= sizes
    # Beside a beam's null the echo is far weaker than its slope, which would swamp the other parameters.
    shrink = np.maximum(np.einsum("...ii->...i", matrix) / _STEEPEST, 1) ** -0.5
    return Normalised((matrix + matrix.swapaxes(-1, -2)) / 2 * outer(shrink), scales * shrink)


def parameter_cells(model: LinkModel, coords: Array) -> Array:
    """Each parameter's unit, (..., K, parameters): 1 for the gain's two, then a resolution cell in SI."""
    gain = np.ones((*coords.shape[:-1], len(GAIN)))
    return np.concatenate([gain, model.units.cell * model.units.slopes(coords)], axis=-1)


def outer(scales: Array) -> Array:
    """s_i·s_j over the last axis."""
    return scales[..., :, None] * scales[..., None, :]


def _each(per_target: Array, per_parameter: Array) -> Array:
    return (per_target[..., None] * per_parameter).reshape(*per_target.shape[:-1], -1)
