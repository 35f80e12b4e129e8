"""The bits that a frame carries, and how many of them a detector gets wrong.

The bits of a symbol are those of its point's index in the constellation, which is called its label. A small
frame is detected with the channel matrix. For a large one, `LMMSE` is solved by conjugate gradients.
`OneTap` never needs the matrix.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from estimators._base.data_detector import LMMSE, DataDetector
from estimators._base.decisions import nearest_points
from estimators._base.estimator import Paths
from estimators._base.one_tap import OneTap, equalise, require_tones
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

# These limit the time and the memory of detection with matrices: symbols per frame, and entries per matrix.
MAX_FRAME_SIZE = 2048
MAX_ENTRIES = 2**24
# Up to so many symbols, matrices are no slower than conjugate gradients.
_QUICK_FRAME_SIZE = 256
# The noise is at least this share of a symbol's received energy. If H is singular, less is lost in rounding.
_MIN_NOISE = 1e-12
# The error of the receiver's H is at most this share of the noise's amplitude, which is 60 dB below it.
_CHANNEL_ERROR = 1e-3
# Conjugate gradients add at most this share to the estimates' error power, so almost no decision changes.
_SOLVER_ERROR = 1e-5
_ZERO_MEAN = 1e-12  # a constellation's mean below this is a rounding error


class Payload(NamedTuple):
    """How a flat frame carries its bits: it is the pilots plus scaled points of a constellation.

    Attributes
    ----------
    constellation : Constellation
        The points of the data.
    pilots : ndarray, shape (symbols,)
        The known part of the frame.
    used : ndarray, shape (data symbols,)
        The positions of the data in the frame.
    amplitudes : ndarray, shape (data symbols,)
        The factor on the point at each of those positions.
    real : bool
        Whether the receiver knows that the data are real.
    """

    constellation: Constellation
    pilots: Array
    used: Array
    amplitudes: Array
    real: bool

    @property
    def bits(self) -> int:
        """The number of bits per frame."""
        bits_per_symbol = len(self.constellation.points).bit_length() - 1
        return len(self.used) * bits_per_symbol

    @property
    def mean(self) -> complex:
        """The mean of the constellation."""
        return complex(self.constellation.probabilities @ self.constellation.points)

    @property
    def deviation(self) -> float:
        """The standard deviation of the constellation."""
        variance = self.constellation.probabilities @ power(self.constellation.points - self.mean)
        return float(np.sqrt(variance))

    @property
    def needs_shrinkage(self) -> bool:
        """Whether an estimate's scale matters. Among points of one modulus around zero, it does not."""
        return bool(abs(self.mean) > _ZERO_MEAN or np.ptp(power(self.constellation.points)) > 1e-9)

    def labels(self, symbols: Array) -> Array:
        """Return the labels (frames, data symbols) of the data in the flat frames `symbols`."""
        data = (symbols - self.pilots).take(self.used, axis=1) / self.amplitudes
        points = self.constellation.points
        labels = nearest_points(points, data)
        if not np.allclose(points[labels], data, atol=1e-5):
            raise ValueError(
                f"{type(self.constellation).__name__}.draw gives symbols that are not among its points, so "
                "they represent no bits; use Constellation(points, probabilities=...)."
            )
        return labels


