"""A transmitter and a receiver, in a plane or in space."""

import warnings
from collections.abc import Iterable
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._geometry.link_budget import LinkBudget
from waveforms._geometry.node import Node, facing_axes
from waveforms._geometry.observation import observe
from waveforms._geometry.pattern import Pattern, as_pattern
from waveforms._geometry.points import as_point, as_points, in_space
from waveforms._geometry.ray_tracing import End, read_sionna, strongest_targets, with_patterns
from waveforms._link.link import Link, model_of, on_carrier
from waveforms._modulation.duty import under_pulses
from waveforms._modulation.linear import LinearWaveform
from waveforms._scene.target import MAX_TARGETS, Target
from waveforms._symbols.sources import Source

MAX_PAIRS = 256


def _is_link(_pair: Any, _field: Any, value: Any) -> None:
    checks.instance("link", value, Link, "Link(waveform)")


def _carrier(name: str, value: Any) -> float:
    if value is None:
        raise TypeError(f"A RadarPair needs a {name}; pass {name}= in hertz, to it or to its link.")
    return checks.positive(name, value)


def _offset(name: str, value: Any) -> float | str:
    if isinstance(value, str):
        return checks.choice(name, value, ["baseline"])
    return checks.real(name, value)


_BEARING = checks.field(checks.real, -2 * np.pi, 2 * np.pi)
_TILT = checks.field(checks.real, -np.pi / 2, np.pi / 2)


