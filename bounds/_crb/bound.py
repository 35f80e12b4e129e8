"""The Cramér-Rao bound of any link.

No unbiased estimate has a smaller covariance than the inverse of the Fisher information (Kay, 1993).
Parameters that are known are taken out before the inverse, and all the others are estimated jointly.
"""

import warnings
from collections.abc import Iterable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from bounds._fisher.html import MOST_ROWS, html_table
from bounds._fisher.information import FisherInformation, fisher_information
from bounds._fisher.inverse import Inverse, UnidentifiableWarning, invert, relative_error
from bounds._fisher.parameters import MEASURED_WITH, Normalised, ParameterOrder, outer
from waveforms import Link, SymbolSource
from waveforms._core import Array, Targets, agreed_carrier, as_targets, checks, quantity


@attrs.frozen(eq=False, repr=False)
class CramerRaoBound:
    """The least standard deviation of any unbiased estimate, as `crb` returns it.

    Each `*_std` is a number, or has the batch axes of `symbols` and `snr_db`, and a last axis
    for a sequence of targets. It is 0 for a known parameter and infinite for an unidentifiable one.

    Attributes
    ----------
    information : FisherInformation
        The information of which this is the inverse.
    parameters : tuple of str
        The names of the rows and columns of `covariance`.
    covariance : ndarray, shape (..., parameters, parameters)
        The bound on the covariance, in SI units.
    amplitude_std, phase_std, delay_std, doppler_std : ndarray
        The root bounds, in the gain's unit, radians, seconds and hertz.
    angle_std, doppler_rate_std : ndarray
        The root bounds in radians and in hertz per second, if the link measures these.
    elevation_std, distance_std, departure_std, departure_elevation_std : ndarray
        The root bounds in radians, and in metres for the distance, if the link measures these.
    range_std : ndarray
        The root bound on a monostatic radar's range, in metres.
    coupling : ndarray
        The magnitude of the correlation between the errors of delay and Doppler.
    relative_error : float
        The largest relative standard error of a root bound, if the information was sampled.

    Examples
    --------
    >>> from waveforms import OFDM, CyclicChannel, Target
    >>> link = Link(OFDM(n_subcarriers=128, sample_rate=1 / 52.08e-9, prefix_length=4), CyclicChannel())
    >>> bound = crb(link, Target(delay=68e-9), snr_db=15)
    >>> print(f"{bound.range_std:.3f} m, {bound.speed_std(carrier=28e9):.1f} m/s")
    0.048 m, 4.9 m/s
    """

    information: FisherInformation
    _known: Array
    _inverse: Inverse

    @property
    def _order(self) -> ParameterOrder:
        return self.information._order

    @property
    def _batch(self) -> tuple[int, ...]:
        """The shape of the leading axes."""
        return self.information._scales.shape[:-1]

    @property
    def _stds(self) -> Array:
        """The root bound on every parameter, in SI, shaped (..., parameters)."""
        return np.sqrt(self._inverse.variances(self.information._scales))

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the rows of `covariance`."""
        return self.information.parameters

    @property
    def covariance(self) -> Array:
        """The bound on the covariance, in SI. An unidentifiable parameter's row and column are infinite."""
        normalised, lost = self._inverse
        scales = self.information._scales
        finite = normalised * outer(np.where(np.isinf(scales), 0, scales))
        return np.where(lost[..., :, None] | lost[..., None, :], np.inf, finite)

    def _std(self, name: str) -> Array:
        if name not in self._order.target_parameters:
            raise AttributeError(f"This link has no {name}_std; pass Link(..., {MEASURED_WITH[name]}).")
        return self._order.per_target(self._stds, name)

    @property
    def amplitude_std(self) -> Array:
        """The root bound on the amplitude of the gain, in the gain's unit."""
        return self._std("amplitude")

    @property
    def phase_std(self) -> Array:
        """The root bound on the phase of the gain, in radians."""
        return self._std("phase")

    @property
    def delay_std(self) -> Array:
        """The root bound on the delay, in seconds."""
        return self._std("delay")

    @property
    def doppler_std(self) -> Array:
        """The root bound on the Doppler shift, in hertz."""
        return self._std("doppler")

    @property
    def angle_std(self) -> Array:
        """The root bound on the angle, in radians, for a link with an array. It is infinite at end-fire."""
        if "angle" not in self._order.target_parameters:
            raise AttributeError(
                "This link has no angle_std, having no array that sees the arrival; pass "
                "Link(..., rx_array=...)."
            )
        return self._std("angle")

    @property
    def elevation_std(self) -> Array:
        """The root bound on the elevation, in radians, for an array whose elements differ in height."""
        return self._std("elevation")

    @property
    def distance_std(self) -> Array:
        """The root bound on the distance from the wavefront's curvature, in metres, in the near field."""
        return self._std("distance")

    @property
    def departure_std(self) -> Array:
        """The root bound on the azimuth of departure, in radians, for a bistatic link."""
        return self._std("departure")

    @property
    def departure_elevation_std(self) -> Array:
        """The root bound on the elevation of departure, in radians, for a transmit array with height."""
        return self._std("departure_elevation")

    @property
    def doppler_rate_std(self) -> Array:
        """The root bound on the Doppler rate, in hertz per second, for a link that is accelerating."""
        return self._std("doppler_rate")

    @property
    def range_std(self) -> Array:
        """The root bound on a monostatic radar's range, in metres: half the wave speed times `delay_std`."""
        return self.information._link.wave_speed / 2 * self.delay_std

    def speed_std(self, carrier: float | None = None) -> Array:
        """Return the root bound on the radial speed that a monostatic radar measures.

        Parameters
        ----------
        carrier : float, optional
            The carrier frequency in hertz. By default it is the link's.

        Returns
        -------
        ndarray
            The link's wave speed over twice the carrier, times `doppler_std`, in m/s.
        """
        link = self.information._link
        if carrier is not None:
            carrier = checks.positive("carrier", carrier)
        carrier = agreed_carrier("speed_std", carrier, link.carrier)
        if carrier is None:
            raise TypeError("speed_std needs a carrier; pass carrier= in hertz, to it or to the link.")
        return link.wave_speed / (2 * carrier) * self.doppler_std

    @property
    def coupling(self) -> Array:
        """The coupling ρ = |I_τf|/√(I_ττ·I_ff) of each target, once all other unknowns are profiled out.

        It is 0 if delay or Doppler is known or just one of them is unidentifiable, and 1 if both are.
        """
        names = self._order.target_parameters
        rows = np.arange(len(self._known)).reshape(-1, len(names))
        delay = rows[:, names.index("delay")]
        doppler = rows[:, names.index("doppler")]
        covariance, lost = self._inverse
        norm = np.sqrt(covariance[..., delay, delay] * covariance[..., doppler, doppler])
        usable = (norm > 0) & ~lost[..., delay] & ~lost[..., doppler]
        both_lost = (lost[..., delay] & lost[..., doppler]).astype(float)
        coupling = np.divide(np.abs(covariance[..., delay, doppler]), norm, out=both_lost, where=usable)
        coupling = np.broadcast_to(coupling, (*self._batch, len(rows)))
        return coupling if self._order.several else coupling[..., 0][()]

    @property
    def relative_error(self) -> float:
        """The largest relative standard error among the `*_std`. It is 0 if the information is exact."""
        samples = self.information._samples
        if samples is None:
            return 0.0
        covariance, lost = self._inverse
        # The SNRs share one normalised matrix, so what is lost at any of them is left out.
        kept = ~lost.reshape(-1, *covariance.shape[:-1]).any(axis=0)
        return relative_error(samples, covariance * np.asarray(kept)[..., None])

    def __repr__(self) -> str:
        title = f"Root Cramér-Rao bound: {self.information._title}"
        if 0 in self._batch:
            return f"{title}, at no SNR"
        lines = [title]
        if self._batch:
            lines.append(f"  root mean square over a batch of shape {self._batch}")
        for target in range(self._order.count):
            indent = "  "
            if self._order.several:
                lines.append(f"  target {target}")
                indent = "    "
            lines.extend(indent + line for line in self._target_lines(target))
        if not self.information.exact:
            lines.append(f"  relative standard error {self.relative_error:.1e}")
        return "\n".join(lines)

    def _target_lines(self, target: int) -> list[str]:
        """Describe the bounds of one target, as root mean squares over the batch."""
        n_targets = self._order.count
        known = self._known.reshape(n_targets, -1)[target]
        lines = []
        for (name, unit), is_known in zip(self._order.units.items(), known, strict=True):
            stds = np.reshape(self._std(name), (-1, n_targets))[:, target]
            std = np.sqrt(np.mean(stds**2))
            text = "known" if is_known else quantity(std, unit, 5)
            if name == "delay" and 0 < std < np.inf:
                text += f"  (range {quantity(std * self.information._link.wave_speed / 2, 'm', 5)})"
            lines.append(f"{name:<10} {text}")
        coupling = np.reshape(self.coupling, (-1, n_targets))[:, target].mean()
        lines.append(f"coupling   {coupling:.3f}")
        return lines

    def _repr_html_(self) -> str:
        order = self._order
        batch = self._batch
        caption = f"Root Cramér-Rao bound: {self.information._title}"
        stds = self._stds.reshape(-1, order.count, len(order.target_parameters))
        if batch and len(stds) * order.count > MOST_ROWS:
            caption += f"; root mean square over a batch of shape {batch}"
            stds = np.sqrt(np.mean(stds**2, axis=0, keepdims=True))
            batch = ()
        if not self.information.exact:
            caption += f"; relative standard error {self.relative_error:.1e}"

        header = [f"axis {axis}" for axis in range(len(batch))]
        if order.several:
            header.append("target")
        known = self._known.reshape(order.count, -1)
        rows = []
        for position, index in enumerate(np.ndindex(batch)):
            for target in range(order.count):
                row = [str(i) for i in index]
                if order.several:
                    row.append(str(target))
                for column, unit in enumerate(order.units.values()):
                    std = stds[position, target, column]
                    row.append("known" if known[target, column] else quantity(std, unit, 5))
                rows.append(row)
        return html_table(caption, [*header, *order.target_parameters], rows)


