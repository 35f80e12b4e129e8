"""The positions from which the fit of a state descends.

They lie on the ellipsoids of constant delay, which are ellipses in a plane. Where an array measures a
direction, they also lie along that direction and along its mirror image.
"""

import numpy as np

from estimators._position.measurement import PairMeasurement
from waveforms._core import Array, StateLayout, in_space, nodes_of, path_offset

_N_AROUND = {2: 12, 3: 24}  # starts on one ellipse or ellipsoid
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_BEYOND_BASELINE = 1.001  # noise can make a path shorter than the baseline, and no ellipse has such a path


def starting_positions(measurements: list[PairMeasurement], layout: StateLayout) -> Array:
    """Return positions (frames, starts, 2 or 3), first on the ellipsoids of each frame's two best delays.

    An unknown clock may have moved those ellipsoids, so two spheres about the nodes are then added.
    """
    sphere = _unit_sphere(layout.n_dimensions)
    ellipsoids = np.array([_on_ellipsoid(measurement, sphere) for measurement in measurements])
    delay_weights = np.array([measurement.weights[:, 0, 0] for measurement in measurements])
    best_pairs = np.argsort(-delay_weights, axis=0, kind="stable")[:2]
    starts = list(np.take_along_axis(ellipsoids, best_pairs[..., None, None], axis=0))
    if layout.clock != "known":
        nodes = in_space(
            [node for measurement in measurements for node in (measurement.pair.tx, measurement.pair.rx)]
        )
        centre = nodes.mean(axis=0)
        radius = np.linalg.norm(nodes - centre, axis=1).max()
        starts += [np.broadcast_to(centre + size * radius * sphere, starts[0].shape) for size in (0.5, 2)]
    with_arrays = [measurement for measurement in measurements if "angle" in measurement.names]
    starts += [_along_directions(measurement) for measurement in with_arrays[:2]]
    return np.concatenate(starts, axis=1)[..., layout.position]


def _unit_sphere(n_dimensions: int) -> Array:
    """Return unit vectors (count, 3) that cover a circle or a sphere evenly. None lies on an axis."""
    count = _N_AROUND[n_dimensions]
    steps = np.arange(count) + 0.3
    if n_dimensions == 2:
        turns = 2 * np.pi * steps / count
        heights = np.zeros(count)
    else:  # a Fibonacci lattice
        turns = _GOLDEN_ANGLE * steps
        heights = 1 - 2 * steps / count
    level = np.sqrt(1 - heights**2)
    return np.column_stack([level * np.cos(turns), level * np.sin(turns), heights])


def _path(measurement: PairMeasurement) -> tuple[Array, Array]:
    """Return the measured lengths of the path (frames, 1, 1), and the vector from receiver to transmitter."""
    pair = measurement.pair
    baseline = in_space(np.subtract(pair.tx, pair.rx))
    lengths = measurement.values[:, :1, None] * pair.link.wave_speed + path_offset(pair)
    return np.maximum(lengths, _BEYOND_BASELINE * np.linalg.norm(baseline)), baseline


def _on_ellipsoid(measurement: PairMeasurement, sphere: Array) -> Array:
    """Stretch the unit `sphere` (count, 3) to each frame's ellipsoid, shaped (frames, count, 3)."""
    lengths, baseline = _path(measurement)
    separation = np.linalg.norm(baseline)
    axis = baseline / (separation or 1)
    along = np.outer(sphere @ axis, axis)
    semi_major = lengths / 2
    semi_minor = np.sqrt(lengths**2 - separation**2) / 2
    centre = in_space(measurement.pair.rx) + baseline / 2
    return centre + semi_major * along + semi_minor * (sphere - along)


def _along_directions(measurement: PairMeasurement) -> Array:
    """Return where the direction of arrival and its mirror image meet the ellipsoid, as (frames, 2, 3)."""
    values = dict(zip(measurement.names, measurement.values.T, strict=True))
    angle = values["angle"]
    elevation = values.get("elevation", np.zeros(angle.shape))
    level = np.cos(elevation)
    local = np.column_stack([level * np.cos(angle), level * np.sin(angle), np.sin(elevation)])
    _, receiver = nodes_of(measurement.pair)
    directions = (local[:, None] * [(1, 1, 1), (-1, 1, 1)]) @ receiver.axes
    lengths, baseline = _path(measurement)
    # The law of cosines gives the receiver's leg of the path. A missed detection may have a length of 0.
    divisors = 2 * (lengths - (directions @ baseline)[..., None])
    distances = (lengths**2 - baseline @ baseline) / np.where(divisors > 0, divisors, 1)
    return receiver.position + distances * directions
