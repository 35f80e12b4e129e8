"""The bits that a frame carries, and how many of them a detector gets wrong."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from estimators._base.data_detector import LMMSE, DataDetector
from estimators._base.estimator import Paths
from waveforms import Constellation, DopplerDivision, Link, SymbolSource, TimeDivision
from waveforms._core import (
    Array,
    DataOperator,
    Iterative,
    LinkModel,
    Solvers,
    batches,
    checks,
    model_of,
    power,
    tracked,
    unwrapped,
)

MAX_FRAME_SIZE, MAX_ENTRIES = 2048, 2**24
_QUICK = 256  # symbols: up to here, matrices are no slower than conjugate gradients
_LEAST_NOISE = 1e-12  # of a symbol's received energy: less would be lost in rounding, if H is singular


class Payload(NamedTuple):
    """Flat frames are `pilots`, plus points of `constellation` times `amplitudes` at the places `used`.

    `real` says that the receiver knows the data to be real.
    """

    constellation: Constellation
    pilots: Array
    used: Array
    amplitudes: Array
    real: bool

    @property
    def bits(self) -> int:
        return len(self.used) * (len(self.constellation.points).bit_length() - 1)

    def nearest(self, values: Array) -> Array:
        """The index of the point nearest to each of `values` (frames, data symbols)."""
        points = self.constellation.points
        return np.array([power(row[:, None] - points).argmin(axis=1) for row in values])

    def labels(self, symbols: Array) -> Array:
        """The index of each point that the flat frames `symbols` carry."""
        data = (symbols - self.pilots)[:, self.used] / self.amplitudes
        labels = self.nearest(data)
        if not np.allclose(self.constellation.points[labels], data, atol=1e-5):
            raise ValueError(
                f"{type(self.constellation).__name__}.draw gives symbols that are not among its points, so "
                "they stand for no bits; use Constellation(points, probabilities=...)."
            )
        return labels


def payload_of(link: Link, source: SymbolSource) -> Payload:
    """That of the frames from `source`, if they carry bits."""
    model, waveform = model_of(link), link.waveform
    pilots, amplitudes, data = unwrapped(source, (waveform.n_symbols, waveform.n_subcarriers))
    if isinstance(source, TimeDivision | DopplerDivision):
        raise ValueError(
            f"symbols={checks.show(source)} sends the same data on every stream, but bit errors take the "
            "streams to be independent; pass its source alone, or a PilotFrame."
        )
    moments = model.streams.moments(source)
    if moments is not None and not moments[1].any():
        raise ValueError(
            f"The symbols, {checks.show(source)}, hold no data, and so no bits; pass, say, PSK(4)."
        )
    points = checks.instance(
        "symbols", data, Constellation, "PSK(4) or QAM(16), alone or in a PilotFrame"
    ).points
    if len(points).bit_count() != 1:
        raise ValueError(
            f"symbols has {len(points)} points, which stand for no whole number of bits; pass a power of two."
        )
    if model.real_symbols and np.abs(points.imag).max() > 1e-9:
        raise ValueError(
            f"{waveform.label} carries real symbols, but these are {checks.show(data)}; pass PSK(2), or a "
            "Constellation of real points."
        )
    assert isinstance(data, Constellation)
    pilots, amplitudes = (np.resize(each, model.sent_size) for each in (pilots, amplitudes))
    return Payload(data, pilots, np.flatnonzero(amplitudes), amplitudes[amplitudes > 0], model.real_symbols)


def bit_errors(
    detectors: Sequence[DataDetector],
    payload: Payload,
    model: LinkModel,
    paths: Paths,
    received: Array,
    noise_power: Array,
    labels: Array,
) -> Array:
    """The wrong bits (detectors, SNRs, frames), for a receiver that builds H from these `paths`.

    `received` is (SNRs, frames, size) and `noise_power` (SNRs, frames). Frames may share their points.
    """
    levels, frames = noise_power.shape
    coords, gains = paths.coords, paths.gains
    shared = len(coords) == 1 and bool(np.all(gains == gains[0]))
    found = np.empty((len(detectors), levels, frames, len(payload.used)), complex)
    fits = model.sent_size <= MAX_FRAME_SIZE and model.sent_size * model.size <= MAX_ENTRIES
    solvers = Solvers.choose(model, dense_fits=fits, dense_is_quick=model.sent_size <= _QUICK)
    if not all(type(detector) is LMMSE for detector in detectors):  # any other needs the matrices
        solvers = solvers._replace(iterative=False)
    if not any(solvers):
        raise checks.SizeLimitError(
            f"A frame of {model.sent_size:,} symbols and {model.size:,} values received is past the limit "
            f"of {MAX_FRAME_SIZE:,} symbols or {MAX_ENTRIES:,} entries for dense detection; use a smaller "
            "frame, or LMMSE() alone in the cyclic or the band-limited channel."
        )
    parts = (
        [slice(0, frames)]
        if shared
        else batches(frames, model.size * model.sent_size, 1 if solvers.iterative else 2**18)
    )
    for part in tracked(parts, "bits"):
        own = Paths(coords if len(coords) == 1 else coords[part], gains[part])
        problem = payload, model, own, received[:, part], noise_power[:, part]
        found[:, :, part] = solvers.run(
            dense=partial(_by_matrices, detectors, *problem),
            iterative=partial(_iterated, *problem, hurry=solvers.dense),
        )
    wrong = payload.nearest(found.reshape(-1, found.shape[3])).reshape(found.shape) ^ labels
    return np.array([k.bit_count() for k in range(len(payload.constellation.points))])[wrong].sum(axis=3)


def _by_matrices(
    detectors: Sequence[DataDetector],
    payload: Payload,
    model: LinkModel,
    paths: Paths,
    received: Array,
    noise_power: Array,
) -> Array:
    """Return each detector's estimates, shaped (detectors, SNRs, frames, data symbols)."""
    matrices = model.matrices(paths.coords, paths.gains)
    curves = [
        [_detected(detector, payload, matrices, *level) for level in zip(received, noise_power, strict=True)]
        for detector in detectors
    ]
    return np.array(curves)


