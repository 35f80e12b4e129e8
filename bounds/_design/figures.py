"""The bound and the rate of any frame in some fixed scenes, and their gradients in the frame.

H and its derivatives are fixed for each scene, and only the pilots p and the data's amplitudes s = √w move.
Matrices are scaled so that N0 = 1. The gradient in p is ∂/∂Re p + j·∂/∂Im p.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag, get_lapack_funcs

from bounds._fisher.blocks import PathSet
from bounds._rate.hardware import Distortion
from waveforms._core import Array, LinkModel, power

Gradient = tuple[Array, Array]
"""In the pilots and in the amplitudes."""

_PRIOR = 1e-3  # information, per cell²: keeps the bound of paths that coincide finite
_CERTAIN = 1e30  # the information on a coordinate that is known
_SINGLE = 2e3  # the highest SNR, as a power ratio, at which single precision leaves three digits


class Channels(NamedTuple):
    """Some scenes as matrices, for a frame that is one block or repeats one.

    Attributes
    ----------
    slopes : (scenes, blocks, K·(1 + D), size, symbols), each path's H and its derivatives per cell, at a gain
        of magnitude 1.
    amplitudes : (scenes, K), the magnitudes over the noise's.
    repeats : how many of the frame's blocks each of these stands for.
    """

    slopes: Array
    amplitudes: Array
    repeats: float

    @classmethod
    def of(cls, model: LinkModel, scenes: list[PathSet], rows: Array | None) -> Self:
        """Of the whole frame, or of the symbols `rows` as blocks."""
        amplitudes = np.array([np.abs(each.relative) / np.sqrt(each.noise[0]) for each in scenes])
        kind = np.complex64 if amplitudes.sum(axis=1).max() ** 2 < _SINGLE else np.complex128
        echoes, scales, slopes = (
            model.echoes(unit_symbols(model, rows)),
            np.append(1, model.units.cell)[:, None],
            [],
        )
        blocks = 1 if rows is None else len(rows)
        for scene in scenes:
            found = echoes.jacobians(scene.coords[None]) * scales
            found *= (scene.gains / np.abs(scene.gains))[:, None, None]
            if rows is not None:
                found = _of_symbols(model, echoes.restore(found.reshape(-1, model.size)), rows)
            found = found.reshape(-1, len(scene.gains) * len(scales), blocks, found.shape[-1])
            slopes.append(found.transpose(2, 1, 3, 0).astype(kind, order="C"))
        return cls(np.array(slopes), amplitudes, 1 if rows is None else model.waveform.n_symbols / len(rows))


def unit_symbols(model: LinkModel, rows: Array | None) -> Array:
    """Each symbol of a block alone, in all the `rows` at once."""
    if rows is None:
        return np.eye(model.sent_size, dtype=complex)
    count, width = model.waveform.n_symbols, model.waveform.n_subcarriers
    units = np.eye(model.sent_size // count, dtype=complex).reshape(model.sent_size // count, -1, 1, width)
    return (units * np.isin(np.arange(count), rows)[:, None]).reshape(len(units), -1)


def _of_symbols(model: LinkModel, frames: Array, rows: Array) -> Array:
    """What the symbols `rows` of demodulated frames hold, (frames, rows, values)."""
    grid = frames.reshape(len(frames), -1, model.waveform.n_symbols, model.waveform.n_subcarriers)
    return grid[:, :, rows].swapaxes(1, 2).reshape(len(frames), len(rows), -1)


class Performance(NamedTuple):
    """A frame's log root CRBs and rate in each scene, with their gradient.

    Attributes
    ----------
    log_stds : (scenes, K, D), the logarithm of each root CRB in cells.
    nats : (scenes,), a frame's.
    gradient : that of Σ a·log_stds + b·Σ nats, as a function of a (D,) and b.
    """

    log_stds: Array
    nats: Array
    gradient: Callable[[Array, float], Gradient]


def figures(
    channels: Channels,
    pilots: Array,
    amplitudes: Array,
    receiver: str,
    data: str,
    known: Array | None = None,
    distortion: Distortion | None = None,
) -> Performance:
    """The rate is that of an estimated channel if the `data` are "unknown", and else of a known one.

    `known` marks the coordinates (D,) that need no estimating. The rate includes any `distortion`, which the
    gradient takes as fixed, and the bounds are those of ideal hardware.
    """
    ideal = _figures(channels, pilots, amplitudes, receiver, data, known, Distortion())
    if distortion is None:
        return ideal
    impaired = _figures(channels, pilots, amplitudes, receiver, data, known, distortion)

    def gradient(by_coordinate: Array, by_nat: float) -> Gradient:
        of_bounds, of_rate = ideal.gradient(by_coordinate, 0), impaired.gradient(0 * by_coordinate, by_nat)
        return of_bounds[0] + of_rate[0], of_bounds[1] + of_rate[1]

    return Performance(ideal.log_stds, impaired.nats, gradient)


def _figures(
    channels: Channels,
    pilots: Array,
    amplitudes: Array,
    receiver: str,
    data: str,
    known: Array | None,
    distortion: Distortion,
) -> Performance:
    """Return the bounds and the rate at the SNRs that the `distortion` leaves."""
    channels = channels._replace(amplitudes=channels.amplitudes * np.sqrt(distortion.matched_factor))
    (scenes, count), slopes, repeats = channels.amplitudes.shape, channels.slopes, channels.repeats
    width, kind = slopes.shape[2] // count, slopes.dtype
    p, s = pilots.astype(kind), amplitudes.astype(slopes.real.dtype)
    gains = channels.amplitudes.astype(kind)[:, None, None]
    h = (gains @ _flat(slopes)[:, :, ::width]).reshape(*slopes.shape[:2], 1, *slopes.shape[3:])
    mix = _mix(count, width)
    information, through_information = (_unknown if data == "unknown" else _known)(slopes, h, p, s, mix)
    scales = channels.amplitudes.repeat(width + 1, axis=1) ** -2.0
    prior = _PRIOR * scales
    if known is not None:
        prior = np.where(np.tile([False, False, *known], count), _CERTAIN, prior)
    covariance = np.linalg.inv(repeats * information + prior[..., None] * np.eye(len(mix)))
    variances = np.abs(np.einsum("faa->fa", covariance)).reshape(scenes, count, -1)
    errors = (mix.T @ covariance @ mix.conj()).astype(kind) if data == "unknown" else None
    if distortion.snr_factor != distortion.matched_factor:  # the data meet the white noise alone
        louder = (distortion.snr_factor / distortion.matched_factor) ** 0.5
        slopes, h = slopes * louder, h * louder
    nats, through_rate = _rate(slopes, h, p, s, errors, receiver, distortion.share)

    def gradient(by_coordinate: Array, by_nat: float) -> Gradient:
        by_error, *direct = through_rate()
        by_variance = (np.append([0, 0], by_coordinate) / (2 * variances)).reshape(scenes, -1)
        by_covariance = by_variance[..., None] * np.eye(len(mix))
        by_covariance += by_nat * repeats * (mix @ by_error @ mix.conj().T).real
        indirect = through_information(-repeats * covariance @ by_covariance @ covariance)
        by_pilot, by_amplitude = (by_nat * repeats * a + b for a, b in zip(direct, indirect, strict=True))
        return by_pilot, by_amplitude

    log_stds = np.log(variances[..., 2:]) / 2 - np.log(channels.amplitudes)[..., None]
    return Performance(log_stds, repeats * nats, gradient)


@cache
def _mix(count: int, width: int) -> Array:
    """Each real parameter's derivative as weights on the slopes: amplitude, phase, and the coordinates."""
    return np.kron(np.eye(count), block_diag([[1], [1j]], np.eye(width - 1)))


