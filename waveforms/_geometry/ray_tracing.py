"""The paths of the ray tracer Sionna RT, as the targets of a transmitter and a receiver.

Sionna is never imported. Its `Paths` are read as arrays, whose axes are [receiver, receive antenna,
transmitter, transmit antenna, path]. With synthetic arrays, only the coefficients have the antennas' axes.
Directions are in the site's axes, and each points from its node along the path. A coefficient holds the path
loss, the element patterns and the antenna's phase, but not the phase of the carrier.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array, cis, power
from waveforms._geometry.node import Node
from waveforms._link.link import Link, model_of
from waveforms._scene.antennas import direction
from waveforms._scene.target import SPEED_OF_LIGHT, Target

_FIELDS = [
    "a",
    "tau",
    "doppler",
    "valid",
    "theta_r",
    "phi_r",
    "theta_t",
    "phi_t",
    "sources",
    "targets",
    "rx_array",
    "tx_array",
]
_SINGLE_PRECISION = 1e-6  # the relative error of Sionna's numbers, after a few operations
_SAME_PLACE = 1e-3  # metres
_SAME_DIRECTION = 1e-3  # radians
_SAME_STEERING = 0.02  # the relative error of a steering vector, which is about its error in radians
_WEAKEST_GAIN = 1e-100  # `Target` takes no weaker one


class End(NamedTuple):
    """One end of a pair: its `node`, and a user's choice of Sionna's `device` and `polarization` for it."""

    node: Node
    device: int | None
    polarization: int | None


class TracedPaths(NamedTuple):
    """The P paths from one transmitter to one receiver, between the centres of their arrays.

    Attributes
    ----------
    gains : ndarray, shape (P,)
        The complex amplitudes, with the phase of the carrier.
    delays, dopplers : ndarray, shape (P,)
        In seconds from the transmission, and in hertz.
    directions : ndarray, shape (2, P, 3)
        Unit vectors along each path, from the transmitter and from the receiver.
    """

    gains: Array
    delays: Array
    dopplers: Array
    directions: Array


def read_sionna(paths: Any, transmitter: End, receiver: End, link: Link) -> TracedPaths:
    """Return the valid paths between two ends from a `sionna.rt.Paths`, for a `link` with a carrier."""
    assert link.carrier is not None
    _check_paths(paths, link.carrier, link.wave_speed)
    real, imaginary = (np.asarray(part, float) for part in paths.a)
    tx_elements, rx_elements = (
        np.asarray(array.normalized_positions, float).T for array in (paths.tx_array, paths.rx_array)
    )
    is_synthetic = np.asarray(paths.tau).ndim == 3
    if not is_synthetic and len(tx_elements) * len(rx_elements) > 1:
        raise ValueError(
            "paths were traced with synthetic_array=False, so each pair of elements has its own paths, but a "
            "target is one path for the whole array; trace with synthetic_array=True, or single antennas."
        )
    tx = _device("transmitter", transmitter, paths.sources)
    rx = _device("receiver", receiver, paths.targets)
    tx_antennas = _antennas("tx_polarization", transmitter, real.shape[3], len(tx_elements))
    rx_antennas = _antennas("rx_polarization", receiver, real.shape[1], len(rx_elements))
    index = (rx, tx) if is_synthetic else (rx, rx_antennas.start, tx, tx_antennas.start)
    valid = np.asarray(paths.valid, bool)[index]

    def field(name: str) -> Array:
        return np.asarray(getattr(paths, name), float)[index][valid]

    chosen = (rx, rx_antennas, tx, tx_antennas)
    coefficients = (real[chosen] + 1j * imaginary[chosen])[..., valid]
    departures = direction(field("phi_t"), np.pi / 2 - field("theta_t"))
    arrivals = direction(field("phi_r"), np.pi / 2 - field("theta_r"))
    delays = field("tau")
    if not all(np.isfinite(values).all() for values in (coefficients, departures, arrivals, delays)):
        raise ValueError("paths holds a valid path with a value that is not finite; trace the scene again.")
    coefficients = _at_centre("receiver", receiver.node, rx_elements, arrivals, coefficients)
    coefficients = _at_centre("transmitter", transmitter.node, tx_elements, departures, coefficients)
    gains = coefficients * cis(-link.carrier * delays)
    return TracedPaths(gains, delays, field("doppler"), np.array([departures, arrivals]))


def _check_paths(paths: Any, carrier: float, wave_speed: float) -> None:
    """Refuse what is not a `Paths`, or was traced for another wave than the link's."""
    missing = [name for name in _FIELDS if not hasattr(paths, name)]
    if missing:
        raise TypeError(
            f"paths={checks.show(paths)} has no {missing[0]!r}; pass the sionna.rt.Paths that a PathSolver "
            "returns."
        )
    if not np.isclose(wave_speed, SPEED_OF_LIGHT, rtol=1e-3):
        raise ValueError(
            f"The link has wave_speed={wave_speed:g}, but Sionna traces radio waves; leave it out."
        )
    # Sionna has no public name for this, so a version without it goes unchecked.
    frequency = float(np.asarray(getattr(paths, "_frequency", carrier)).flat[0])
    if not np.isclose(frequency, carrier, rtol=_SINGLE_PRECISION):
        raise ValueError(
            f"paths were traced at {frequency:.7g} Hz, but the pair has carrier={carrier:.7g}; make "
            "scene.frequency equal to it."
        )


