"""Whether maximum likelihood can attain a design's bound, or will take other directions for a target's.

The CRB sees only the top of the likelihood's main lobe. A precoder with few streams gives up the virtual
array, so another direction may return nearly the same echo: a grating lobe of a sparse receive array, for
example. If the two echoes have the correlation ρ, and the true one has the energy E, then noise of power N0
makes the rival win with a probability of about exp(−(1 − ρ)·E/(2·N0))/2. That is exact at ρ = 0 and at ρ = 1.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from bounds import CramerRaoBound
from scenarios._precoding.problem import DIRECTIONS, PrecodingProblem
from waveforms import Link
from waveforms._core import Array, LinkModel, SearchWindow, batches, model_of

_POINTS_PER_CELL = 4
_MAX_POINTS = 2**16  # of the grid of directions, which is then coarser than that
_PEAKS = 12  # the highest peaks of the grid, which are refined
_ZOOMS = 6  # each makes the step three times finer, so that a grating lobe reaches 1 within a millionth
_SCENES = 4  # of a random scene's draws, these many are looked at
_OWN_LOBE = 4  # a peak within so many root CRBs of the target is the target's own
_ALIKE = 0.9  # a rival with a higher correlation is an ambiguity, and one with a lower is the noise's doing


class Rival(NamedTuple):
    """The `direction` that is most often taken for that of a `target`, and the `correlation` of their echoes.

    `excess` is what all of that target's rivals add to its mean square error, over its CRB.
    """

    target: int
    direction: dict[str, float]
    correlation: float
    excess: float

    @property
    def is_ambiguity(self) -> bool:
        """Whether the errors exceed the bound because the two echoes are alike."""
        return self.excess > 1 and self.correlation >= _ALIKE

    def note(self) -> str | None:
        """Say why ML will not attain the bound, if the errors at rival directions exceed it."""
        if self.is_ambiguity:
            where = ", ".join(f"{name} = {value:.3f} rad" for name, value in self.direction.items())
            return (
                f"ML will not attain this bound, since it confuses target {self.target} with {where}, whose "
                f"echo has a correlation of {self.correlation:.3f} with it. Search a window that leaves such "
                "directions out, raise snr_db, or use larger arrays with elements half a wavelength apart."
            )
        if self.excess > 1:
            return (
                f"ML will not attain this bound, since the echo of target {self.target} is so weak that "
                "noise in other directions outdoes it. Raise snr_db or min_gain_db."
            )
        return None


def worst_rival(
    problem: PrecodingProblem, link: Link, bound: CramerRaoBound, window: SearchWindow
) -> Rival | None:
    """Return the rival in `window` that adds most to the error of any target, if a direction has a weight."""
    model = model_of(link)
    shape = (-1, problem.order.count, len(problem.order.target_parameters))
    variances = np.einsum("...ii->...i", bound.covariance).reshape(shape)[..., 2:]
    snrs = np.einsum("...ii->...i", bound.information.matrix).reshape(shape)[..., 1] / 2  # from the phase's
    is_weighted = problem.parameter_weights.reshape(shape)[0, :, 2:] > 0
    rivals = []
    for scene, target in np.ndindex(snrs[:_SCENES].shape):
        place = problem.fresh.places[scene, target]
        for direction in DIRECTIONS:
            names = [name for name in direction if name in model.names]
            columns = model.columns(names)
            counted = [column for column in columns if is_weighted[target, column]]
            if not counted:
                continue
            sides = np.array([getattr(window, name) for name in names]).T
            likeness = partial(_correlations, model, place, columns)
            peaks, correlations = _peaks(likeness, sides, problem.model.units.cell[columns])
            squared_errors = ((peaks - place[columns]) ** 2)[:, is_weighted[target, columns]].sum(axis=1)
            relative_errors = squared_errors / variances[scene, target, counted].sum()
            chances = np.exp(-np.maximum(1 - correlations, 0) * snrs[scene, target] / 2) / 2
            excess = np.where(relative_errors > _OWN_LOBE**2, chances * relative_errors, 0)
            worst = excess.argmax()
            where = dict(zip(names, peaks[worst], strict=True))
            rivals.append(Rival(target, where, float(correlations[worst]), float(excess.sum())))
    return max(rivals, key=lambda rival: rival.excess, default=None)


def _correlations(model: LinkModel, place: Array, columns: list[int], directions: Array) -> Array:
    """Return |ρ| between the echo from `place` (D,) and those with its `columns` set to `directions`."""
    places = np.tile(place, (1 + len(directions), 1))
    places[1:, columns] = directions
    coords = model.units.unchecked(places)
    own_ends = model.steering(coords[:1])
    correlations = np.ones(len(places))
    for part in batches(len(places), sum(end.size for end in own_ends), 2**15):
        for of_target, rivals in zip(own_ends, model.steering(coords[part]), strict=True):
            norms = np.linalg.norm(of_target) * np.linalg.norm(rivals, axis=1)
            correlations[part] *= np.abs(rivals @ of_target[0].conj()) / np.where(norms, norms, 1)
    return correlations[1:]


def _peaks(function: Callable[[Array], Array], sides: Array, cells: Array) -> tuple[Array, Array]:
    """Return the places and values of the highest local maxima of `function` in the box `sides` (2, d)."""
    from scipy.ndimage import maximum_filter  # slow to import, and only designs need it

    n_axes = len(cells)
    counts = np.minimum(_POINTS_PER_CELL * np.ptp(sides, axis=0) / cells + 2, _MAX_POINTS ** (1 / n_axes))
    axes = [np.linspace(low, high, int(count)) for low, high, count in zip(*sides, counts, strict=True)]
    points = _points(axes)
    values = function(points).reshape([len(axis) for axis in axes])
    is_peak = (values == maximum_filter(values, 3)).ravel()
    peaks = np.unique(points[is_peak][np.argsort(-values.ravel()[is_peak])[:_PEAKS]], axis=0)

    offsets = _points([np.linspace(-1, 1, 7) * (axis[1] - axis[0]) for axis in axes])
    for zoom in range(_ZOOMS):
        nearby = np.clip(peaks[:, None] + offsets / 3**zoom, *sides)
        best = function(nearby.reshape(-1, n_axes)).reshape(len(peaks), -1).argmax(axis=1)
        peaks = nearby[np.arange(len(peaks)), best]
    return peaks, function(peaks)


def _points(axes: list[Array]) -> Array:
    """Return the points (count, d) of the grid on d `axes`."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
