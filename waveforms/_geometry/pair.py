"""A transmitter and a receiver in a plane."""

import warnings
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._geometry.link_budget import LinkBudget
from waveforms._link.link import Link, on_carrier
from waveforms._modulation.linear import LinearWaveform
from waveforms._scene.target import Target
from waveforms._symbols.sources import Source

MAX_PAIRS = 256
_ALIGNED = 1e-9  # radians: a smaller angle is rounding


def as_points(name: str, value: Any) -> Array:
    """Return the argument `name` as points in a plane, shaped (..., 2)."""
    points = checks.array(name, value)
    if points.shape[-1:] != (2,) or not points.size or np.abs(points).max() > 1e15:
        raise ValueError(f"{name}={checks.show(value)} is not in a plane; pass (x, y), each within ±1e15.")
    return points


def _point(name: str, value: Any) -> tuple[float, float]:
    points = as_points(name, value)
    if points.ndim > 1:
        raise ValueError(f"{name} has shape {points.shape}; pass one (x, y).")
    return float(points[0]), float(points[1])


def _carrier(name: str, value: Any) -> float:
    if value is None:
        raise TypeError(f"A RadarPair needs a {name}; pass {name}= in hertz, to it or to its link.")
    return checks.positive(name, value)


def _offset(name: str, value: Any) -> float | str:
    if isinstance(value, str):
        return checks.choice(name, value, ["baseline"])
    return checks.real(name, value)