@attrs.frozen
class RadarPair:
    """A link from a transmitter to a receiver, both at rest, in a plane or in space.

    The pair is monostatic if the two coincide, and bistatic otherwise. Let e_t and e_r be the unit vectors
    from them to a target at r that moves with the velocity u, and let c be the link's wave speed. Then::

        delay = (|r − tx| + |r − rx|)/c − delay_offset
        Doppler = −(e_t + e_r)·u·carrier/c

    The angle and the elevation are those of e_r in the receive array's own axes, and the departure angles are
    those of e_t in the transmit array's. A flat array sees a target behind it as its mirror image in front,
    and a level line sees only the angle of the cone about itself.

    Parameters
    ----------
    link : Link
        The link between the two. The pair's own `link` also has the carrier, and is `bistatic` if a transmit
        array stands apart from the receiver or faces another way. For the near field, see `for_position`.
    tx : array_like
        The transmitter's position in metres: (x, y, z) with z up, or (x, y) if everything lies in a plane.
    rx : array_like, optional
        The receiver's position, with as many coordinates. By default the receiver is at the transmitter.
    carrier : float, optional
        The carrier frequency in hertz. It may be left out only if the link has one.
    broadside : float, default 0
        The bearing that the receiver faces, in radians anticlockwise from +x.
    tilt : float, default 0
        The angle by which the receiver is tilted upwards, in radians. A downtilt is negative.
    pattern : {"38.901", "isotropic"} or callable, optional
        The gain of one element at each end, which adds to the SNR. "38.901" is that of 3GPP TR 38.901, with a
        peak of 8 dBi. A function takes arrays of azimuths (±π) and elevations (±π/2) in the node's own axes,
        and returns gains in dBi, or −inf for no echo.
    tx_broadside, tx_tilt, tx_pattern : optional
        The same for the transmitter. Each is the receiver's by default. But a bistatic transmitter with one
        antenna and none of these faces no way, and so is isotropic.
    delay_offset : float or "baseline", default 0
        The time in seconds by which the receiver starts its frame late. With "baseline", it starts when the
        direct path arrives.

    Examples
    --------
    >>> from waveforms import OFDM, PlanarArray
    >>> link = Link(OFDM(n_subcarriers=128, sample_rate=19.2e6, prefix_length=8), rx_array=PlanarArray(4, 4))
    >>> pair = RadarPair(link, tx=(0, -50, 25), rx=(50, 0, 10), carrier=28e9, broadside=np.pi, tilt=0.2)
    >>> seen = pair.target((20, 10, 40), (5, -3, 1))
    >>> print(f"{seen.delay * 1e9:.3f} ns, {seen.doppler:.3f} Hz, {seen.angle:.4f}, {seen.elevation:.4f} rad")
    362.214 ns, 414.802 Hz, -0.2756, 0.5678 rad
    """

    # The link is kept as it was given, so that `attrs.evolve` carries nothing over from the old geometry.
    _link: Link = attrs.field(eq=False, repr=False, validator=_is_link)
    link: Link = attrs.field(init=False)
    tx: tuple[float, ...] = attrs.field(validator=checks.field(as_point))
    rx: tuple[float, ...] = attrs.field(
        default=attrs.Factory(lambda self: self.tx, takes_self=True), validator=checks.field(as_point)
    )
    carrier: float = attrs.field(
        default=attrs.Factory(lambda self: getattr(self._link, "carrier", None), takes_self=True),
        kw_only=True,
        validator=checks.field(_carrier),
    )
    broadside: float = attrs.field(default=0.0, kw_only=True, validator=_BEARING)
    tilt: float = attrs.field(default=0.0, kw_only=True, validator=_TILT)
    pattern: Pattern | None = attrs.field(default=None, kw_only=True, validator=checks.field(as_pattern))
    tx_broadside: float | None = attrs.field(
        default=None, kw_only=True, validator=attrs.validators.optional(_BEARING)
    )
    tx_tilt: float | None = attrs.field(
        default=None, kw_only=True, validator=attrs.validators.optional(_TILT)
    )
    tx_pattern: Pattern | None = attrs.field(default=None, kw_only=True, validator=checks.field(as_pattern))
    delay_offset: float | str = attrs.field(default=0.0, kw_only=True, validator=checks.field(_offset))

    def __attrs_post_init__(self) -> None:
        as_point("rx", self.rx, len(self.tx))
        link = on_carrier(self._link, self.carrier, "The pair")
        shares_direction = self.tx == self.rx and self._tx_facing == (self.broadside, self.tilt)
        if link.tx_array is not None and not shares_direction and not link.bistatic:
            link = attrs.evolve(link, bistatic=True)
        object.__setattr__(self, "link", link)
        for name, node in zip(("tx_array", "rx_array"), self._nodes, strict=True):
            is_level = node.wavefront is not None and node.wavefront.elevation is None
            if node.has_depth and is_level and (len(self.tx) == 3 or node.axes[0, 2]):
                raise ValueError(
                    f"The link has {name}={checks.show(getattr(link, name))}, whose echo depends on the "
                    "elevation, but a link measures that only if elements differ in height; raise an "
                    "element, or pass places (x, y) and no tilt."
                )

    @property
    def _tx_facing(self) -> tuple[float, float]:
        """The transmitter's broadside and tilt."""
        broadside = self.broadside if self.tx_broadside is None else self.tx_broadside
        return broadside, self.tilt if self.tx_tilt is None else self.tx_tilt

    @cached_property
    def _nodes(self) -> tuple[Node, Node]:
        """The transmitter and the receiver."""
        model = model_of(self.link)
        is_aimed = self.tx_broadside is not None or self.tx_tilt is not None
        tx_pattern = self.tx_pattern
        if tx_pattern is None and (is_aimed or self.tx == self.rx or self.link.tx_array is not None):
            tx_pattern = self.pattern
        return (
            Node(in_space(self.tx), facing_axes(*self._tx_facing), tx_pattern, model.at_transmitter),
            Node(in_space(self.rx), facing_axes(self.broadside, self.tilt), self.pattern, model.at_receiver),
        )

    @cached_property
    def _near_link(self) -> Link:
        """The link with a spherical wavefront, or the plain link if it cannot have one."""
        link = self.link
        if link.near_field or (link.rx_array is None and (link.bistatic or link.tx_array is None)):
            return link
        try:
            return attrs.evolve(link, near_field=True)
        except TypeError:  # a user's `steering` that takes no distance describes plane waves alone
            return link

    @property
    def near_field_distance(self) -> float:
        """The distance from the receiver, in metres, within which the wavefront counts as curved.

        It is the Fraunhofer distance F = 2·D²/λ of an array of diameter D, or √(F·c/B)/2 if that is more. In
        a narrow band B the curvature still tells a distance beyond F, and up to there it adds 2% or more to a
        monostatic delay's information. It is infinite if the link has `near_field=True`.
        """
        if self.link.near_field:
            return np.inf
        if not self._near_link.near_field:
            return 0.0
        transmitter, receiver = self._nodes
        aperture = max(receiver.aperture, 0 if self.link.bistatic else transmitter.aperture)
        fraunhofer = 2 * aperture**2 * self.link.wave_speed / self.carrier
        path_resolution = self.link.wave_speed / under_pulses(self.link.waveform).sample_rate
        return max(fraunhofer, float(np.sqrt(fraunhofer * path_resolution)) / 2)

    def for_position(self, position: ArrayLike) -> Self:
        """Return the pair with the wavefront that the position bounds use for a target at this position.

        Parameters
        ----------
        position : array_like
            The target's position in metres.

        Returns
        -------
        RadarPair
            This pair. Within `near_field_distance`, a copy whose link has `near_field=True`, and whose
            `target` therefore has a `distance`.
        """
        point = in_space(as_point("position", position, len(self.tx)))
        if self.link.near_field or not is_near(self, point):
            return self
        return attrs.evolve(self, link=attrs.evolve(self._link, carrier=self.carrier, near_field=True))

    def target(
        self,
        position: ArrayLike,
        velocity: ArrayLike | None = None,
        *,
        gain: complex = 1,
        acceleration: ArrayLike | None = None,
    ) -> Target:
        """Convert a target's position and velocity to the coordinates that this pair measures.

        A warning says if the delay lies outside the waveform's prefix, or if the position is within
        `near_field_distance` while the link's wavefront is plane.

        Parameters
        ----------
        position : array_like
            The target's position in metres, with as many coordinates as `tx`.
        velocity : array_like, optional
            Its velocity in metres per second. By default it is at rest.
        gain : complex, default 1
            The gain of its echo, after any element pattern.
        acceleration : array_like, optional
            Its acceleration in m/s², for a link that is `accelerating`. By default it flies straight on.

        Returns
        -------
        Target
            The target as the pair's `link` takes it.
        """
        require_accelerating([self], acceleration)
        motion = self._motion(position, velocity, acceleration)
        names = model_of(self.link).names
        places, _ = see(self, motion, names)
        warn_past_prefix(self, places[0])
        if not self.link.near_field and is_near(self, motion[0]):
            warnings.warn(
                f"Within {self.near_field_distance:.3g} m of rx={self.rx} the wavefront is curved. The "
                "position bounds use that, but the pair's link takes it as plane; to simulate it too, use "
                "pair.for_position(position), or Link(..., near_field=True).",
                stacklevel=2,
            )
        coordinates = dict(zip(names, places.tolist(), strict=True))
        if "angle" not in names:  # this link ignores the angle, but another with a linear array may take it
            _, receiver = self._nodes
            direction, _ = receiver.sight(motion[0])
            coordinates["angle"] = float(np.arcsin(np.clip(direction @ receiver.axes[1], -1, 1)))
        return Target(gain=gain, **coordinates)

    def linearise(self, position: ArrayLike, velocity: ArrayLike | None = None) -> tuple[Array, Array]:
        """Compute what the pair's `link` measures of a target, and its Jacobian, as a tracking filter needs.

        Parameters
        ----------
        position, velocity : array_like
            The target's position in metres and its velocity in m/s, as for `target`. It flies straight on.

        Returns
        -------
        coordinates : ndarray, shape (D,)
            The delay, the Doppler and the link's further coordinates in SI, in the order of its `crb`.
        jacobian : ndarray, shape (D, 4) or (D, 6)
            Their derivatives with respect to the position and then the velocity.
        """
        places, by_motion = see(self, self._motion(position, velocity), model_of(self.link).names)
        return places, by_motion[:, :2, : len(self.tx)].reshape(len(places), -1)

    def _motion(
        self, position: ArrayLike, velocity: ArrayLike | None, acceleration: ArrayLike | None = None
    ) -> Array:
        """Check one target's vectors, and return them in space as the rows of a (3, 3) matrix."""
        motion = np.zeros((3, 3))
        motion[0] = in_space(as_point("position", position, len(self.tx)))
        for row, name, value in ((1, "velocity", velocity), (2, "acceleration", acceleration)):
            if value is not None:
                motion[row] = in_space(as_point(name, value, len(self.tx)))
        require_in_view(self, motion[0])
        return motion

    def targets_from_sionna(
        self,
        paths: Any,
        *,
        max_paths: int = MAX_TARGETS,
        apply_pattern: bool | None = None,
        transmitter: int | None = None,
        receiver: int | None = None,
        tx_polarization: int | None = None,
        rx_polarization: int | None = None,
    ) -> list[Target]:
        """Convert the paths that Sionna RT traced between this pair's nodes to targets.

        A path with the coefficient a and the delay τ has the gain a·exp(−j2π·carrier·τ) between the centres
        of the arrays. Its angles are in the pair's own axes, and its delay counts from `delay_offset`. Each
        path is a plane wave with a constant Doppler shift. A warning states the power of any left out.

        Parameters
        ----------
        paths : sionna.rt.Paths
            The paths at the pair's carrier. Sionna's devices may have single antennas, whatever the link's
            arrays. Any array must be synthetic, and have the orientation (broadside, −tilt, 0).
        max_paths : int, default 64
            The number of strongest paths to keep. A link takes no more than 64 targets.
        apply_pattern : bool, optional
            Whether to multiply the gains by the pair's element patterns. They hold those of Sionna's antennas
            in either case. A pair with a pattern needs this argument.
        transmitter, receiver : int, optional
            The indices of Sionna's devices. They are needed only if several stand at a node of the pair.
        tx_polarization, rx_polarization : {0, 1}, optional
            The polarization to use, at an end where Sionna's antennas have two.

        Returns
        -------
        list of Target
            The paths, strongest first, or none if no path joins the nodes. Each gain is the ratio of the
            received amplitude to the transmitted one.

        Examples
        --------
        >>> paths = sionna.rt.PathSolver()(scene)  # doctest: +SKIP
        >>> echo = pair.link.echo(symbols, pair.targets_from_sionna(paths))  # doctest: +SKIP
        """
        if len(self.tx) == 2:
            raise ValueError(
                f"The pair has tx={self.tx} in a plane, but Sionna traces in space; give the nodes a height."
            )
        max_paths = checks.integer("max_paths", max_paths, 1, MAX_TARGETS)
        sending = End(self._nodes[0], transmitter, tx_polarization)
        receiving = End(self._nodes[1], receiver, rx_polarization)
        traced = with_patterns(read_sionna(paths, sending, receiving, self.link), self._nodes, apply_pattern)
        delay_offset = path_offset(self) / self.link.wave_speed
        targets = strongest_targets(traced, self._nodes, self.link, delay_offset, max_paths)
        warn_past_prefix(self, np.array([target.delay for target in targets]), "paths")
        return targets

    def gain_db(self, position: ArrayLike) -> Array:
        """Compute the gain of the element patterns towards a position, at both ends together.

        Parameters
        ----------
        position : array_like
            The target's position in metres, or several shaped (..., 2 or 3).

        Returns
        -------
        ndarray
            The gain in dB at each position. The position bounds add it to a stated `snr_db`.
        """
        points = in_space(as_points("position", position, len(self.tx)))
        sending, receiving = (node.gain_db(node.sight(points)[0]) for node in self._nodes)
        return sending + receiving

    def snr_db(
        self, position: ArrayLike, *, budget: LinkBudget, rcs: ArrayLike, symbols: Source | None = None
    ) -> Array:
        """Compute the SNR of a target at a position, by the radar equation and the element patterns.

        Parameters
        ----------
        position : array_like
            The target's position in metres, or several shaped (..., 2 or 3).
        budget : LinkBudget
            The radar's power, gains and losses. Its carrier must be the pair's. Its gains add to `gain_db`.
        rcs : array_like
            The target's cross-section in square metres.
        symbols : SymbolSource or array_like, optional
            The source or the frame that the link sends, as for `LinkBudget.snr_db`.

        Returns
        -------
        ndarray
            The SNR per sample in dB at each position, as `snr_db=` of `crb` and of studies takes it.
        """
        checks.instance("budget", budget, LinkBudget, "LinkBudget(...)")
        if not np.isclose(budget.carrier, self.carrier):
            raise ValueError(
                f"budget has carrier={budget.carrier:g}, but the pair has {self.carrier:g}; make them equal."
            )
        points = in_space(as_points("position", position, len(self.tx)))
        tx_range, rx_range = (node.sight(points)[1] for node in self._nodes)
        if not (tx_range * rx_range).all():
            raise ValueError(
                f"position={checks.show(position)} holds a node (the transmitter or the receiver), where the "
                "echo is infinite; move it."
            )
        snr_db = budget.snr_db(range=tx_range, rx_range=rx_range, rcs=rcs, link=self.link, symbols=symbols)
        return snr_db + self.gain_db(position)


