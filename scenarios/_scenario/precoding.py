"""Builds the request for a precoder from [[users]] and [precoding]."""

import attrs
import numpy as np

from scenarios._precoding.problem import PrecodingProblem
from scenarios._precoding.reporting import default_window
from scenarios._scenario.arrays import in_wavelengths
from scenarios._scenario.build import Builder
from scenarios._scenario.names import fold, inside
from scenarios._scenario.schema import UserSpec
from scenarios._scenario.targets import amplitude
from waveforms import Link
from waveforms._core import Array, SearchWindow, checks

_PLACE_KEYS = ("angle", "angle_deg", "elevation", "elevation_deg", "distance")


def build_problem(builder: Builder) -> PrecodingProblem:
    """Return what the scenario's precoder is designed for."""
    spec = builder.spec
    links, sources = builder.links
    if len(links) > 1:
        raise ValueError(
            f"a precoder is designed for one link, but there are {len(links)}: {'; '.join(links)}. Keep one "
            'entry in waveforms and one in channels, as in waveforms = ["ofdm"].'
        )
    ((name, link),) = links.items()
    if link.tx_array is None:
        raise ValueError("there is no tx_array, and so no beam to design; add, say, tx_array = 16.")
    channels = []
    for k, user in enumerate(spec.users or ()):
        with inside(f"users: entry {k}"):
            channels.append(_user_channel(user, link))
    if channels and spec.user_snr_db is None:
        raise ValueError("the key user_snr_db is missing; add the SNR of a channel of gain 1, say 20.")
    weights = spec.precoding.weights
    return PrecodingProblem.of(
        link,
        builder.targets(),
        snr_db=builder.one_snr_db,
        users=channels,
        user_snr_db=spec.user_snr_db,
        weights=None if weights is None else {fold(key): weight for key, weight in weights.items()},
        known=builder.known(),
        min_gain_db=spec.precoding.min_gain_db,
        symbols=sources.get(name),
        snr_reference=spec.snr_reference,
        seed=spec.seed,
    )


def build_window(builder: Builder, problem: PrecodingProblem) -> SearchWindow:
    """Return the scenario's window. Limits that it does not give are those of `design_precoder`."""
    return attrs.evolve(default_window(problem), **builder.sides())


def _user_channel(user: UserSpec, link: Link) -> Array:
    """Return a user's gain from each transmit element: the stated `channel`, or that of the line of sight."""
    assert link.tx_array is not None
    gain = amplitude("gain_db", user.gain_db or 0) if user.gain is None else user.gain
    place_keys = [key for key in _PLACE_KEYS if getattr(user, key) is not None]
    if user.channel is not None:
        if place_keys:
            raise ValueError(f"channel and {place_keys[0]} both give the user's channel; keep one.")
        channel = checks.array("channel", user.channel.values, complex)
        if channel.shape != (link.tx_array.n_elements,):
            raise ValueError(
                f"channel has shape {channel.shape}, but tx_array has {link.tx_array.n_elements} elements; "
                "give one gain for each element."
            )
        return gain * channel
    if not place_keys:
        raise ValueError("the user's channel is missing; add angle_deg, or channel with a gain per element.")

    further = {}
    elevation = _direction("elevation", user.elevation, user.elevation_deg)
    if elevation:
        further["elevation"] = elevation
    if user.distance is not None:
        further["distance"] = float(in_wavelengths("distance", [user.distance], link))
    return gain * link.tx_array.steering(_direction("angle", user.angle, user.angle_deg), **further)


def _direction(key: str, radians: float | None, degrees: float | None) -> float:
    """Return the angle in radians that is stated under `key` or in degrees, or else 0."""
    if degrees is not None:
        return float(np.radians(checks.real(f"{key}_deg", degrees, -90, 90)))
    return checks.real(key, radians or 0.0, -np.pi / 2, np.pi / 2)