def _iterated(
    payload: Payload, model: LinkModel, paths: Paths, received: Array, noise_power: Array, hurry: bool
) -> Array:
    """`LMMSE` without matrices, for one channel. In a `hurry` it gives up where they are the quicker."""
    points, chances = payload.constellation.points, payload.constellation.probabilities
    mean, amplitudes = chances @ points, np.zeros(model.sent_size)
    deviation, amplitudes[payload.used] = np.sqrt(chances @ power(points - mean)), payload.amplitudes
    operator = DataOperator(model, paths.coords[0], paths.gains[0], (deviation * amplitudes) ** 2)
    known = operator.forward((payload.pilots + mean * amplitudes)[None], operator.weights)
    vectors = model.basis.project(received.reshape(-1, model.size)) - known
    noise = np.maximum(noise_power.ravel() / (1 + payload.real), _LEAST_NOISE * power(paths.gains[0]).sum())
    found = np.empty((len(vectors), len(payload.used)), complex)
    # Scaling a symbol changes no decision among points of one modulus.
    scaled = abs(mean) > 1e-9 or np.ptp(power(points)) > 1e-9
    for level in np.unique(noise):
        rows = noise == level
        limit = (
            model.size * model.sent_size**2 / operator.cost / (rows.sum() + 8 * scaled) if hurry else np.inf
        )
        covariance = Iterative(operator, level, limit)
        shares = np.maximum(covariance.shares()[0, payload.used], 1e-100) if scaled else 1
        covariance.tolerance = 1e-8  # so that hardly a decision differs from that of matrices
        found[rows] = mean + deviation * covariance.split(vectors[None, rows])[0][0][:, payload.used] / shares
    return found.reshape(*noise_power.shape, -1)


def _detected(
    detector: DataDetector, payload: Payload, matrices: Array, received: Array, noise_power: Array
) -> Array:
    """The detector's estimates, for a receiver that takes H to be `matrices`."""
    distinct = matrices if matrices.strides[0] else matrices[:1]
    carrying, name = distinct[..., payload.used] * payload.amplitudes, f"{type(detector).__name__}.detect"
    received, shape = received - distinct @ payload.pilots, (len(received), len(payload.used))
    if payload.real:  # each part holds half of the noise
        carrying, received = (np.concatenate([each.real, each.imag], axis=1) for each in (carrying, received))
        noise_power = noise_power / 2
    noise_power = np.maximum(noise_power, _LEAST_NOISE * power(carrying).sum(axis=1).max(axis=1))
    carrying, found = (
        np.broadcast_to(carrying, (len(received), *carrying.shape[1:])),
        np.empty(shape, complex),
    )
    # Only our own detector is known to make do with one matrix for all the frames that share it.
    whole = type(detector) is LMMSE and not np.ptp(noise_power)
    for part in batches(len(received), carrying[0].size, 2**62 if whole else 2**18):
        values = detector.detect(carrying[part], received[part], noise_power[part], payload.constellation)
        if np.shape(values) != found[part].shape:
            raise ValueError(
                f"{name} returned shape {np.shape(values)}; return {found[part].shape}, a value for each "
                "data symbol."
            )
        found[part] = checks.array(f"{name}'s result", values, complex)
    return found