def as_pairs(value: Any) -> tuple[RadarPair, ...]:
    """Return one `RadarPair` or several as a tuple. They lie all in a plane, or all in space."""
    pairs = tuple(value) if isinstance(value, Iterable) else (value,)
    checks.integer("The number of pairs", len(pairs), 1, MAX_PAIRS)
    for k, pair in enumerate(pairs):
        checks.instance("pairs", pair, RadarPair, "RadarPair(link, tx, rx, carrier=28e9)")
        if len(pair.tx) != len(pairs[0].tx):
            raise ValueError(
                f"pairs[{k}] has tx={pair.tx}, but pairs[0] has tx={pairs[0].tx}, which mixes two and three "
                "coordinates; give every node a z, or none."
            )
    return pairs


def nodes_of(pair: RadarPair) -> tuple[Node, Node]:
    """Return the pair's transmitter and its receiver."""
    return pair._nodes


def link_of(pair: RadarPair, *, near: bool) -> Link:
    """Return the pair's link for targets within its `near_field_distance`, or for those beyond."""
    return pair._near_link if near else pair.link


def is_near(pair: RadarPair, positions: Array) -> Array:
    """Mark the `positions` (..., 3) that are within the pair's `near_field_distance`."""
    _, receiver = pair._nodes
    return receiver.sight(positions)[1] < pair.near_field_distance