def _flat(matrices: Array) -> Array:
    return matrices.reshape(*matrices.shape[:-2], -1)


def _h(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def _combined(weights: Array, matrices: Array) -> Array:
    """Σ_s weights[f, r, s]·matrices[f, b, s]."""
    return (weights.astype(matrices.dtype)[:, None] @ _flat(matrices)).reshape(matrices.shape)


def _inner(left: Array, right: Array) -> Array:
    """Σ left[f, b, r]·right[f, b, s] over the blocks and the entries."""
    return (_flat(left) @ _flat(right).swapaxes(2, 3)).sum(axis=1)


def _diagonal(left: Array, right: Array) -> Array:
    """That of Re leftᴴ·right, summed over all matrices."""
    real = (each.reshape(-1, each.shape[-1]).view(each.real.dtype) for each in (left, right))
    return np.einsum("ni,ni->i", *real).reshape(-1, 2).sum(axis=1)


def _whitener(excess: Array) -> Array:
    """L, such that Lᴴ·L = (I + excess)⁻¹."""
    potrf, trtri = get_lapack_funcs(("potrf", "trtri"), (excess,))
    found = excess + np.eye(excess.shape[-1], dtype=excess.dtype)
    for each in found.reshape(-1, *found.shape[-2:]):
        each[:] = trtri(potrf(each.T, overwrite_a=1)[0], overwrite_c=1)[0].T
    return found


def _known(
    slopes: Array, h: Array, p: Array, s: Array, mix: Array
) -> tuple[Array, Callable[[Array], Gradient]]:
    """The information averaged over known data, and the way back from a gradient in it."""

    def back(by_information: Array) -> Gradient:
        return 0 * p, 4 * s * _diagonal(slopes, _combined(mix.conj().T @ by_information @ mix, slopes))

    return 2 * (mix.conj() @ _inner(slopes.conj(), slopes * s**2) @ mix.T).real, back


def _unknown(
    slopes: Array, h: Array, p: Array, s: Array, mix: Array
) -> tuple[Array, Callable[[Array], Gradient]]:
    """As `_known`, by Slepian and Bangs. Once R is whitened, its derivatives are F + Fᴴ, and the mean's μ."""
    white = _whitener(h * s**2 @ _h(h))
    slopes, h = white @ slopes, white @ h
    sent = _h(h * s**2)
    f, mean = slopes @ sent, slopes @ p[:, None]
    conjugate, turned = f.conj(), np.ascontiguousarray(f.swapaxes(3, 4))
    plain, crossed = _inner(conjugate, f) + _inner(mean.conj(), mean), _inner(f, turned)

    def back(by_information: Array) -> Gradient:
        by_plain, by_crossed = mix.conj().T @ by_information @ mix, mix.T @ by_information @ mix
        # The adjoint of the gradient in F, and the gradient in μ; each over 4.
        by_f = _combined(by_plain.conj(), f.conj()).swapaxes(3, 4) + _combined(by_crossed, f)
        by_mean = _combined(by_plain, mean)
        by_sent = (by_f @ slopes).sum(axis=2, keepdims=True)
        by_white = (f @ by_f).sum(axis=2, keepdims=True) + by_sent @ sent
        by_white += mean.swapaxes(2, 4) @ _h(by_mean.swapaxes(2, 4))
        by_pilot = (_h(by_mean) @ slopes).sum(axis=(0, 1, 2, 3)).conj()
        return 4 * by_pilot, 4 * s * _diagonal(h, 2 * by_sent - by_white @ h)

    return 2 * (mix.conj() @ plain @ mix.T + mix @ crossed @ mix.T).real, back


def _rate(
    slopes: Array, h: Array, p: Array, s: Array, errors: Array | None, receiver: str, distorted: float
) -> tuple[Array, Callable[[], tuple[Array, Array, Array]]]:
    """Each scene's nats, if its weights on the slopes have the covariance `errors`; and the gradients of
    their sum in that covariance, in p and in s. A share `distorted` of the data is noise."""
    if errors is not None:
        # The pilots' echo errs as one more data symbol's would.
        sent = np.concatenate([slopes * s, slopes @ p[:, None]], axis=-1)
        white = _whitener((_combined(errors.swapaxes(1, 2), sent) @ _h(sent)).sum(axis=2, keepdims=True))
        h = white @ h
    g = h * s
    inner = _h(g) @ g
    root = _whitener(inner)
    distortion_root = None
    if receiver == "lmmse":
        # Each symbol's mean square error: the diagonal of A⁻¹, and the distortion of the rest.
        shares = distorted + (1 - distorted) * power(root).sum(axis=3, keepdims=True)
    else:
        shares = np.einsum("...ii->...i", root).real[..., None, :] ** 2
        if distorted:
            distortion_root = _whitener(distorted * inner)
            shares = shares / np.einsum("...ii->...i", distortion_root).real[..., None, :] ** 2

    def back() -> tuple[Array, Array, Array]:
        by_a = _h(root) @ root
        if receiver == "lmmse":
            by_a = by_a * ((1 - distorted) / shares) @ by_a
        elif distortion_root is not None:
            by_a -= distorted * _h(distortion_root) @ distortion_root
        by_g = g @ by_a
        by_amplitude = 2 * _diagonal(h, by_g)
        if errors is None:
            return np.zeros((1, *[slopes.shape[2]] * 2)), 0 * p, by_amplitude
        by_q = -(_h(white) @ by_g) @ (_h(g) @ white)
        by_sent = by_q @ sent
        pulled = _combined(errors.swapaxes(1, 2), by_sent)
        by_pilot = (_h(pulled[..., -1:]) @ slopes).sum(axis=(0, 1, 2, 3)).conj()
        by_amplitude += 2 * _diagonal(slopes, np.ascontiguousarray(pulled[..., :-1]))
        return _inner(by_sent, sent.conj()), 2 * by_pilot, by_amplitude

    return -np.log(shares, dtype=float).sum(axis=(1, 2, 3, 4)), back
