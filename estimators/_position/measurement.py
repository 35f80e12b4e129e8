"""Users' estimates and their covariances, checked, as the measurements of each radar pair."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from waveforms import RadarPair, Target
from waveforms._core import Array, checks, link_of, model_of


class PairMeasurement(NamedTuple):
    """One pair's SI `values` (frames, D) of the coordinates `names`, and their inverse covariances."""

    pair: RadarPair
    names: tuple[str, ...]
    values: Array
    weights: Array

    def take(self, frames: slice) -> Self:
        """Return the measurements of some `frames`."""
        return self._replace(values=self.values[frames], weights=self.weights[frames])


def as_measurements(
    pairs: Sequence[RadarPair], estimates: Any, covariances: Any
) -> tuple[list[PairMeasurement], tuple[int, ...]]:
    """Check the user's input. Return each pair's measurement with its frames flat, and the frames' shape."""
    lone = len(pairs) == 1 and not isinstance(estimates, Sequence)

    def by_pair(argument: Any) -> list[Any]:
        if lone or not isinstance(argument, Iterable):
            return [argument]
        return list(argument)

    estimates = by_pair(estimates)
    covariances = by_pair(covariances)
    if not len(estimates) == len(covariances) == len(pairs):
        raise ValueError(
            f"There are {len(estimates)} estimates and {len(covariances)} covariances; pass one of each for "
            f"each of the {len(pairs)} pairs."
        )
    shape = np.shape(getattr(estimates[0], "delay", 0))
    measurements = []
    for k, (pair, estimate, bound) in enumerate(zip(pairs, estimates, covariances, strict=True)):
        names = _names(pair, estimate)
        columns = [getattr(estimate, name, None) for name in names]
        if any(column is None or np.shape(column) != shape for column in columns):
            raise ValueError(
                f"estimates[{k}] must hold {', '.join(names)} of shape {shape}; pass an Estimate of it."
            )
        values = np.array(columns, float).reshape(len(names), -1).T
        matrix = np.asarray(getattr(bound, "covariance", getattr(bound, "error_matrix", bound)), float)
        try:
            measurements.append(_weighted(pair, names, values, matrix, shape))
        except (ValueError, np.linalg.LinAlgError):
            raise ValueError(
                f"covariances[{k}], of shape {matrix.shape}, is not a positive definite covariance of "
                f"{', '.join(names)}; pass the crb of one target, with nothing known, on the link that "
                "made the estimate."
            ) from None
    return measurements, shape


def _weighted(
    pair: RadarPair, names: tuple[str, ...], values: Array, matrix: Array, shape: tuple[int, ...]
) -> PairMeasurement:
    """Weight `values` (frames, D) by the inverse of the covariance `matrix`, for frames of that `shape`.

    A value that is missing, or whose variance is infinite, gets no weight.
    """
    n_coords = values.shape[1]
    # A Cramér-Rao bound starts with two more rows, for the amplitude and the phase.
    if matrix.shape[-2:] not in ((n_coords, n_coords), (n_coords + 2, n_coords + 2)):
        raise ValueError("The covariance has the wrong size.")
    covariance = np.broadcast_to(matrix[..., -n_coords:, -n_coords:], (*shape, n_coords, n_coords))
    covariance = covariance.reshape(-1, n_coords, n_coords)
    used = np.isfinite(values) & (np.einsum("fii->fi", covariance) != np.inf)
    both_used = used[:, :, None] & used[:, None]
    invertible = checks.array("covariances", np.where(both_used, covariance, np.eye(n_coords)))
    whitening = np.linalg.inv(np.linalg.cholesky(invertible))
    return PairMeasurement(
        pair, names, np.where(used, values, 0), whitening.swapaxes(1, 2) @ whitening * both_used
    )


def _names(pair: RadarPair, estimate: Any) -> tuple[str, ...]:
    """Return the coordinates of the link that `estimate` is from: the near field's, if it has a distance."""
    distance = getattr(estimate, "distance", None)
    # A `Target` in the far field has one infinite distance.
    is_near = distance is not None and not (isinstance(estimate, Target) and distance == np.inf)
    return model_of(link_of(pair, near=is_near)).names