def payload_of(link: Link, source: SymbolSource) -> Payload:
    """Return the payload of the frames from `source`. Raise an error if they carry no bits."""
    model = model_of(link)
    waveform = link.waveform
    pilots, amplitudes, data = unwrapped(source, (waveform.n_symbols, waveform.n_subcarriers))
    if isinstance(source, TimeDivision | DopplerDivision):
        raise ValueError(
            f"symbols={checks.show(source)} sends the same data on every stream, but bit errors take the "
            "streams to be independent; pass its source alone, or a PilotFrame."
        )
    if not model.streams.has_random_data(source):
        raise ValueError(
            f"The symbols, {checks.show(source)}, hold no data, and so no bits; pass, for example, PSK(4)."
        )
    constellation = checks.instance(
        "symbols", data, Constellation, "PSK(4) or QAM(16), alone or in a PilotFrame"
    )
    points = constellation.points
    if len(points).bit_count() != 1:
        raise ValueError(
            f"symbols has {len(points)} points, which is not a whole number of bits; pass a power of two."
        )
    if model.real_symbols and np.abs(points.imag).max() > 1e-9:
        raise ValueError(
            f"{waveform.label} carries real symbols, but these are {checks.show(data)}; pass PSK(2), or a "
            "Constellation of real points."
        )
    # Every stream has the same layout.
    pilots = np.resize(pilots, model.sent_size)
    amplitudes = np.resize(amplitudes, model.sent_size)
    used = np.flatnonzero(amplitudes)
    return Payload(constellation, pilots, used, amplitudes[amplitudes > 0], model.real_symbols)


def bit_errors(
    detectors: Sequence[DataDetector],
    payload: Payload,
    model: LinkModel,
    paths: Paths,
    received: Array,
    noise_power: Array,
    labels: Array,
) -> Array:
    """Count the bits that each detector gets wrong.

    Parameters
    ----------
    detectors : sequence of DataDetector
        The detectors to compare.
    payload : Payload
        How the frames carry their bits.
    model : LinkModel
        The link that the receiver assumes.
    paths : Paths
        The paths from which the receiver builds H. All frames may share one row of coordinates.
    received : ndarray, shape (SNRs, frames, size)
        The flat received frames.
    noise_power : ndarray, shape (SNRs, frames)
        The noise power per sample.
    labels : ndarray, shape (frames, data symbols)
        The labels of the data that were sent.

    Returns
    -------
    ndarray, shape (detectors, SNRs, frames)
        The number of wrong bits.
    """
    problem = (payload, model, paths, received, noise_power)
    estimates = np.empty((len(detectors), *noise_power.shape, len(payload.used)), complex)
    by_tone = np.array([_works_by_tone(detector) for detector in detectors])
    if by_tone.any():
        require_tones(model)
    others = [detector for detector in detectors if not _works_by_tone(detector)]
    if others:
        solvers = _choose_solvers(others, model)
        estimates[~by_tone] = _in_parts(partial(_solve, solvers, others), *problem, singly=solvers.iterative)
    if by_tone.any():
        estimates[by_tone] = _in_parts(_one_tap, *problem, singly=True)

    points = payload.constellation.points
    decided = nearest_points(points, estimates)
    bit_counts = np.array([label.bit_count() for label in range(len(points))])
    return bit_counts[decided ^ labels].sum(axis=3)


def _works_by_tone(detector: DataDetector) -> bool:
    """Return whether this is `OneTap`, or a subclass that has no `detect` of its own."""
    return type(detector).detect is OneTap.detect


def _in_parts(
    detect: Callable[[Payload, LinkModel, Paths, Array, Array], Array],
    payload: Payload,
    model: LinkModel,
    paths: Paths,
    received: Array,
    noise_power: Array,
    *,
    singly: bool,
) -> Array:
    """Run `detect` on a few frames at a time, and join its estimates (..., SNRs, frames, data symbols).

    With `singly`, it gets the frames of only one channel at a time.
    """
    n_frames = noise_power.shape[1]
    shares_coords = len(paths.coords) == 1
    parts: Iterable[slice]
    if shares_coords and np.all(paths.gains == paths.gains[0]):  # all frames have the same channel
        parts = [slice(0, n_frames)]
    elif singly:
        parts = batches(n_frames, 1, 1)
    else:
        parts = batches(n_frames, model.size * model.sent_size, 2**18)

    estimates = []
    for part in tracked(parts, "bits"):
        part_paths = Paths(paths.coords if shares_coords else paths.coords[part], paths.gains[part])
        estimates.append(detect(payload, model, part_paths, received[:, part], noise_power[:, part]))
    return np.concatenate(estimates, axis=-2)