@attrs.frozen
class RadarPair:
    """A link from a transmitter to a receiver, both at rest in a plane.

    The pair is monostatic if the two coincide, and bistatic otherwise. Let e_t and e_r be the unit vectors
    from them to a target at r that moves with the velocity u, and let c be the link's wave speed. Then::

        delay = (|r − tx| + |r − rx|)/c − delay_offset
        Doppler = −(e_t + e_r)·u·carrier/c
        angle = the bearing of e_r − broadside

    Parameters
    ----------
    link : Link
        The link between the two. It must not be accelerating, bistatic or in the near field. Its arrays must
        be lines along y, and only a monostatic pair may have a transmit array.
    tx : array_like
        The transmitter's position (x, y) in metres.
    rx : array_like, optional
        The receiver's position (x, y) in metres. By default the receiver is at the transmitter.
    carrier : float, optional
        The carrier frequency in hertz, which becomes the link's carrier too. It may be left out only if the
        link has one.
    broadside : float, default 0
        The direction in which the array faces, in radians anticlockwise from +x. A linear array sees a target
        behind it as its mirror image in front.
    delay_offset : float or "baseline", default 0
        The time in seconds by which the receiver starts its frame late. With "baseline", it starts when the
        direct path arrives.

    Examples
    --------
    >>> from waveforms import OFDM
    >>> link = Link(OFDM(n_subcarriers=128, sample_rate=19.2e6, prefix_length=8))
    >>> pair = RadarPair(link, tx=(0, -50), rx=(50, 0), carrier=28e9, broadside=np.pi)
    >>> seen = pair.target((20, 10), (5, -3))
    >>> print(f"{seen.delay * 1e9:.4f} ns, {seen.doppler:.4f} Hz, {seen.angle:.6f} rad")
    316.4467 ns, 649.7705 Hz, -0.321751 rad
    """

    link: Link = attrs.field(validator=checks.field(checks.instance, Link, "Link(waveform)"))
    tx: tuple[float, float] = attrs.field(validator=checks.field(_point))
    rx: tuple[float, float] = attrs.field(
        default=attrs.Factory(lambda self: self.tx, takes_self=True), validator=checks.field(_point)
    )
    carrier: float = attrs.field(
        default=attrs.Factory(lambda self: getattr(self.link, "carrier", None), takes_self=True),
        kw_only=True,
        validator=checks.field(_carrier),
    )
    broadside: float = attrs.field(
        default=0.0, kw_only=True, validator=checks.field(checks.real, -2 * np.pi, 2 * np.pi)
    )
    delay_offset: float | str = attrs.field(default=0.0, kw_only=True, validator=checks.field(_offset))

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "link", on_carrier(self.link, self.carrier, "The pair"))
        if self.link.accelerating:
            raise ValueError(
                "The link has accelerating=True, but a pair's target has only a position and a velocity; "
                "pass a link without it."
            )
        _require_plane(self.link)
        if self.link.tx_array is not None and self.tx != self.rx:
            raise ValueError(
                f"tx={self.tx} and rx={self.rx} differ, so the link's tx_array needs an angle of departure, "
                "and a pair has only one angle; remove tx_array, and put a beam's gain in the SNR."
            )

    def target(self, position: ArrayLike, velocity: ArrayLike = (0, 0), *, gain: complex = 1) -> Target:
        """Convert a target's position and velocity to the delay, Doppler and angle that this pair sees.

        A warning says if the delay lies outside the waveform's prefix.

        Parameters
        ----------
        position : array_like
            The target's position (x, y) in metres.
        velocity : array_like, default (0, 0)
            Its velocity (vx, vy) in metres per second.
        gain : complex, default 1
            The gain of its echo.

        Returns
        -------
        Target
            The target as the pair's link takes it.
        """
        state = np.array([*_point("position", position), *_point("velocity", velocity)])
        (delay, doppler, angle), _ = observe(self, state)
        warn_past_prefix(self, delay)
        return Target(delay, doppler, gain, angle=angle)

    def snr_db(
        self, position: ArrayLike, *, budget: LinkBudget, rcs: ArrayLike, symbols: Source | None = None
    ) -> Array:
        """Compute the SNR of a target at a position, by the radar equation.

        Parameters
        ----------
        position : array_like
            The target's position (x, y) in metres, or several shaped (..., 2).
        budget : LinkBudget
            The radar's power, gains and losses. Its carrier must be the pair's.
        rcs : array_like
            The target's cross-section in square metres.
        symbols : SymbolSource or array_like, optional
            The source or the frame that the link sends, as for `LinkBudget.snr_db`.

        Returns
        -------
        ndarray
            The SNR per sample in dB at each position, as `snr_db=` of the bounds and studies takes it.
        """
        checks.instance("budget", budget, LinkBudget, "LinkBudget(...)")
        if not np.isclose(budget.carrier, self.carrier):
            raise ValueError(
                f"budget has carrier={budget.carrier:g}, but the pair has {self.carrier:g}; make them equal."
            )
        points = as_points("position", position)
        tx_range = np.linalg.norm(points - self.tx, axis=-1)
        rx_range = np.linalg.norm(points - self.rx, axis=-1)
        if not (tx_range * rx_range).all():
            raise ValueError(
                f"position={checks.show(position)} holds a node (the transmitter or the receiver), where the "
                "echo is infinite; move it."
            )
        return budget.snr_db(range=tx_range, rx_range=rx_range, rcs=rcs, link=self.link, symbols=symbols)


def _require_plane(link: Link) -> None:
    """Refuse the parts of a link that measure more of a target than its one angle in the plane."""
    for name, coordinate in (("bistatic", "departure"), ("near_field", "distance")):
        if getattr(link, name):
            raise ValueError(
                f"The link has {name}=True, but a pair does not turn {coordinate} into a position; pass a "
                f"link without it, or read {coordinate}_std from crb."
            )
    for name, array in (("rx_array", link.rx_array), ("tx_array", link.tx_array)):
        if array is not None and np.abs(array.positions_3d[:, ::2]).max() > _ALIGNED:
            raise ValueError(
                f"The link has {name}={checks.show(array)}, but a pair lies in a plane, without elevation, "
                "and takes its arrays as lines along y; pass a LinearArray."
            )


def as_pairs(value: Any) -> tuple[RadarPair, ...]:
    """Return one `RadarPair` or several as a tuple."""
    pairs = tuple(value) if isinstance(value, Iterable) else (value,)
    checks.integer("The number of pairs", len(pairs), 1, MAX_PAIRS)
    for pair in pairs:
        checks.instance("pairs", pair, RadarPair, "RadarPair(link, tx, rx, carrier=28e9)")
    return pairs


