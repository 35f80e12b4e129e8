"""The bits that a frame carries, and how many of them a detector gets wrong."""

from typing import NamedTuple

import numpy as np

from estimators._base.data_detector import DataDetector
from waveforms import Allocation, Link, PilotFrame, SymbolSource
from waveforms._core import Array, Constellation, checks, model_of, power

MAX_FRAME_SIZE = 2048
_LEAST_NOISE = 1e-12  # of a symbol's received energy: less would be lost in rounding, if H is singular


class Payload(NamedTuple):
    """Flat frames are `pilots`, plus points of `constellation` times `amplitudes` at the places `used`."""

    constellation: Constellation
    pilots: Array
    used: Array
    amplitudes: Array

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
                "they stand for no bits; override points to match."
            )
        return labels


def payload_of(link: Link, source: SymbolSource) -> Payload:
    """That of the frames from `source`, if they carry bits."""
    model, data = model_of(link), source
    what = "A frame's size, times any elements or streams, for dense detection"
    checks.size_limit(what, max(model.size, model.sent_size), MAX_FRAME_SIZE, "use a smaller frame")
    while isinstance(data, PilotFrame | Allocation):
        data = data.source
    moments = model.moments(source)
    if moments is not None and not moments[1].any():
        raise ValueError(
            f"The symbols, {checks.show(source)}, hold no data, and so no bits; pass, say, PSK(4)."
        )
    checks.instance("symbols", data, Constellation, "PSK(4) or QAM(16), alone or in a PilotFrame")
    assert moments is not None and isinstance(data, Constellation)
    used = np.flatnonzero(moments[1])
    return Payload(data, moments[0], used, np.sqrt(moments[1][used]))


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
    found = detector.detect(
        np.broadcast_to(carrying, (len(received), *carrying.shape[1:])),
        received - distinct @ payload.pilots,
        np.maximum(noise_power, _LEAST_NOISE * power(carrying).sum(axis=1).max(axis=1)),
        payload.constellation,
    )
    if np.shape(found) != labels.shape:
        raise ValueError(
            f"{name} returned shape {np.shape(found)}; return {labels.shape}, a value for each data symbol."
        )
    wrong = payload.nearest(checks.array(f"{name}'s result", found, complex)) ^ labels
    return np.array([k.bit_count() for k in range(len(payload.constellation.points))])[wrong].sum(axis=1)