def in_view(pair: RadarPair, positions: Array) -> Array:
    """Mark the `positions` (..., 3) for which the pair has coordinates. See `require_in_view`."""
    visible = np.ones(positions.shape[:-1], bool)
    for node in pair._nodes:
        directions, distances = node.sight(positions)
        visible &= (distances > 0) & ~node.hidden(directions)
    return visible


def require_off_nodes(pair: RadarPair, positions: Array, name: str = "position") -> None:
    """Refuse the argument `name` if any of its `positions` (..., 3) lies on a node."""
    for end, node in zip(("transmitter", "receiver"), pair._nodes, strict=True):
        on_node = np.argwhere(node.sight(positions)[1] == 0)
        if len(on_node):
            index = str(on_node[0].tolist()) if positions.ndim > 1 else ""
            raise ValueError(
                f"{name}{index}={node.position[: len(pair.tx)].tolist()} lies on a node, a pair's {end}, "
                "which sees no direction there; move it."
            )


def require_in_view(pair: RadarPair, position: Array) -> None:
    """Refuse one `position` (3,) that lies on a node, or behind an array with depth."""
    require_off_nodes(pair, position)
    for end, node in zip(("transmitter", "receiver"), pair._nodes, strict=True):
        if node.hidden(node.sight(position)[0]):
            raise ValueError(
                f"position={position[: len(pair.tx)].tolist()} lies behind a pair's {end}, whose array has "
                "depth and is modelled only in front; turn its broadside."
            )


