"""The two figures by which a frame is designed: its cost in accuracy, and its rate."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bounds._design.gradients import BlockFrame, Equalisation, Estimation, Slopes
from bounds._rate.hardware import Distortion
from bounds._rate.receiver import Receiver
from waveforms import Constellation
from waveforms._core import Array


class Criteria(NamedTuple):
    """What counts in a design.

    Attributes
    ----------
    weights : ndarray, shape (D,)
        The weight of each coordinate's variance in the cost. They add up to 1.
    known : ndarray of bool, shape (D,)
        The coordinates that need no estimating.
    data : str
        Whether the sensing receiver has the data "known" or "unknown". With known data the frame has no
        pilots, and its rate is that of a known channel.
    receiver : str
        "lmmse" or "optimal".
    alphabet : Constellation or None
        The data's alphabet. None stands for Gaussian data.
    """

    weights: Array
    known: Array
    data: str
    receiver: str
    alphabet: Constellation | None


class Performance(NamedTuple):
    """What a frame achieves in a batch of scenes.

    Attributes
    ----------
    costs : ndarray, shape (scenes,)
        The logarithm of the expected RMSE in cells, over the paths and the weighted coordinates.
    nats : ndarray, shape (scenes,)
        What one frame carries, in each of the user's scenes.
    gradient : callable
        Given a and b, it returns the gradient of a·Σ costs + b·Σ nats in the frame.
    """

    costs: Array
    nats: Array
    gradient: Callable[[float, float], BlockFrame]


def performance(
    sensed: Slopes,
    user: Slopes,
    frame: BlockFrame,
    criteria: Criteria,
    data: Array,
    distortion: Distortion | None,
) -> Performance:
    """Return the cost of `frame` in the scenes `sensed`, and its rate in those of the `user`.

    The two may be the same object. `data` (blocks, count, symbols) are the samples that `Estimation` takes.
    The rate includes any `distortion`, which the gradient takes as fixed, and the cost is that of ideal
    hardware.
    """
    unknown = criteria.data == "unknown"
    jacobians = sensed.jacobians(frame)
    sensing = Estimation(
        sensed, frame, jacobians, _known(sensed, criteria), sensed.paths.noise, data if unknown else None
    )
    n_scenes, n_paths = sensed.paths.gains.shape
    of_parameters = (
        np.append([0, 0], criteria.weights) / n_paths / np.abs(sensed.paths.relative[..., None]) ** 2
    )
    of_parameters = of_parameters.reshape(n_scenes, -1)
    mean_squares = np.abs(np.einsum("fa,faa->f", of_parameters, sensing.expected))

    hardware = distortion or Distortion()
    if user is not sensed:
        jacobians = user.jacobians(frame)
    estimation = sensing if unknown else None
    if unknown and (user is not sensed or distortion):
        noise = user.paths.noise / hardware.matched_factor
        estimation = Estimation(
            user, frame, jacobians, _known(user, criteria, user is sensed), noise, data[:, :0]
        )
    receiver = Receiver(criteria.receiver, criteria.alphabet, False, hardware.share)
    bound = None if estimation is None else estimation.bound
    decoding = Equalisation(user, frame, jacobians, bound, user.paths.noise / hardware.snr_factor, receiver)

    def gradient(by_cost: float, by_nat: float) -> BlockFrame:
        by_frame, by_bound = decoding.gradient()
        by_variances = by_cost * of_parameters / (2 * mean_squares[:, None])
        by_expected = by_variances[..., None] * np.eye(by_variances.shape[1])
        if estimation is sensing:
            return sensing.gradient(by_nat * by_bound, by_expected).plus(by_frame, by_nat)
        if estimation is not None:
            by_frame = by_frame.plus(estimation.gradient(by_bound, 0 * by_bound))
        return sensing.gradient(0 * by_expected, by_expected).plus(by_frame, by_nat)

    return Performance(np.log(mean_squares) / 2, decoding.nats, gradient)


def _known(slopes: Slopes, criteria: Criteria, are_targets: bool = True) -> Array:
    """Mark the known parameters. What is known of the targets says nothing of a user's own paths."""
    n_paths, n_coordinates = slopes.paths.coords.shape[1:]
    coordinates = criteria.known if are_targets else np.zeros(n_coordinates, bool)
    return np.tile([False, False, *coordinates], n_paths)
