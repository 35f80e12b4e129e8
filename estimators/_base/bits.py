"""The bits that a frame carries, and how many of them a detector gets wrong."""

from typing import NamedTuple

import numpy as np

from estimators._base.data_detector import DataDetector
from waveforms import Constellation, Link, SymbolSource
from waveforms._core import Array, checks, model_of, power, unwrapped

MAX_FRAME_SIZE, MAX_ENTRIES = 2048, 2**24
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
    what = "A frame's symbols, times any streams, for dense detection"
    checks.size_limit(what, model.sent_size, MAX_FRAME_SIZE, "use a smaller frame")
    what = "Those times the values received"
    checks.size_limit(
        what, model.sent_size * model.size, MAX_ENTRIES, "use a smaller frame, or fewer elements"
    )
    pilots, amplitudes, data = unwrapped(source, (waveform.n_symbols, waveform.n_subcarriers))
    moments = model.moments(source)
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
    detector: DataDetector,
    payload: Payload,
    matrices: Array,
    received: Array,
    noise_power: Array,
    labels: Array,
) -> Array:
    """The wrong bits in each flat frame `received`, for a receiver that takes H to be `matrices`."""
    distinct = matrices if matrices.strides[0] else matrices[:1]
    carrying, name = distinct[..., payload.used] * payload.amplitudes, f"{type(detector).__name__}.detect"
    received = received - distinct @ payload.pilots
    if payload.real:  # each part holds half of the noise
        carrying, received = (np.concatenate([each.real, each.imag], axis=1) for each in (carrying, received))
        noise_power = noise_power / 2
    found = detector.detect(
        np.broadcast_to(carrying, (len(received), *carrying.shape[1:])),
        received,
        np.maximum(noise_power, _LEAST_NOISE * power(carrying).sum(axis=1).max(axis=1)),
        payload.constellation,
    )
    if np.shape(found) != labels.shape:
        raise ValueError(
            f"{name} returned shape {np.shape(found)}; return {labels.shape}, a value for each data symbol."
        )
    wrong = payload.nearest(checks.array(f"{name}'s result", found, complex)) ^ labels
    return np.array([k.bit_count() for k in range(len(payload.constellation.points))])[wrong].sum(axis=1)