def crb(
    link: Link,
    targets: Targets,
    *,
    snr_db: ArrayLike,
    symbols: ArrayLike | SymbolSource | None = None,
    known: str | Iterable[str] = (),
    seed: int = 0,
    data: str = "known",
) -> CramerRaoBound:
    """Compute the Cramér-Rao bound (CRB) on the targets' parameters.

    It is the inverse of `fisher_information` over the parameters that are not `known` (Kay, 1993). With the
    information averaged over symbols, which is the default, this is the bound that papers quote. A receiver
    that knows each frame's symbols is limited by the mean of the per-frame bounds, which is larger.

    Parameters
    ----------
    link : Link
        The waveform, the channel, and any arrays and clutter. Any impairments are left out.
    targets : Target or sequence of Target
        The true targets.
    snr_db : array_like
        The first target's SNR per sample. An array broadcasts against the batch axes of `symbols`.
    symbols : array_like or SymbolSource, optional
        Frames shaped (..., M·N), for one bound per frame, or a source over which to average the information.
        The default is the waveform's own source.
    known : str or sequence of str
        The parameters that need no estimating: any of "amplitude", "phase", "gain" (both), "delay",
        "doppler" and the link's other coordinates, such as "angle". A name means all targets, and "delay[1]"
        means one target.
    seed : int
        The seed of whatever is sampled.
    data : {"known", "unknown"}
        Whether the receiver knows the data, or only the pilots. See `fisher_information`.

    Returns
    -------
    CramerRaoBound
        The root bound on each parameter, and the whole covariance.

    Warns
    -----
    UnidentifiableWarning
        If some parameter cannot be identified. Its bound is then infinite. Also if a target is so far away
        that the bound on its distance exceeds that distance.

    Examples
    --------
    >>> from waveforms import OFDM, CyclicChannel, Target
    >>> link = Link(OFDM(n_subcarriers=128, sample_rate=1 / 52.08e-9, prefix_length=4), CyclicChannel())
    >>> print(f"{crb(link, Target(delay=68e-9), snr_db=15).delay_std * 1e12:.2f} ps")
    319.14 ps
    """
    information = fisher_information(link, targets, snr_db=snr_db, symbols=symbols, seed=seed, data=data)
    bound = bound_from(information, known, link)
    if link.near_field:
        _warn_of_far_field(bound, np.array([target.distance for target in as_targets(targets)]))
    return bound


