"""The misspecified Cramér-Rao bound of any link."""

import warnings
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from bounds._fisher.information import joint_shape
from bounds._fisher.inverse import UnidentifiableWarning
from bounds._fisher.parameters import ParameterOrder, outer
from bounds._misspecified.fit import Misfit, misfit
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
)

_WORK, _DRAWS = 2**19, (16, 4096)  # values in all draws; the fewest and the most draws
_USAGE = Usage(
    "the misspecified bound",
    (*ECHO_PARTS, "impairments"),
    reasons={"clutter": "the misspecified bound is for white noise, and MonteCarlo must stand in for it"},
)


def _figure(kind: str, name: str) -> Any:
    def value(self: "MisspecifiedBound") -> Array:
        if name not in (names := [each.name for each in self._layout.coordinates]):
            remedy = "rx_array=..." if name == "angle" else "accelerating=True"
            raise AttributeError(
                f"The receiver does not measure {name}, so there is no {name}_{kind}; "
                f"pass Link(..., {remedy})."
            )
        values = getattr(self, f"_{kind}")[..., names.index(name)]
        return values if self._layout.several else values[..., 0][()]

    units = {
        "delay": "seconds",
        "doppler": "hertz",
        "angle": "radians, for a link with an array",
        "doppler_rate": "hertz per second, for a receiver that measures it",
    }
    return property(value, doc=f"In {units[name]}.")


@attrs.frozen(eq=False, repr=False)
class MisspecifiedBound:
    """What `misspecified_crb` returns: each coordinate's `*_bias`, spread `*_std` and total `*_rmse`.

    They are shaped as those of `CramerRaoBound`. Over random symbols or impairments the bias is the draws'
    mean, and the spread includes how their biases differ.

    Attributes
    ----------
    error_matrix : the mean of error·errorᵀ over a target's coordinates, in SI, on two last axes. Its diagonal
        holds the squares of the `*_rmse`. `locate` takes it for a covariance.
    relative_error : the largest relative standard error among the `*_rmse`; 0 if nothing is random.
    """

    _bias: Array
    _std: Array
    error_matrix: Array
    relative_error: float
    _layout: ParameterOrder
    _title: str

    delay_bias, delay_std, delay_rmse = (_figure(kind, "delay") for kind in ("bias", "std", "rmse"))
    doppler_bias, doppler_std, doppler_rmse = (_figure(kind, "doppler") for kind in ("bias", "std", "rmse"))
    angle_bias, angle_std, angle_rmse = (_figure(kind, "angle") for kind in ("bias", "std", "rmse"))
    doppler_rate_bias, doppler_rate_std, doppler_rate_rmse = (
        _figure(kind, "doppler_rate") for kind in ("bias", "std", "rmse")
    )

    @property
    def _rmse(self) -> Array:
        return np.hypot(self._bias, self._std)

    def __repr__(self) -> str:
        lines, layout, batch = [f"Misspecified bound: {self._title}"], self._layout, self._bias.shape[:-2]
        lines += [f"  root mean square over a batch of shape {batch}"] * bool(batch)
        figures = np.array([self._bias, self._std, self._rmse]).reshape(3, -1, *self._bias.shape[-2:])
        figures = np.sqrt(np.mean(figures**2, axis=1)) if batch else figures[:, 0]
        for k, axis in np.ndindex(figures.shape[1:]):
            name = layout.coordinates[axis].name + f"[{k}]" * layout.several
            bias, std, rmse = (
                quantity(each, layout.coordinates[axis].unit, 5) for each in figures[:, k, axis]
            )
            lines.append(f"  {name:<10} bias {bias}, spread {std}, RMSE {rmse}")
        return "\n".join(
            lines + [f"  relative standard error {self.relative_error:.1e}"] * bool(self.relative_error)
        )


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
    """The errors of maximum likelihood that takes `link` for `assumed`: known symbols, above threshold.

    The estimate tends to θ0, which minimises ‖m − μ(θ)‖² between the true mean m and the assumed one. About
    θ0 its covariance is (N0/2)·(G − S)⁻¹·G·(G − S)⁻¹, with G = Re JᴴJ and S_ij = Re (m − μ)ᴴ·∂_i∂_jμ
    (Richmond and Horowitz, 2015; Fortunati et al., 2017). Impairments are part of m, and where anything
    is random the mean square error is averaged over seeded draws. A `Quantiser` and clutter are refused.

    Parameters
    ----------
    snr_db, symbols, seed : as for `crb`.
    assumed : by default `link` without its impairments. It may also lack the carrier, or not be accelerating.
        The errors are those of the coordinates that it measures.
    start : where a local fit of θ0 starts: targets, or an `Estimate` in their order. By default θ0 is the
        global fit. Of distant peaks that fit about equally well, as aliases do, it is the truth's own.

    >>> from waveforms import OFDM, FrequencyOffset
    >>> ofdm = OFDM(n_subcarriers=64, sample_rate=1e6, prefix_length=4)
    >>> link = Link(ofdm, impairments=[FrequencyOffset(500)])
    >>> print(f"{misspecified_crb(link, Target(1e-6), snr_db=10).doppler_bias:.1f} Hz")
    500.0 Hz
    """
    believed, scene, snr = assumed_link(link, assumed), as_targets(targets), checks.snr(snr_db)
    check_links(link, believed)
    model = model_of(link)
    coords, gains = model.units.locate(scene)
    sent: Array | SymbolSource
    if symbols is None or isinstance(symbols, SymbolSource):
        sent, batch = model.streams.source(symbols), tuple[int, ...]()
    else:
        sent, batch = model.shapes.sent(symbols)
    fitted = model_of(believed)
    truth = model.units.to_si(coords)[:, : len(fitted.names)]
    shape = (*joint_shape(snr, batch), *truth.shape)
    starts = None if start is None else _starts(fitted, start, (*batch, *truth.shape))
    fit = fit_draws(link, believed, coords, gains, sent, checks.integer("seed", seed), starts)
    for text, kind in misfit_warnings(fit):
        warnings.warn(text, kind, stacklevel=2)

    # The draws come first, and then axes that broadcast against the SNRs.
    by_draw = (-1, *[1] * (len(shape) - 2 - len(batch)), *batch, *truth.shape)
    noise_power = (abs(gains[0]) ** 2 / snr)[..., None, None]
    biases = (fit.places - truth).reshape(by_draw)
    variances = fit.variances.reshape(by_draw) * noise_power
    squares = (biases**2 + variances)[:, np.isfinite(variances).all(axis=0)]
    error = (squares.std(axis=0) / squares.mean(axis=0)).max(initial=0) / np.sqrt(len(biases)) / 2
    covariance = fit.covariances.reshape(*by_draw, truth.shape[1]).mean(axis=0) * noise_power[..., None]
    error_matrix = outer(biases).mean(axis=0) + covariance
    several = not isinstance(targets, Target)
    true_link = f"{link.label} channel, impaired" if link.impairments else f"{link.label} channel"
    return MisspecifiedBound(
        np.broadcast_to(biases.mean(axis=0), shape),
        np.sqrt(variances.mean(axis=0) + biases.var(axis=0)),
        error_matrix if several else error_matrix[..., 0, :, :],
        float(error),
        ParameterOrder(fitted.coordinates, len(scene), several),
        f"{true_link}, taken for {believed.label} channel",
    )


