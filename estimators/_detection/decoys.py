"""The noise that a correlation with the pilots meets, in a frame whose data are unknown.

Most of such a frame's energy is data, which the pilots' correlation hardly sees if the two lie on different
symbols. So the residual's energy says little about the noise in the test. Decoys measure it instead: frames
with the pilots' magnitudes and random phases. A decoy's echo lies where the pilots' does, so it picks up the
same noise and the same leakage from the data, but it matches no target.

Many pilots give many independent decoys at the candidate's own point. A few pilots do not, and their
decoys are spread over the window, as the training cells of a cell-averaging detector are.
"""

from abc import ABC, abstractmethod

import numpy as np

from estimators._search.climb import LocalSearch
from waveforms import SymbolSource
from waveforms._core import Array, LinkModel, cis, energy, gram, power

_MANY_PILOTS = 16  # from this number on, the decoys at the candidate alone give enough dimensions
_SPREAD_DECOYS = 96  # with 64 or more independent ones, estimating the noise costs under 0.3 dB
_LEAST_DIMENSIONS = 8  # with fewer, the estimate is so rough that the whole frame's is the better one


class Decoys(ABC):
    """The decoys of one link, frame and window.

    Their mean power is as accurate as that of `dimensions` independent noise samples.
    """

    dimensions: float

    @abstractmethod
    def noise_power(self, residuals: Array, coords: Array) -> Array:
        """Return the mean power that unit decoys pick up from `residuals` (frames, size), shaped (frames,).

        `coords` (frames, D) are those of each frame's candidate.
        """


class _AtCandidate(Decoys):
    """All decoys at once: their mean is a weighted sum over the pilots' places, after the matched filter."""

    def __init__(self, model: LinkModel, pilots: Array, dimensions: float) -> None:
        self.model = model
        self.pilots = pilots
        self.dimensions = dimensions
        self.one_decoy = model.echoes(pilots * cis(np.random.default_rng(0).random((1, len(pilots)))))

    def noise_power(self, residuals: Array, coords: Array) -> Array:
        powers = np.empty(len(residuals))
        for frame, (residual, coord) in enumerate(zip(residuals, coords, strict=True)):
            matched = self.model.adjoint(residual[None], coord[None], np.ones((1, 1, 1)))[0]
            echo_energy = energy(self.one_decoy.echo(*coord[:, None]))[0]
            powers[frame] = power(self.pilots * matched).sum() / max(echo_energy, 1e-300)
        return powers


class _OverWindow(Decoys):
    """A fixed set of decoys, evenly spaced in each coordinate of the window."""

    def __init__(self, model: LinkModel, pilots: Array, box: Array) -> None:
        rng = np.random.default_rng(0)
        fractions = np.array([rng.permutation(np.linspace(0, 1, _SPREAD_DECOYS)) for _ in box.T])
        coords = box[0] + (box[1] - box[0]) * fractions.T
        symbols = pilots * cis(rng.random((_SPREAD_DECOYS, len(pilots))))
        echoes = model.echoes(symbols).echo(*coords.T)
        self.unit_echoes = echoes / np.sqrt(np.maximum(energy(echoes), 1e-300))[:, None]
        # Satterthwaite's rule for a mean of correlated powers.
        self.dimensions = _SPREAD_DECOYS**2 / max(float(power(gram(self.unit_echoes)).sum()), 1)

    def noise_power(self, residuals: Array, coords: Array) -> Array:
        return power(residuals @ self.unit_echoes.conj().T).mean(axis=1)


def decoys_for(search: LocalSearch, frame: SymbolSource | None) -> Decoys | None:
    """Return the decoys for `frame`, or None if the whole frame's residual serves as well."""
    model = search.model
    moments = None if frame is None else model.streams.moments(frame)
    if moments is None:
        return None
    pilots, data_power = moments
    if not pilots.any() or np.average(data_power, weights=power(pilots)) >= data_power.mean() / 2:
        return None  # there are no data, or they lie under the pilots too

    one_stream = power(pilots[: model.waveform.frame_size])
    pilot_count = one_stream.sum() ** 2 / (one_stream**2).sum()  # weak ones count for less
    if pilot_count > _MANY_PILOTS - 0.5:
        return _AtCandidate(model, pilots, pilot_count)
    decoys = _OverWindow(model, pilots, search.box)
    return decoys if decoys.dimensions >= _LEAST_DIMENSIONS else None