def path_offset(pair: RadarPair) -> float:
    """Return the pair's `delay_offset` as a path length in metres."""
    if isinstance(pair.delay_offset, str):
        return float(np.linalg.norm(np.subtract(pair.tx, pair.rx)))
    return pair.delay_offset * pair.link.wave_speed


def observe(pair: RadarPair, states: Array) -> tuple[Array, Array]:
    """Compute what the pair measures of some targets, by the equations of `RadarPair`.

    For a target on the transmitter or the receiver itself, the direction from that node counts as zero.

    Parameters
    ----------
    pair : RadarPair
        The transmitter and the receiver.
    states : ndarray, shape (..., 4)
        Each target's x and y in metres, and its vx and vy in metres per second.

    Returns
    -------
    measurements : ndarray, shape (..., 3)
        The delay in seconds, the Doppler in hertz and the angle in radians.
    jacobian : ndarray, shape (..., 3, 4)
        Their derivatives with respect to the state.
    """
    position = states[..., :2]
    velocity = states[..., 2:]
    wave_speed = pair.link.wave_speed
    cycles_per_metre = pair.carrier / wave_speed

    # The first axis of these five arrays holds the transmitter, and then the receiver.
    offsets = np.array([position - pair.tx, position - pair.rx])
    distances = np.linalg.norm(offsets, axis=-1, keepdims=True)
    inverse_distances = np.divide(1, distances, out=np.zeros(distances.shape), where=distances > 0)
    radial = offsets * inverse_distances
    tangential = radial[..., ::-1] * (-1, 1)  # `radial`, turned anticlockwise by 90°

    # The gradient of the path's length is e_t + e_r. It vanishes on the line between the two nodes.
    bisector = radial.sum(axis=0)
    bisector[np.linalg.norm(bisector, axis=-1) <= _ALIGNED] = 0
    facing = np.array([np.cos(pair.broadside), np.sin(pair.broadside)])
    cosine = radial[1] @ facing
    sine = -tangential[1] @ facing

    delay = (distances.sum(axis=0)[..., 0] - path_offset(pair)) / wave_speed
    doppler = -cycles_per_metre * (bisector * velocity).sum(axis=-1)
    angle = np.arctan2(sine, np.abs(cosine))

    # A step across a line of sight turns that line, which changes the Doppler and the angle.
    tangential_speeds = (tangential * velocity).sum(axis=-1, keepdims=True)
    path_rate_gradient = (tangential * tangential_speeds * inverse_distances).sum(axis=0)
    # Behind the array the angle is mirrored, so it turns the other way. At end-fire it has no derivative.
    side = np.where(np.abs(cosine) > _ALIGNED, np.sign(cosine), 0)
    jacobian = np.zeros((*states.shape[:-1], 3, 4))
    jacobian[..., 0, :2] = bisector / wave_speed
    jacobian[..., 1, :2] = -cycles_per_metre * path_rate_gradient
    jacobian[..., 1, 2:] = -cycles_per_metre * bisector
    jacobian[..., 2, :2] = side[..., None] * tangential[1] * inverse_distances[1]
    return np.stack([delay, doppler, angle], axis=-1), jacobian


def warn_past_prefix(pair: RadarPair, delays: Array) -> None:
    """Warn if any of the `delays`, in seconds, lies outside the prefix, where the echo's symbols overlap."""
    waveform = pair.link.waveform
    samples = np.ravel(delays) * waveform.sample_rate
    half_prefix = waveform.prefix_length / 2
    outside = np.abs(samples - half_prefix) > half_prefix + 1e-6
    if outside.any() and not isinstance(waveform, LinearWaveform):
        if len(samples) == 1:
            where = f"is {samples[0]:.4g} samples,"
        else:
            where = f"at {outside.mean():.0%} of the places lies"
        warnings.warn(
            f"From tx={pair.tx} to rx={pair.rx} the delay {where} outside the prefix of "
            f"{waveform.prefix_length} samples, so the symbols overlap; lengthen the prefix, or set "
            "delay_offset.",
            stacklevel=3,
        )