def _device(name: str, end: End, traced_positions: Any) -> int:
    """Return the index of Sionna's transmitter or receiver that stands where the `end` does."""
    positions = np.asarray(traced_positions, float).T
    tolerance = _SAME_PLACE + _SINGLE_PRECISION * np.abs(end.node.position).max()
    matches = np.flatnonzero(np.linalg.norm(positions - end.node.position, axis=1) <= tolerance).tolist()
    place = tuple(end.node.position.tolist())
    if not matches:
        raise ValueError(
            f"The pair's {name} is at {place}, but those of paths are at "
            f"{checks.show(positions.round(3).tolist())}; place the pair at one of them."
        )
    if end.device is None and len(matches) == 1:
        return matches[0]
    if end.device is None or checks.integer(name, end.device) not in matches:
        raise ValueError(
            f"{name}={end.device} does not name one of Sionna's {name}s at {place}; pass one of the indices "
            f"{checks.show(matches)}."
        )
    return int(end.device)


def _antennas(name: str, end: End, n_antennas: int, n_elements: int) -> slice:
    """Return the antennas of the end's polarization. Sionna lists all the elements once for each."""
    n_polarizations = n_antennas // n_elements
    if end.polarization is None and n_polarizations > 1:
        raise ValueError(
            f"paths has {n_polarizations} polarizations at that end, but a link has one; pass {name}=0 or 1."
        )
    chosen = 0 if end.polarization is None else checks.integer(name, end.polarization, 0, n_polarizations - 1)
    return slice(chosen * n_elements, (chosen + 1) * n_elements)


def _at_centre(name: str, node: Node, elements: Array, directions: Array, coefficients: Array) -> Array:
    """Take the phases of Sionna's `elements` (n, 3) out of `coefficients` (n, ..., P), leaving (..., P).

    `Paths` does not say which way a device faces. It must face as the `node` does, and then every element
    gives the same result.
    """
    steering = cis(elements @ node.axes @ directions.T)
    aligned = np.einsum("e...p,ep->e...p", coefficients, steering.conj())
    centre = aligned.mean(axis=0)
    error = np.sqrt(power(aligned - centre).mean(axis=0))
    if np.any(error > _SAME_STEERING * np.abs(centre)):
        ahead, left, _ = node.axes
        orientation = np.round([np.arctan2(-left[0], left[1]), -np.arcsin(ahead[2]), 0], 4) + 0.0
        raise ValueError(
            f"The array of Sionna's {name} does not face as the pair's does; give it orientation="
            f"{orientation.tolist()}, which is (broadside, −tilt, 0), or turn the pair's."
        )
    return centre


def with_patterns(traced: TracedPaths, nodes: tuple[Node, Node], apply_pattern: bool | None) -> TracedPaths:
    """Multiply the gains by the patterns of the `nodes`, if the user says that Sionna left them out."""
    if apply_pattern is None:
        patterns = [node.pattern for node in nodes if node.pattern not in (None, "isotropic")]
        if patterns:
            raise ValueError(
                f"The pair has pattern={checks.show(patterns[0])}, which the paths may hold already; pass "
                "apply_pattern=True if Sionna's antennas were isotropic, and False if they had the pattern."
            )
    elif checks.flag("apply_pattern", apply_pattern):
        gain_db = sum(node.gain_db(rays) for node, rays in zip(nodes, traced.directions, strict=True))
        return traced._replace(gains=traced.gains * 10 ** (gain_db / 20))
    return traced


def strongest_targets(
    traced: TracedPaths, nodes: tuple[Node, Node], link: Link, delay_offset: float, max_paths: int
) -> list[Target]:
    """Return up to `max_paths` of the paths as the link's targets, and warn of the power of the others."""
    powers = power(traced.gains)
    order = np.argsort(-powers, kind="stable")
    order = order[np.abs(traced.gains[order]) >= _WEAKEST_GAIN]
    transmitter, receiver = nodes
    departures, arrivals = traced.directions
    hidden = (transmitter.hidden(departures) | receiver.hidden(arrivals))[order]
    kept, cut = np.split(order[~hidden], [max_paths])
    for lost, reason in (
        (order[hidden], "they lie behind an array with depth, which is modelled only in front"),
        (cut, f"only the strongest max_paths={max_paths} are kept"),
    ):
        if len(lost):
            share = powers[lost].sum() / powers.sum()
            warnings.warn(
                f"{len(lost):,} of {len(order):,} paths are left out, with {100 * share:.3g}% of the power "
                f"({10 * np.log10(share):.1f} dB): {reason}.",
                stacklevel=3,
            )

    delays = traced.delays[kept] - delay_offset
    # Rounding would otherwise put a direct path before the frame that starts with it.
    delays[np.abs(delays) <= _SINGLE_PRECISION * traced.delays[kept]] = 0
    coordinates = {"delay": delays, "doppler": traced.dopplers[kept]}
    coordinates |= _angles(nodes, link, departures[kept], arrivals[kept])
    return [
        Target(gain=gain, **{name: values[k] for name, values in coordinates.items()})
        for k, gain in enumerate(traced.gains[kept])
    ]


def _angles(nodes: tuple[Node, Node], link: Link, departures: Array, arrivals: Array) -> dict[str, Array]:
    """Return the angles that the `link` measures of the paths' directions (P, 3), by their names."""
    transmitter, receiver = nodes
    model = model_of(link)
    shares_direction = (
        model.at_transmitter is not None and model.at_receiver is not None and not link.bistatic
    )
    differs = np.linalg.norm(departures - arrivals, axis=1) > _SAME_DIRECTION
    if shares_direction and differs.any():
        raise ValueError(
            f"{differs.sum()} of the paths return from another direction than they left in, but the link's "
            "arrays share one direction; pass Link(..., bistatic=True)."
        )
    return transmitter.angles(departures) | receiver.angles(arrivals)
