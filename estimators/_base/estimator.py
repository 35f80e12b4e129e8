"""The abstract estimator, its result, and the records that estimators and studies exchange."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import Link, SymbolSource
from waveforms._core import Array, LinkModel, Region, SearchWindow, model_of, tracked

_ON_EDGE = 1e-7  # cells; a climb that the window's edge stops ends nearer to it than this


class UnsuitableLinkError(ValueError):
    """An estimator does not apply to this link or to these symbols.

    `MonteCarlo` skips that pair of link and estimator, and says so. Your own estimator can raise it too.

    Examples
    --------
    >>> from estimators import PilotAidedML, SearchWindow, UnsuitableLinkError
    >>> from waveforms import OFDM, Link
    >>> link = Link(OFDM(n_subcarriers=4, sample_rate=1e6, prefix_length=1))
    >>> estimator = PilotAidedML(SearchWindow(delay=(0, 1e-6), doppler=(0, 0)))
    >>> try:
    ...     estimator.estimate(link, [1, 1, 1, 1], [1, 1, 1, 1])
    ... except UnsuitableLinkError as error:
    ...     print(error)
    PilotAidedML has frame=None; pass the PilotFrame sent, or data="unknown" in a study.
    """


@attrs.frozen(eq=False, init=False)
class Estimate:
    """The targets that an estimator found.

    Each parameter becomes an attribute with the shape of `delay`: one value per frame, and a last axis if
    there are several targets. A scalar is repeated to that shape, and a parameter that is None stays None.

    Parameters
    ----------
    delay : array_like
        The delay, in seconds.
    doppler : array_like
        The Doppler shift, in hertz.
    gain : array_like of complex, optional
        The complex gain, if the estimator gives one.
    converged : array_like of bool, default True
        False where the search stopped early. The values there are the best that it found.
    detected : array_like of bool, optional
        Which slots of the last axis hold a target, if the estimator decides how many there are. The other
        slots hold NaN.
    angle : array_like, optional
        The angle in radians, if the link has an array.
    at_edge : array_like of bool, optional
        True where a value lies on the edge of the search window, so that the target may be outside it.
    doppler_rate : array_like, optional
        The Doppler rate in hertz per second, if the link is accelerating.
    elevation, distance, departure, departure_elevation : array_like, optional
        These coordinates, in radians and in metres, if the link measures them. A distance is infinite where
        a plane wave fits best.

    Examples
    --------
    >>> from estimators import Estimate
    >>> estimate = Estimate(delay=[1e-6, 2e-6], doppler=0)
    >>> print(estimate.doppler, estimate.converged, estimate.gain)
    [0. 0.] [ True  True] None
    """

    delay: Array
    doppler: Array
    gain: Any
    converged: Array
    detected: Any
    angle: Any
    at_edge: Any
    doppler_rate: Any
    elevation: Any
    distance: Any
    departure: Any
    departure_elevation: Any
    # For an estimate from an `SnrCurve`, this marks the frames that it fits better than the true echo does.
    _beats_echo: Any = attrs.field(init=False, repr=False)

    def __init__(
        self,
        delay: ArrayLike,
        doppler: ArrayLike,
        gain: ArrayLike | None = None,
        converged: ArrayLike = True,
        detected: ArrayLike | None = None,
        *,
        angle: ArrayLike | None = None,
        at_edge: ArrayLike | None = None,
        doppler_rate: ArrayLike | None = None,
        elevation: ArrayLike | None = None,
        distance: ArrayLike | None = None,
        departure: ArrayLike | None = None,
        departure_elevation: ArrayLike | None = None,
    ) -> None:
        shape = np.shape(delay)
        fields: dict[str, tuple[ArrayLike | None, type]] = {
            "delay": (delay, float),
            "doppler": (doppler, float),
            "gain": (gain, complex),
            "converged": (converged, bool),
            "detected": (detected, bool),
            "angle": (angle, float),
            "at_edge": (at_edge, bool),
            "doppler_rate": (doppler_rate, float),
            "elevation": (elevation, float),
            "distance": (distance, float),
            "departure": (departure, float),
            "departure_elevation": (departure_elevation, float),
        }
        for name, (value, dtype) in fields.items():
            if value is not None or name in ("delay", "doppler", "converged"):
                given = np.asarray(value)
                if given.shape not in (shape, ()):
                    raise ValueError(
                        f"{name} has shape {given.shape} but delay has shape {shape}; give them the same."
                    )
                value = np.full(shape, given, dtype)[()]  # one frame gives a scalar
            object.__setattr__(self, name, value)
        object.__setattr__(self, "_beats_echo", False)


class SnrCurve(NamedTuple):
    """The same trials at several SNRs. Frames are shaped as for `Link`, after one axis of trials.

    Attributes
    ----------
    echo : ndarray
        The received frames without noise.
    noise : ndarray
        The noise of each trial, before it is scaled.
    levels : ndarray, shape (SNRs, trials)
        The amplitudes by which the noise is scaled.
    symbols : ndarray
        The symbols that the estimator is given.
    gains : bool
        Whether the study needs the gains. If not, an estimator may save the work.
    probe : bool
        Whether to test the window for ambiguity. It is False if another block of trials does that.
    """

    echo: Array
    noise: Array
    levels: Array
    symbols: Array
    gains: bool = True
    probe: bool = True

    def received(self, index: int) -> Array:
        """Return the received frames at the SNR with this `index`."""
        amplitudes = self.levels[index].reshape(-1, *[1] * (self.noise.ndim - 1))
        return self.noise * amplitudes + self.echo


class Paths(NamedTuple):
    """Targets in flat frames, either as a search found them or as they truly are.

    Attributes
    ----------
    coords : ndarray, shape (frames, K, D)
        The coordinates in working units, with NaN in an empty slot.
    gains : ndarray, shape (frames, K), or None
        The complex gains, if the estimator gives them.
    converged : ndarray, shape (frames,)
        Whether the search that found them ended on a peak.
    """

    coords: Array
    gains: Any
    converged: Any = True

    @classmethod
    def concatenate(cls, parts: Iterable["Paths"]) -> "Paths":
        """Join the paths of consecutive batches of frames."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def put(self, frames: Array, other: "Paths") -> None:
        """Overwrite the paths of these `frames` with `other`, in place."""
        self.coords[frames] = other.coords
        self.gains[frames] = other.gains
        self.converged[frames] = other.converged

    def strongest(self, count: int, box: Array) -> "Paths":
        """Return up to `count` strongest paths, clipped to `box`, as a search of it could have found them."""
        if self.gains.shape[1] == 1:
            return Paths(np.clip(self.coords, *box), self.gains)
        order = np.argsort(-np.abs(self.gains), axis=1, kind="stable")[:, :count]
        coords = np.take_along_axis(self.coords, order[..., None], axis=1)
        return Paths(np.clip(coords, *box), np.take_along_axis(self.gains, order, axis=1))