def fit_draws(
    link: Link,
    believed: Link,
    coords: Array,
    gains: Array,
    sent: Array | SymbolSource,
    seed: int,
    starts: Array | None = None,
    work: int = _WORK,
) -> Misfit:
    """Fit the `believed` link to seeded draws of what `link` receives without noise.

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
    model, fitted, rng = model_of(link), model_of(believed), np.random.default_rng(seed)
    count = 1 if isinstance(sent, SymbolSource) else len(sent)
    draws = draws_for(link, sent, work)
    fits = []
    for part in batches(count * draws, model.size, 2**18):
        rows = np.arange(part.start, part.stop) % count
        frames = model.streams.draw(rng, len(rows), sent) if isinstance(sent, SymbolSource) else sent[rows]
        reception = simulate(signal_path(link), frames, coords[None], gains[None], rng)
        if starts is None:
            places = global_fit(fitted, frames, reception, model.units.to_si(coords)[:, : len(fitted.names)])
        else:
            places = starts[rows]
        fits.append(misfit(fitted, frames, reception, places))
    return Misfit(*map(np.concatenate, zip(*fits, strict=True)))


def draws_for(link: Link, sent: Array | SymbolSource, work: int) -> int:
    """Return the number of draws that `fit_draws` makes."""
    model = model_of(link)
    random, frames = any(stage.random for stage in link.impairments), 1
    if isinstance(sent, SymbolSource):
        moments = model.streams.moments(sent)
        random |= moments is None or bool(moments[1].any())
    else:
        frames = len(sent)
    return int(np.clip(work // (model.size * frames), *_DRAWS)) if random else 1


def check_links(*links: Link) -> None:
    """Refuse what the misspecified bound does not cover."""
    for link in links:
        _USAGE.check_link(link)


def misfit_warnings(fit: Misfit) -> list[tuple[str, type[Warning]]]:
    """What a user should know of these fits."""
    found: list[tuple[str, type[Warning]]] = []
    if fit.irregular.any():
        text = (
            f"In {fit.irregular.sum()} of {len(fit.irregular)} frames the best fit lies on a jump or a limit "
            "of the assumed channel, or did not settle. The misspecified bound's spread does not hold there."
        )
        found.append((text, UserWarning))
    if np.isinf(fit.variances).any():
        text = "The assumed link cannot identify some parameter, so its misspecified bound is infinite."
        found.append((text, UnidentifiableWarning))
    return found


def _starts(model: LinkModel, start: Any, shape: tuple[int, ...]) -> Array:
    """SI places for each flat frame, from a `shape` of (*batch, K, D)."""
    if isinstance(start, Target | Sequence) or not hasattr(start, "delay"):
        places = np.array([[getattr(each, name) for name in model.names] for each in as_targets(start)])
    else:
        places = np.stack(
            [checks.array(f"start.{name}", getattr(start, name)) for name in model.names], axis=-1
        )
        places = (
            places.reshape(-1, 1, shape[-1]) if shape[-2] == 1 else places.reshape(-1, *places.shape[-2:])
        )
    if places.shape[-2:] != shape[-2:] or places.size not in (np.prod(shape), np.prod(shape[-2:])):
        raise ValueError(
            f"start={checks.show(start)} does not hold {shape[-2]} targets, once or for each frame; pass "
            "those."
        )
    return np.broadcast_to(places, (int(np.prod(shape[:-2])), *shape[-2:]))