def _warn_of_far_field(bound: CramerRaoBound, distances: Array) -> None:
    """Warn if, even at the best of its SNRs, `bound` cannot tell one of the `distances` from infinity."""
    stds = np.reshape(bound.distance_std, (-1, len(distances))).min(axis=0, initial=np.inf)
    too_far = np.flatnonzero(np.isfinite(stds) & (stds > distances))
    if len(too_far):
        warnings.warn(
            f"At distance={distances[too_far[0]]:g} m the target is in the far field: the noise hides the "
            f"wavefront's curvature, so the bound of {stds[too_far[0]]:.3g} m is not attained. Take the "
            "range from the delay, or use a larger array.",
            UnidentifiableWarning,
            stacklevel=3,
        )


def bound_from(information: FisherInformation, known: str | Iterable[str], link: Link) -> CramerRaoBound:
    """Invert `information`, with a warning that names any parameter whose bound is infinite."""
    order = information._order
    mask = order.mask("known", known)
    inverse = invert(Normalised(information._normalised, information._scales), mask.reshape(order.count, -1))
    if inverse.lost.any():
        ever_lost = inverse.lost.reshape(-1, len(mask)).any(axis=0)
        names = np.array(information.parameters)[ever_lost]
        remedies = []
        for coordinate in order.coordinates:
            if any(name.startswith(coordinate.name) for name in names) and coordinate.hint not in remedies:
                remedies.append(coordinate.hint)
        remedies.append("move coincident targets apart")
        warnings.warn(
            f"{', '.join(names)} cannot be identified with {link.label} channel: the bound is infinite. "
            f"{'; '.join(remedies).capitalize()}, or mark parameters known.",
            UnidentifiableWarning,
            stacklevel=3,
        )
    return CramerRaoBound(information, mask, inverse)