def _solve(
    solvers: Solvers,
    detectors: Sequence[DataDetector],
    payload: Payload,
    model: LinkModel,
    paths: Paths,
    received: Array,
    noise_power: Array,
) -> Array:
    """Return each detector's estimates, shaped (detectors, SNRs, frames, data symbols)."""
    problem = (payload, model, paths, received, noise_power)
    estimates = solvers.run(
        dense=partial(_detect_with_matrices, detectors, *problem),
        iterative=partial(_lmmse_without_matrices, *problem, may_give_up=solvers.dense),
    )
    return np.broadcast_to(estimates, (len(detectors), *noise_power.shape, len(payload.used)))


def _choose_solvers(detectors: Sequence[DataDetector], model: LinkModel) -> Solvers:
    """Decide whether matrices, conjugate gradients or both can detect this link's frames."""
    dense_fits = model.sent_size <= MAX_FRAME_SIZE and model.sent_size * model.size <= MAX_ENTRIES
    solvers = Solvers.choose(
        model, dense_fits=dense_fits, dense_is_quick=model.sent_size <= _QUICK_FRAME_SIZE
    )
    if not all(type(detector) is LMMSE for detector in detectors):  # any other detector needs the matrices
        solvers = solvers._replace(iterative=False)
    if not any(solvers):
        raise checks.SizeLimitError(
            f"A frame of {model.sent_size:,} symbols and {model.size:,} values received is past the limit "
            f"of {MAX_FRAME_SIZE:,} symbols or {MAX_ENTRIES:,} entries for dense detection; use a smaller "
            "frame, OneTap(), or LMMSE() in the cyclic or the band-limited channel."
        )
    return solvers


def _detect_with_matrices(
    detectors: Sequence[DataDetector],
    payload: Payload,
    model: LinkModel,
    paths: Paths,
    received: Array,
    noise_power: Array,
) -> Array:
    """Return each detector's estimates, shaped (detectors, SNRs, frames, data symbols)."""
    matrices = model.matrices(paths.coords, paths.gains)
    estimates = np.empty((len(detectors), *noise_power.shape, len(payload.used)), complex)
    for index, detector in enumerate(detectors):
        for level in range(len(received)):
            estimates[index, level] = _detect(
                detector, payload, matrices, received[level], noise_power[level]
            )
    return estimates


def _detect(
    detector: DataDetector, payload: Payload, matrices: Array, received: Array, noise_power: Array
) -> Array:
    """Return the estimates (frames, data symbols) at one SNR, for the assumed channel `matrices`."""
    n_frames = len(received)
    if matrices.strides[0] == 0:  # one matrix is broadcast over the frames
        matrices = matrices[:1]
    data_matrices = matrices[..., payload.used] * payload.amplitudes
    received = received - matrices @ payload.pilots
    if payload.real:
        data_matrices = np.concatenate([data_matrices.real, data_matrices.imag], axis=1)
        received = np.concatenate([received.real, received.imag], axis=1)
        noise_power = noise_power / 2  # the real and the imaginary part each hold half of the noise
    noise_power = np.maximum(noise_power, _MIN_NOISE * power(data_matrices).sum(axis=1).max(axis=1))
    data_matrices = np.broadcast_to(data_matrices, (n_frames, *data_matrices.shape[1:]))

    # Only `LMMSE` is known not to copy a shared matrix for each frame, so only it gets all frames at once.
    parts: Iterable[slice]
    if type(detector) is LMMSE and not np.ptp(noise_power):
        parts = [slice(0, n_frames)]
    else:
        parts = batches(n_frames, data_matrices[0].size, 2**18)

    name = f"{type(detector).__name__}.detect"
    estimates = np.empty((n_frames, len(payload.used)), complex)
    for part in parts:
        values = detector.detect(
            data_matrices[part], received[part], noise_power[part], payload.constellation
        )
        if np.shape(values) != estimates[part].shape:
            raise ValueError(
                f"{name} returned shape {np.shape(values)}; return {estimates[part].shape}, a value for each "
                "data symbol."
            )
        estimates[part] = checks.array(f"{name}'s result", values, complex)
    return estimates


