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
    """`value` as (..., 2)."""
    points = checks.array(name, value)
    if points.shape[-1:] != (2,) or not points.size or np.abs(points).max() > 1e15:
        raise ValueError(f"{name}={checks.show(value)} is not in a plane; pass (x, y), each within ±1e15.")
    return points


def _point(name: str, value: Any) -> tuple[float, float]:
    if (points := as_points(name, value)).ndim > 1:
        raise ValueError(f"{name} has shape {points.shape}; pass one (x, y).")
    return float(points[0]), float(points[1])


def _carrier(name: str, value: Any) -> float:
    if value is None:
        raise TypeError(f"A RadarPair needs a {name}; pass {name}= in hertz, to it or to its link.")
    return checks.positive(name, value)


def _offset(name: str, value: Any) -> float | str:
    return checks.choice(name, value, ["baseline"]) if isinstance(value, str) else checks.real(name, value)


@attrs.frozen
class RadarPair:
    """A `link` from a transmitter at `tx` to a receiver at `rx`, both at rest; monostatic if they coincide.

    With e_t and e_r the unit vectors from them to a target at r, moving at u:

        delay = (|r − tx| + |r − rx|)/c − delay_offset
        Doppler = −(e_t + e_r)·u·carrier/c
        angle = the bearing of e_r − broadside

    Parameters
    ----------
    tx, rx : (x, y) in metres. By default the receiver is at the transmitter.
    carrier : in hertz, by default the link's. It becomes the link's carrier, and c is the link's wave speed.
    broadside : where the array faces, in radians anticlockwise from +x. A linear array sees a target behind
        it as its mirror image in front.
    delay_offset : the seconds by which the receiver starts its frame late; or "baseline", to start on the
        direct path.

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
        if self.link.tx_array is not None and self.tx != self.rx:
            raise ValueError(
                f"tx={self.tx} and rx={self.rx} differ, so the link's tx_array needs an angle of departure, "
                "and a link has only one angle; remove tx_array, and put a beam's gain in the SNR."
            )

    def target(self, position: ArrayLike, velocity: ArrayLike = (0, 0), *, gain: complex = 1) -> Target:
        """What this pair sees of a target at `position` metres, moving at `velocity` m/s."""
        state = np.array([*_point("position", position), *_point("velocity", velocity)])
        delay, doppler, angle = observe(self, state)[0]
        warn_past_prefix(self, delay)
        return Target(delay, doppler, gain, angle=angle)

    def snr_db(
        self, position: ArrayLike, *, budget: LinkBudget, rcs: ArrayLike, symbols: Source | None = None
    ) -> Array:
        """The link's `snr_db` for `rcs` square metres at `position` (..., 2), by the radar equation.

        `symbols` is as for `LinkBudget.snr_db`.
        """
        if not np.isclose(
            checks.instance("budget", budget, LinkBudget, "LinkBudget(...)").carrier, self.carrier
        ):
            raise ValueError(
                f"budget has carrier={budget.carrier:g}, but the pair {self.carrier:g}; make them equal."
            )
        points = as_points("position", position)
        out, back = (np.linalg.norm(points - node, axis=-1) for node in (self.tx, self.rx))
        if not (out * back).all():
            raise ValueError(
                f"position={checks.show(position)} holds a node, where the echo is infinite; move it."
            )
        return budget.snr_db(range=out, rx_range=back, rcs=rcs, link=self.link, symbols=symbols)


def as_pairs(value: Any) -> tuple[RadarPair, ...]:
    """One pair or several, as a tuple."""
    pairs = tuple(value) if isinstance(value, Iterable) else (value,)
    checks.integer("The number of pairs", len(pairs), 1, MAX_PAIRS)
    for each in pairs:
        checks.instance("pairs", each, RadarPair, "RadarPair(link, tx, rx, carrier=28e9)")
    return pairs


def path_offset(pair: RadarPair) -> float:
    """`delay_offset`, in metres."""
    if isinstance(pair.delay_offset, str):
        return float(np.linalg.norm(np.subtract(pair.tx, pair.rx)))
    return pair.delay_offset * pair.link.wave_speed


def observe(pair: RadarPair, states: Array) -> tuple[Array, Array]:
    """Delay, Doppler and angle (..., 3) of `states` (..., 4), which are x, y, vx, vy; and their Jacobian.

    On a node itself the direction to it counts as zero.
    """
    velocity, waves = states[..., 2:], pair.carrier / pair.link.wave_speed
    offsets = np.array([states[..., :2] - node for node in (pair.tx, pair.rx)])
    distances = np.linalg.norm(offsets, axis=-1, keepdims=True)
    nearness = np.divide(1, distances, out=np.zeros(distances.shape), where=distances > 0)
    units = offsets * nearness
    across, bisector = units[..., ::-1] * (-1, 1), units.sum(axis=0)
    bisector *= np.linalg.norm(bisector, axis=-1, keepdims=True) > _ALIGNED
    facing = np.array([np.cos(pair.broadside), np.sin(pair.broadside)])
    ahead, aside = units[1] @ facing, -across[1] @ facing
    jacobian = np.zeros((*states.shape[:-1], 3, 4))
    jacobian[..., 0, :2] = bisector / pair.link.wave_speed
    jacobian[..., 1, :2] = -waves * (across * (across * velocity).sum(axis=-1, keepdims=True) * nearness).sum(
        axis=0
    )
    jacobian[..., 1, 2:] = -waves * bisector
    jacobian[..., 2, :2] = (np.sign(ahead) * (np.abs(ahead) > _ALIGNED))[..., None] * across[1] * nearness[1]
    delay = (distances.sum(axis=0)[..., 0] - path_offset(pair)) / pair.link.wave_speed
    values = delay, -waves * (bisector * velocity).sum(axis=-1), np.arctan2(aside, np.abs(ahead))
    return np.stack(values, axis=-1), jacobian


def warn_past_prefix(pair: RadarPair, delays: Array) -> None:
    """Warn of echoes that a receiver's symbols do not hold whole."""
    waveform = pair.link.waveform
    samples = np.ravel(delays) * waveform.sample_rate
    outside = np.abs(samples - waveform.prefix_length / 2) > waveform.prefix_length / 2 + 1e-6
    if outside.any() and not isinstance(waveform, LinearWaveform):
        where = (
            f"is {samples[0]:.4g} samples,"
            if len(samples) == 1
            else f"at {outside.mean():.0%} of the places lies"
        )
        warnings.warn(
            f"From tx={pair.tx} to rx={pair.rx} the delay {where} outside the prefix of "
            f"{waveform.prefix_length} samples, so the symbols overlap; lengthen the prefix, or set "
            "delay_offset.",
            stacklevel=3,
        )
