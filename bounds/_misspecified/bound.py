"""The misspecified Cramér-Rao bound of any link.

The CRB assumes that the receiver's model is true. If it is not, maximum likelihood tends to the parameters at
which the wrong model fits best, so its error has a bias that no SNR removes, and a spread about that bias
(Richmond and Horowitz, 2015; Fortunati et al., 2017). This module simulates noise-free frames on the true
link, has `search.py` and `fit.py` fit the assumed link to each, and averages the errors over those draws.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from bounds._fisher.information import joint_shape
from bounds._fisher.inverse import UnidentifiableWarning
from bounds._fisher.parameters import MEASURED_WITH, ParameterOrder, outer
from bounds._misspecified.fit import Misfit, join_misfits, misfit
from bounds._misspecified.search import global_fit
from waveforms import Link, SymbolSource, Target
from waveforms._core import (
    ECHO_PARTS,
    Array,
    LinkModel,
    Targets,
    Usage,
    as_targets,
    assumed_link,
    batches,
    checks,
    model_of,
    quantity,
    signal_path,
    simulate,
    tracked,
)

_WORK = 2**19  # values in all draws together, which limits the time
_DRAWS = (16, 4096)  # the fewest draws, from which a standard error can be estimated, and the most
_USAGE = Usage(
    "the misspecified bound",
    (*ECHO_PARTS, "impairments"),
    reasons={"clutter": "the misspecified bound is for white noise, and MonteCarlo must stand in for it"},
)
_STATISTICS = {"bias": "bias", "std": "standard deviation", "rmse": "root mean square error"}
_DESCRIPTIONS = {
    "delay": "delay, in seconds",
    "doppler": "Doppler shift, in hertz",
    "angle": "angle, in radians, for a link with an array",
    "elevation": "elevation, in radians, for an array whose elements differ in height",
    "distance": "distance, in metres, for a receiver that assumes the near field",
    "departure": "azimuth of departure, in radians, for a bistatic link",
    "departure_elevation": "elevation of departure, in radians, for a transmit array with height",
    "doppler_rate": "Doppler rate, in hertz per second, for a receiver that measures it",
}


def _statistic(name: str, statistic: str) -> Any:
    """Make the property of `MisspecifiedBound` that gives one `statistic` of the coordinate `name`."""

    def value(self: "MisspecifiedBound") -> Array:
        names = [coordinate.name for coordinate in self._order.coordinates]
        if name not in names:
            raise AttributeError(
                f"The receiver does not measure {name}, so there is no {name}_{statistic}; "
                f"pass Link(..., {MEASURED_WITH[name]})."
            )
        values = getattr(self, f"_{statistic}")[..., names.index(name)]
        return values if self._order.several else values[..., 0][()]

    return property(value, doc=f"The {_STATISTICS[statistic]} of the {_DESCRIPTIONS[name]}.")


@attrs.frozen(eq=False, repr=False)
class MisspecifiedBound:
    """The bias, spread and total error of each coordinate, as `misspecified_crb` returns them.

    They are shaped as the `*_std` of `CramerRaoBound`. Over random symbols or impairments the bias is the
    mean over the draws, and the spread includes how the biases of the draws differ.

    Attributes
    ----------
    delay_bias, delay_std, delay_rmse : ndarray
        The bias, the standard deviation and the root mean square error (RMSE) of the delay, in seconds.
    doppler_bias, doppler_std, doppler_rmse : ndarray
        The same for the Doppler shift, in hertz.
    angle_bias, angle_std, angle_rmse : ndarray
        The same for the angle, in radians, if the assumed link has an array.
    elevation_bias, elevation_std, elevation_rmse : ndarray
        The same for the elevation, in radians, if the assumed link measures it.
    distance_bias, distance_std, distance_rmse : ndarray
        The same for the distance, in metres, if the assumed link measures it.
    departure_bias, departure_std, departure_rmse : ndarray
        The same for the departure, in radians, if the assumed link measures it.
    departure_elevation_bias, departure_elevation_std, departure_elevation_rmse : ndarray
        The same for the departure elevation, in radians, if the assumed link measures it.
    doppler_rate_bias, doppler_rate_std, doppler_rate_rmse : ndarray
        The same for the Doppler rate, in hertz per second, if the assumed link is accelerating.
    error_matrix : ndarray, shape (..., coordinates, coordinates)
        The mean of error·errorᵀ over a target's coordinates, in SI. Its diagonal holds the squares of the
        `*_rmse`. `locate` accepts it as a covariance.
    relative_error : float
        The largest relative standard error among the `*_rmse`. It is 0 if nothing is random.

    Examples
    --------
    At a high SNR the bias dominates the error.

    >>> from waveforms import OFDM, FrequencyOffset
    >>> ofdm = OFDM(n_subcarriers=16, sample_rate=1e6, prefix_length=4)
    >>> link = Link(ofdm, impairments=[FrequencyOffset(500)])
    >>> frame = ofdm.random_symbols(np.random.default_rng(0))
    >>> bound = misspecified_crb(link, Target(1e-6), snr_db=70, symbols=frame)
    >>> print(f"{bound.doppler_rmse:.0f} Hz")
    500 Hz
    """

    _bias: Array
    _std: Array
    error_matrix: Array
    relative_error: float
    _order: ParameterOrder
    _title: str

    delay_bias = _statistic("delay", "bias")
    delay_std = _statistic("delay", "std")
    delay_rmse = _statistic("delay", "rmse")
    doppler_bias = _statistic("doppler", "bias")
    doppler_std = _statistic("doppler", "std")
    doppler_rmse = _statistic("doppler", "rmse")
    angle_bias = _statistic("angle", "bias")
    angle_std = _statistic("angle", "std")
    angle_rmse = _statistic("angle", "rmse")
    elevation_bias = _statistic("elevation", "bias")
    elevation_std = _statistic("elevation", "std")
    elevation_rmse = _statistic("elevation", "rmse")
    distance_bias = _statistic("distance", "bias")
    distance_std = _statistic("distance", "std")
    distance_rmse = _statistic("distance", "rmse")
    departure_bias = _statistic("departure", "bias")
    departure_std = _statistic("departure", "std")
    departure_rmse = _statistic("departure", "rmse")
    departure_elevation_bias = _statistic("departure_elevation", "bias")
    departure_elevation_std = _statistic("departure_elevation", "std")
    departure_elevation_rmse = _statistic("departure_elevation", "rmse")
    doppler_rate_bias = _statistic("doppler_rate", "bias")
    doppler_rate_std = _statistic("doppler_rate", "std")
    doppler_rate_rmse = _statistic("doppler_rate", "rmse")

    @property
    def _rmse(self) -> Array:
        return np.hypot(self._bias, self._std)

    def __repr__(self) -> str:
        lines = [f"Misspecified bound: {self._title}"]
        batch = self._bias.shape[:-2]
        statistics = np.array([self._bias, self._std, self._rmse])
        if batch:
            lines.append(f"  root mean square over a batch of shape {batch}")
            statistics = np.sqrt(np.mean(statistics.reshape(3, -1, *self._bias.shape[-2:]) ** 2, axis=1))
        for target in range(self._order.count):
            for axis, coordinate in enumerate(self._order.coordinates):
                name = f"{coordinate.name}[{target}]" if self._order.several else coordinate.name
                bias, std, rmse = (
                    quantity(value, coordinate.unit, 5) for value in statistics[:, target, axis]
                )
                lines.append(f"  {name:<10} bias {bias}, spread {std}, RMSE {rmse}")
        if self.relative_error:
            lines.append(f"  relative standard error {self.relative_error:.1e}")
        return "\n".join(lines)


def misspecified_crb(
    link: Link,
    targets: Targets,
    *,
    snr_db: ArrayLike,
    symbols: ArrayLike | SymbolSource | None = None,
    assumed: Link | None = None,
    start: Any = None,
    seed: int = 0,
) -> MisspecifiedBound:
    """Compute the error of maximum likelihood in a receiver that assumes the wrong link.

    It holds for known symbols, above the threshold SNR. The estimate tends to θ0, which minimises
    ‖m − μ(θ)‖² between the true mean m and the assumed one. About θ0 its covariance is
    (N0/2)·(G − S)⁻¹·G·(G − S)⁻¹, with G = Re JᴴJ and S_ij = Re (m − μ)ᴴ·∂_i∂_jμ (Richmond and Horowitz, 2015;
    Fortunati et al., 2017). Impairments are part of m. Where anything is random, the mean square error is
    averaged over seeded draws.

    Parameters
    ----------
    link : Link
        The true link. A `Quantiser` and clutter are refused.
    targets : Target or sequence of Target
        The true targets.
    snr_db : array_like
        The first target's SNR per sample. An array broadcasts against the batch axes of `symbols`.
    symbols : array_like or SymbolSource, optional
        Frames shaped (..., M·N), for one result per frame, or a source to average over. The default is the
        waveform's own source.
    assumed : Link, optional
        The link that the receiver assumes. By default it is `link` without its impairments. It may also lack
        the carrier, not be accelerating, be in the far field, or have other arrays. The errors are those of
        the coordinates that it measures.
    start : Target, sequence of Target, or Estimate, optional
        Where a local fit of θ0 starts, in the order of `targets`. By default θ0 is the global fit. If distant
        peaks fit about equally well, as aliases do, the one at the true targets is taken.
    seed : int
        The seed of the random symbols and impairments.

    Returns
    -------
    MisspecifiedBound
        The bias, the spread and the RMSE of each coordinate.

    Examples
    --------
    A frequency offset that the receiver ignores becomes a bias of the Doppler shift.

    >>> from waveforms import OFDM, FrequencyOffset
    >>> ofdm = OFDM(n_subcarriers=16, sample_rate=1e6, prefix_length=4)
    >>> link = Link(ofdm, impairments=[FrequencyOffset(500)])
    >>> frame = ofdm.random_symbols(np.random.default_rng(0))
    >>> print(f"{misspecified_crb(link, Target(1e-6), snr_db=10, symbols=frame).doppler_bias:.1f} Hz")
    500.0 Hz
    """
    assumed = assumed_link(link, assumed)
    scene = as_targets(targets)
    snr = checks.snr(snr_db)
    check_links(link, assumed)
    true_model = model_of(link)
    coords, gains = true_model.units.locate(scene)
    sent: Array | SymbolSource
    batch: tuple[int, ...] = ()
    if symbols is None or isinstance(symbols, SymbolSource):
        sent = true_model.streams.source(symbols)
    else:
        sent, batch = true_model.shapes.sent(symbols)
    assumed_model = model_of(assumed)
    truth = true_model.units.to_si(coords)[:, true_model.columns(assumed_model.names)]
    if not np.isfinite(truth).all():
        raise ValueError("A target has distance=inf, so its distance has no error; pass one in metres.")
    leading_shape = joint_shape(snr, batch)
    starts = None if start is None else _starts(assumed_model, start, (*batch, *truth.shape))
    fit = fit_draws(link, assumed, coords, gains, sent, checks.integer("seed", seed), starts)
    for text, category in misfit_warnings(fit):
        warnings.warn(text, category, stacklevel=2)

    # The draws come first, and then axes that broadcast against the SNRs.
    snr_axes = (1,) * (len(leading_shape) - len(batch))
    by_draw = (-1, *snr_axes, *batch, *truth.shape)
    noise_power = (abs(gains[0]) ** 2 / snr)[..., None, None]
    biases = (fit.places - truth).reshape(by_draw)
    variances = fit.variances.reshape(by_draw) * noise_power
    covariance = fit.covariances.reshape(*by_draw, truth.shape[1]).mean(axis=0) * noise_power[..., None]
    with np.errstate(invalid="ignore"):  # a fit in the far field has an infinite distance
        error_matrix = outer(biases).mean(axis=0) + covariance
        spread = np.sqrt(variances.mean(axis=0) + biases.var(axis=0))
    several = not isinstance(targets, Target)
    true_label = f"{link.label} channel, impaired" if link.impairments else f"{link.label} channel"
    return MisspecifiedBound(
        bias=np.broadcast_to(biases.mean(axis=0), (*leading_shape, *truth.shape)),
        std=np.where(np.isinf(biases).any(axis=0), np.inf, spread),
        error_matrix=error_matrix if several else error_matrix[..., 0, :, :],
        relative_error=_relative_error(biases, variances),
        order=ParameterOrder(assumed_model.coordinates, len(scene), several),
        title=f"{true_label}, taken for {assumed.label} channel",
    )


def _relative_error(biases: Array, variances: Array) -> float:
    """Return the largest relative standard error of a finite RMSE, over the draws on the first axis."""
    finite = np.isfinite(variances).all(axis=0)
    squared_errors = (biases**2 + variances)[:, finite]
    variation = (squared_errors.std(axis=0) / squared_errors.mean(axis=0)).max(initial=0)
    return float(variation / np.sqrt(len(biases)) / 2)  # a root has half the relative error of its square


def fit_draws(
    link: Link,
    assumed: Link,
    coords: Array,
    gains: Array,
    sent: Array | SymbolSource,
    seed: int,
    starts: Array | None = None,
    work: int = _WORK,
) -> Misfit:
    """Fit the `assumed` link to seeded draws of what `link` receives without noise.

    Parameters
    ----------
    coords, gains : ndarray, shapes (K, D) and (K,)
        The targets, in the true link's working units.
    sent : ndarray or SymbolSource
        Flat frames, all of which are sent in each draw, or the source of one frame for each draw.
    starts : ndarray, shape (frames, K, D), optional
        SI places from which to fit locally. By default the fit is global.
    work : int
        About how many values the draws hold in all. There is one draw if nothing is random.
    """
    true_model = model_of(link)
    assumed_model = model_of(assumed)
    truth = true_model.units.to_si(coords)[:, true_model.columns(assumed_model.names)]
    rng = np.random.default_rng(seed)
    frames_per_draw = 1 if isinstance(sent, SymbolSource) else len(sent)
    fits = []
    n_frames = frames_per_draw * draws_for(link, sent, work)
    for batch in tracked(batches(n_frames, true_model.size, 2**18), "bound"):
        rows = np.arange(batch.start, batch.stop) % frames_per_draw
        frames = (
            true_model.streams.draw(rng, len(rows), sent) if isinstance(sent, SymbolSource) else sent[rows]
        )
        reception = simulate(signal_path(link), frames, coords[None], gains[None], rng)
        places = global_fit(assumed_model, frames, reception, truth) if starts is None else starts[rows]
        fits.append(misfit(assumed_model, frames, reception, places))
    return join_misfits(fits)


def draws_for(link: Link, sent: Array | SymbolSource, work: int) -> int:
    """Return the number of draws that `fit_draws` makes."""
    model = model_of(link)
    is_random = any(stage.random for stage in link.impairments)
    if isinstance(sent, SymbolSource):
        frames_per_draw = 1
        is_random |= model.streams.has_random_data(sent)
    else:
        frames_per_draw = len(sent)
    if not is_random:
        return 1
    return int(np.clip(work // (model.size * frames_per_draw), *_DRAWS))


def check_links(*links: Link) -> None:
    """Refuse what the misspecified bound does not cover."""
    for link in links:
        _USAGE.check_link(link)


def misfit_warnings(fit: Misfit) -> list[tuple[str, type[Warning]]]:
    """Return the text and the category of each warning that these fits call for."""
    caveats: list[tuple[str, type[Warning]]] = []
    if fit.irregular.any():
        text = (
            f"In {fit.irregular.sum()} of {len(fit.irregular)} frames the best fit lies on a jump or a limit "
            "of the assumed channel, or did not settle. The misspecified bound's spread does not hold there."
        )
        caveats.append((text, UserWarning))
    if np.isinf(fit.variances).any():
        text = "The assumed link cannot identify some parameter, so its misspecified bound is infinite."
        caveats.append((text, UnidentifiableWarning))
    return caveats


def _starts(model: LinkModel, start: Any, shape: tuple[int, ...]) -> Array:
    """Turn the user's `start` into SI places (frames, K, D), for a result of `shape` (*batch, K, D)."""
    n_targets, n_coords = shape[-2:]
    is_estimate = hasattr(start, "delay") and not isinstance(start, Target | Sequence)
    if is_estimate:
        columns = [checks.array(f"start.{name}", getattr(start, name)) for name in model.names]
        places = np.stack(columns, axis=-1)
        # An estimate of one target has no axis for the targets.
        frame_shape = (1, n_coords) if n_targets == 1 else places.shape[-2:]
        places = places.reshape(-1, *frame_shape)
    else:
        places = np.array([[getattr(target, name) for name in model.names] for target in as_targets(start)])
    if places.shape[-2:] != shape[-2:] or places.size not in (np.prod(shape), n_targets * n_coords):
        raise ValueError(
            f"start={checks.show(start)} does not hold {n_targets} targets, once or for each frame; pass "
            "those."
        )
    n_frames = int(np.prod(shape[:-2]))
    return np.broadcast_to(places, (n_frames, n_targets, n_coords))