class GroundTruth(NamedTuple):
    """An estimator's result in some simulated frames, beside the true targets.

    Attributes
    ----------
    received : callable
        A function from the indices of frames to those received frames, flat.
    symbols : ndarray, shape (frames, symbols)
        The symbols that the estimator was given.
    noise_power : float
        The noise power per sample.
    found, truth : Paths
        The estimated targets and the true ones.
    cleared : ndarray of bool, shape (frames,)
        True where the estimate is already known to fit better than the truth.
    """

    received: Callable[[Array], Array]
    symbols: Array
    noise_power: float
    found: Paths
    truth: Paths
    cleared: Any


class Estimator(ABC):
    """The base class of estimators, which find targets in received frames.

    A subclass implements `estimate`, and keeps no state between calls. `check_estimator` tests it.

    Examples
    --------
    This estimator reads the delay of one static target from the phase slope across the subcarriers of OFDM.

    >>> import numpy as np
    >>> from estimators import Estimate, Estimator
    >>> from waveforms import OFDM, CyclicChannel, Link, Target
    >>> class PhaseSlope(Estimator):
    ...     def estimate(self, link, received, symbols):
    ...         response = received / symbols
    ...         steps = np.angle(response[..., :-1] / response[..., 1:]) / (2 * np.pi)
    ...         return Estimate(np.median(steps, axis=-1) / link.waveform.subcarrier_spacing, doppler=0)
    >>> link = Link(OFDM(n_subcarriers=64, sample_rate=1e6, prefix_length=4), CyclicChannel())
    >>> x = link.random_symbols(np.random.default_rng(1))
    >>> estimate = PhaseSlope().estimate(link, link.echo(x, Target(delay=1.31e-6)), x)
    >>> print(f"{estimate.delay * 1e6:.2f} µs")
    1.31 µs
    """

    @abstractmethod
    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        """Estimate the targets in each received frame.

        Parameters
        ----------
        link : Link
            The link that the receiver assumes.
        received : array_like, shape (..., M·N)
            The demodulated frames. Any leading axes are a batch. With arrays, the shape is as for `Link`.
        symbols : array_like, shape (..., M·N)
            The symbols that were sent, or the pilots alone if the data are unknown. With arrays, the shape
            is as for `Link`.

        Returns
        -------
        Estimate
            One value per frame, with a last axis for several targets. It must include every coordinate that
            the link measures, such as the angle if it has an array.
        """

    def with_noise_power(self, noise_power: float) -> "Estimator":
        """Return the estimator to use when the noise power is known.

        `MonteCarlo` calls this at each SNR.

        Parameters
        ----------
        noise_power : float
            The noise power N0 per sample.

        Returns
        -------
        Estimator
            This estimator, unless a subclass uses the noise power.
        """
        return self

    def with_frame(self, frame: SymbolSource) -> "Estimator":
        """Return the estimator to use when the layout of the frame is known, but not its data.

        `MonteCarlo(data="unknown")` calls this for each link, and then passes the pilots alone as `symbols`.

        Parameters
        ----------
        frame : SymbolSource
            The source of the link's symbols, usually a `PilotFrame`.

        Returns
        -------
        Estimator
            This estimator, unless a subclass uses the frame.
        """
        return self

    def _estimate_curve(self, link: Link, curve: SnrCurve) -> list[Estimate]:
        """Call `estimate` at each noise level. An estimator that can share work among them overrides this."""
        return [
            self.estimate(link, curve.received(level), curve.symbols.copy())
            for level in tracked(range(len(curve.levels)), "SNRs")
        ]

    def _missed(self, link: Link, known: GroundTruth) -> Array | None:
        """Return where the truth is more likely than the estimate, or None if there is no likelihood."""
        return None


