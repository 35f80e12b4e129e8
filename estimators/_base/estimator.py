"""The abstract estimator, and what it returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import Link, SymbolSource
from waveforms._core import Array, LinkModel, tracked

_ON_EDGE = 1e-7  # cells


class UnsuitableLinkError(ValueError):
    """An estimator does not apply to this link or these symbols. `MonteCarlo` skips the pair, and says so."""


@attrs.frozen(eq=False, init=False)
class Estimate:
    """One value a frame in each field, and a last axis if there are several targets.

    Attributes
    ----------
    delay : seconds.
    doppler : hertz.
    gain : complex; None if the estimator does not give one.
    converged : False where the search stopped short. The values there are the best it found.
    detected : None, unless the estimator decides how many targets there are. Then it marks the
        slots of the last axis that hold one; the other slots hold NaN.
    angle : radians; None unless the link has an array.
    doppler_rate : hertz per second; None unless the link is accelerating.
    at_edge : True where a value lies on the window's edge, so that the target may well be outside it;
        None if the estimator does not say.
    """

    delay: Array
    doppler: Array
    gain: Any
    converged: Array
    detected: Any
    angle: Any
    at_edge: Any
    doppler_rate: Any
    _beats_echo: Any = attrs.field(
        init=False, repr=False
    )  # of a `SnrCurve`: where it fits better than its echo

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
        }
        for name, (value, dtype) in fields.items():
            if value is not None or name in ("delay", "doppler", "converged"):
                given = np.asarray(value)
                if given.shape not in (shape, ()):
                    raise ValueError(
                        f"{name} has shape {given.shape} but delay has shape {shape}; give them the same."
                    )
                value = np.array(np.broadcast_to(given, shape), dtype)[()]
            object.__setattr__(self, name, value)
        object.__setattr__(self, "_beats_echo", False)


class SnrCurve(NamedTuple):
    """The same trials at several SNRs. Frames are shaped as for `Link`, behind one axis of trials.

    `levels` are the noise's amplitudes, shaped (SNRs, trials). An estimator may save work where the
    study wants no `gains`, or no `probe` of the window for ambiguity because another block has it.
    """

    echo: Array
    noise: Array
    levels: Array
    symbols: Array
    gains: bool = True
    probe: bool = True

    def received(self, index: int) -> Array:
        """The frames at one of the SNRs."""
        return self.noise * self.levels[index].reshape(-1, *[1] * (self.noise.ndim - 1)) + self.echo


class Paths(NamedTuple):
    """Targets in flat frames, as a search finds them or as they truly are.

    Attributes
    ----------
    coords : ndarray, shape (frames, K, D)
        In working units, with NaN in an empty slot.
    gains : ndarray, shape (frames, K)
        None where an estimator gives none.
    converged : ndarray, shape (frames,)
        Whether the search that found them ended on a peak.
    """

    coords: Array
    gains: Any
    converged: Any = True

    def strongest(self, count: int, box: Array) -> "Paths":
        """The `count` strongest, or all, moved into `box`: what a search of it could have returned."""
        order = np.argsort(-np.abs(self.gains), axis=1, kind="stable")[:, :count]
        coords = np.take_along_axis(self.coords, order[..., None], axis=1)
        return Paths(np.clip(coords, *box), np.take_along_axis(self.gains, order, axis=1))


class GroundTruth(NamedTuple):
    """What an estimator `found` in some frames, and the `truth`.

    `received(rows)` gives those frames, flat. In the `cleared` ones the estimate is known to fit better.
    """

    received: Callable[[Array], Array]
    symbols: Array
    noise_power: float
    found: Paths
    truth: Paths
    cleared: Any


class Estimator(ABC):
    """Delay and Doppler from received frames. A subclass writes `estimate`, and keeps no state."""

    @abstractmethod
    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        """Estimate from demodulated frames `received` and the `symbols` sent, both (..., M·N).

        With arrays they are shaped as for `Link`, and the estimate must hold an angle.
        """

    def with_noise_power(self, noise_power: float) -> "Estimator":
        """The estimator to use when the noise power a sample is known. By default, this one.

        `MonteCarlo` calls it at each SNR.
        """
        return self

    def with_frame(self, frame: SymbolSource) -> "Estimator":
        """The estimator to use when the link's `frame` is known, but not its data. By default, this one.

        `MonteCarlo(data="unknown")` calls it for each link, and then passes the pilots alone as `symbols`.
        """
        return self

    def _estimate_curve(self, link: Link, curve: SnrCurve) -> list[Estimate]:
        """`estimate` at each noise level. An estimator that can share work among them overrides this."""
        return [
            self.estimate(link, curve.received(k), curve.symbols.copy())
            for k in tracked(range(len(curve.levels)), "SNRs")
        ]

    def _missed(self, link: Link, known: GroundTruth) -> Array | None:
        """For each frame, whether the truth is more likely than the estimate; None without a likelihood."""
        return None


def search_missed(estimator: Estimator, link: Link, known: GroundTruth) -> Array | None:
    """Where `estimator` stopped below the truth's likelihood, if it maximises one in white noise."""
    return estimator._missed(link, known) if link.clutter is None else None


def estimate_curve(estimator: Estimator, link: Link, curve: SnrCurve) -> list[Estimate]:
    """What `estimator` gives at each of the curve's noise levels, unchecked."""
    return estimator._estimate_curve(link, curve)


def in_si(
    model: LinkModel, box: Array, parts: Iterable[Paths], shape: tuple[int, ...], *, detecting: bool = False
) -> Estimate:
    """The `Estimate` of this `shape` from a search of `box`. A detector's empty slots are NaN."""
    coords, gains, converged = (np.concatenate(each) for each in zip(*parts, strict=True))
    places = dict(
        zip(model.names, np.moveaxis(model.units.to_si(coords).reshape(*shape, -1), -1, 0), strict=True)
    )
    clear = np.minimum(coords - box[0], box[1] - coords) / model.units.cell
    return Estimate(
        at_edge=((clear < _ON_EDGE) & (box[1] > box[0])).any(axis=-1).reshape(shape),
        gain=gains.reshape(shape),
        converged=np.broadcast_to(converged[:, None], gains.shape).reshape(shape),
        detected=~np.isnan(gains).reshape(shape) if detecting else None,
        **places,
    )


def places_of(estimate: Estimate, model: LinkModel) -> Array:
    """The estimate's SI values on a last axis that follows the link's coordinates."""
    values: list[Any] = [getattr(estimate, name) for name in model.names]
    for name, value in zip(model.names, values, strict=True):
        if value is None:
            raise UnsuitableLinkError(
                f"The link measures {name}, but the estimator gives none; return Estimate(..., {name}=...), "
                "or use MaximumLikelihood."
            )
    return np.stack(values, axis=-1)