def _tolerance(gains: Array, noise_power: float) -> float:
    """Return the relative error that each path may have, if those of all the paths with `gains` add up."""
    total_amplitude = np.abs(gains).sum() or 1.0
    return _CHANNEL_ERROR * min(np.sqrt(noise_power) / total_amplitude, 1.0)


def _centred(
    payload: Payload, model: LinkModel, paths: Paths, received: Array, noise_power: Array
) -> tuple[DataOperator, Array, Array]:
    """Write the frames of one channel as G·z + noise, for data z of zero mean and unit variance.

    Returns
    -------
    operator : DataOperator
        The matrix G.
    centred : ndarray, shape (SNRs·frames, size)
        The received frames, without the echo of the pilots and of the data's mean.
    noise : ndarray, shape (SNRs·frames,)
        The power of the noise on each unknown.
    """
    amplitudes = np.zeros(model.sent_size)
    amplitudes[payload.used] = payload.amplitudes
    data_power = (payload.deviation * amplitudes) ** 2
    tolerance = _tolerance(paths.gains[0], noise_power.min())
    operator = DataOperator(model, paths.coords[0], paths.gains[0], data_power, tolerance)

    centred = received.reshape(-1, model.size)
    if payload.pilots.any() or abs(payload.mean) > _ZERO_MEAN:
        mean_frame = payload.pilots + payload.mean * amplitudes
        centred = centred - model.basis.restore(operator.forward(mean_frame[None], operator.weights))
    noise = noise_power.ravel()
    if payload.real:
        noise = noise / 2
    return operator, centred, np.maximum(noise, _MIN_NOISE * power(paths.gains[0]).sum())


def _one_tap(payload: Payload, model: LinkModel, paths: Paths, received: Array, noise_power: Array) -> Array:
    """Return the estimates of `OneTap` for one channel, shaped (SNRs, frames, data symbols)."""
    operator, centred, noise = _centred(payload, model, paths, received, noise_power)
    data = equalise(operator, centred, noise, unbiased=payload.needs_shrinkage)
    return (payload.mean + payload.deviation * data.take(payload.used, axis=1)).reshape(
        *noise_power.shape, -1
    )


def _lmmse_without_matrices(
    payload: Payload, model: LinkModel, paths: Paths, received: Array, noise_power: Array, may_give_up: bool
) -> Array:
    """Return the estimates of `LMMSE` for one channel, shaped (SNRs, frames, data symbols).

    If it `may_give_up`, conjugate gradients stop once they have cost as much as matrices would.
    """
    operator, centred, noise = _centred(payload, model, paths, received, noise_power)
    centred = model.basis.project(centred)
    needs_shrinkage = payload.needs_shrinkage
    estimates = np.empty((len(centred), len(payload.used)), complex)
    for level in np.unique(noise):
        rows = noise == level
        max_iterations = np.inf
        if may_give_up:
            n_solutions = rows.sum()
            if needs_shrinkage:  # estimating it counts as eight more
                n_solutions += 8
            # Beside the Gram matrix, building H and the inverse take about three square products.
            dense_cost = (model.size + 3 * model.sent_size) * model.sent_size**2
            max_iterations = dense_cost / operator.cost / n_solutions
        covariance = Iterative(operator, level, max_iterations)
        shrinkage = np.maximum(covariance.shares()[0, payload.used], 1e-100) if needs_shrinkage else 1
        covariance.tolerance = _SOLVER_ERROR
        data, _ = covariance.split(centred[None, rows])
        estimates[rows] = payload.mean + payload.deviation * data[0][:, payload.used] / shrinkage
    return estimates.reshape(*noise_power.shape, -1)