def search_missed(estimator: Estimator, link: Link, known: GroundTruth) -> Array | None:
    """Return, for each frame, whether the estimator's search stopped below the likelihood of the truth.

    The result is None unless the estimator maximises a likelihood in white noise.
    """
    if link.clutter is not None:
        return None
    window = getattr(estimator, "window", None)
    units = model_of(link).units
    if units.directions and isinstance(window, SearchWindow):  # a search cannot follow a target out of it
        known = known._replace(
            truth=known.truth._replace(coords=units.region(window).clip(known.truth.coords))
        )
    return estimator._missed(link, known)


def estimate_curve(estimator: Estimator, link: Link, curve: SnrCurve) -> list[Estimate]:
    """Return the estimate at each noise level of `curve`, without checking what the estimator gives."""
    return estimator._estimate_curve(link, curve)


def in_si(
    model: LinkModel,
    box: Array | Region,
    parts: Iterable[Paths],
    shape: tuple[int, ...],
    *,
    detecting: bool = False,
) -> Estimate:
    """Join the `parts` that a search of `box` found into an `Estimate` of this `shape`, in SI units.

    If `detecting`, the estimate marks as detected the slots whose gain is not NaN.
    """
    coords, gains, converged = Paths.concatenate(parts)
    places = np.moveaxis(model.units.to_si(coords).reshape(*shape, -1), -1, 0)
    if isinstance(box, Region):
        coords = model.units.straighten(coords)
        box = box.sides
    cells_from_edge = np.minimum(coords - box[0], box[1] - coords) / model.units.cell
    is_searched = box[1] > box[0]
    return Estimate(
        at_edge=((cells_from_edge < _ON_EDGE) & is_searched).any(axis=-1).reshape(shape),
        gain=gains.reshape(shape),
        converged=np.broadcast_to(converged[:, None], gains.shape).reshape(shape),
        detected=~np.isnan(gains).reshape(shape) if detecting else None,
        **dict(zip(model.names, places, strict=True)),
    )


def places_of(estimate: Estimate, model: LinkModel) -> Array:
    """Stack the estimate's values in SI units on a last axis, in the order of the link's coordinates."""
    values = []
    for name in model.names:
        value = getattr(estimate, name)
        if value is None:
            raise UnsuitableLinkError(
                f"The link measures {name}, but the estimator gives none; return Estimate(..., {name}=...), "
                "or use MaximumLikelihood."
            )
        values.append(value)
    return np.stack(values, axis=-1)