def require_accelerating(pairs: Iterable[RadarPair], acceleration: ArrayLike | None) -> None:
    """Refuse an `acceleration` that the link of one of the `pairs` would ignore."""
    if acceleration is None or not checks.array("acceleration", acceleration).any():
        return
    if not all(pair.link.accelerating for pair in pairs):
        raise ValueError(
            f"acceleration={checks.show(acceleration)}, but a pair's link does not measure the Doppler rate; "
            "pass Link(..., accelerating=True)."
        )


def path_offset(pair: RadarPair) -> float:
    """Return the pair's `delay_offset` as a path length in metres."""
    if isinstance(pair.delay_offset, str):
        return float(np.linalg.norm(np.subtract(pair.tx, pair.rx)))
    return pair.delay_offset * pair.link.wave_speed


def see(pair: RadarPair, motion: Array, names: tuple[str, ...]) -> tuple[Array, Array]:
    """Return what `observe` does for this pair, with the delay counted from the start of its frame."""
    places, jacobian = observe(pair._nodes, motion, names, pair.link.wave_speed, pair.carrier)
    places[..., 0] -= path_offset(pair) / pair.link.wave_speed
    return places, jacobian


def warn_past_prefix(pair: RadarPair, delays: Array, of: str = "places") -> None:
    """Warn if any of the `delays`, in seconds, lies outside the prefix, where the echo's symbols overlap."""
    waveform = pair.link.waveform
    samples = np.ravel(delays) * waveform.sample_rate
    half_prefix = waveform.prefix_length / 2
    outside = np.abs(samples - half_prefix) > half_prefix + 1e-6
    if outside.any() and not isinstance(waveform, LinearWaveform):
        if len(samples) == 1:
            where = f"is {samples[0]:.4g} samples,"
        else:
            where = f"at {outside.sum():,} of {len(samples):,} {of} lies"
        warnings.warn(
            f"From tx={pair.tx} to rx={pair.rx} the delay {where} outside the prefix of "
            f"{waveform.prefix_length} samples, so the symbols overlap; lengthen the prefix, or set "
            "delay_offset.",
            stacklevel=3,
        )
