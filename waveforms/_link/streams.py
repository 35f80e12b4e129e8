"""What a source of symbols sends on each of a link's streams."""

import attrs
import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array, cis
from waveforms._modulation.waveform import Waveform, source_for
from waveforms._subclasses import built_in
from waveforms._symbols.probe import moments_of
from waveforms._symbols.schedules import Schedule
from waveforms._symbols.sources import FixedFrame, Source, SymbolSource


@attrs.frozen
class Streams:
    """The `count` streams of a link. In a flat frame they lie end to end."""

    waveform: Waveform
    count: int

    def source(self, source: Source | None) -> SymbolSource:
        """Return `source`, or the waveform's default, as this link sends it.

        A default without data, such as a chirp's, would make several streams one beam. So stream s of S
        advances by s/S of a cycle per symbol (Doppler division), or per sample if the symbols are too few.
        """
        chosen = source_for(self.waveform, source)
        if self.count == 1 or not (source is None or isinstance(chosen, Schedule)):
            return chosen
        moments = moments_of(chosen, self._grid_shape)
        if moments is None or np.any(moments[1]):
            return chosen
        pilots = moments[0]
        if isinstance(chosen, Schedule):
            return FixedFrame(chosen._on_streams(self.waveform, pilots.reshape(1, -1), self.count)[0])
        symbol_index, sample_index = np.indices(self._grid_shape)
        steps = symbol_index if self.waveform.n_symbols >= self.count else sample_index
        phases = cis(np.arange(self.count)[:, None, None] * steps / self.count)
        return FixedFrame((pilots * phases).reshape(self.count, -1))

    def draw(
        self, rng: np.random.Generator, n_frames: int, source: Source | None, by_stream: bool = False
    ) -> Array:
        """Return flat frames (n_frames, sent_size), with each stream drawn on its own.

        `by_stream` draws one stream after another, so that the first has what a single antenna would send.
        """
        sources = self._sources(source)
        first = sources[0]
        n_frames = checks.integer("n_frames", n_frames, 1)
        if isinstance(first, Schedule) and self.count > 1:
            frames = self.waveform.random_symbols(rng, n_frames, first)
            return first._on_streams(self.waveform, frames, self.count).reshape(n_frames, -1)
        if any(other is not first for other in sources):
            return np.hstack([self.waveform.random_symbols(rng, n_frames, stream) for stream in sources])
        frames = self.waveform.random_symbols(rng, n_frames * self.count, first)
        if by_stream:
            frames = frames.reshape(self.count, n_frames, -1).swapaxes(0, 1)
        return frames.reshape(n_frames, -1)

    def moments(self, source: Source | None) -> tuple[Array, Array] | None:
        """Return the mean and the variance of each symbol of a flat frame.

        The result is None if `source` does not state them, or if its streams are correlated.
        """
        means = []
        variances = []
        for stream in self._sources(source):
            stated = moments_of(stream, self._grid_shape)
            if stated is None or (isinstance(stream, Schedule) and self.count > 1):
                return None
            name = f"{type(stream).__name__}.moments"
            means.append(np.broadcast_to(checks.array(name, stated[0], complex), self._grid_shape))
            variances.append(np.broadcast_to(checks.array(name, stated[1]), self._grid_shape))
            smallest = variances[-1].min()
            if smallest < 0:
                raise ValueError(f"{name} gives a variance of {smallest:g}; return powers of 0 or more.")
        return np.ravel(means), np.ravel(variances)

    def has_random_data(self, source: Source | None) -> bool:
        """Return whether the frames of `source` may differ. They may if it states no `moments`."""
        moments = self.moments(source)
        return moments is None or bool(moments[1].any())

    def independent_symbols(self, source: Source | None) -> float:
        """Return over how many independent symbols of equal power one stream of a frame averages.

        It is 1 for a user's source, whose frames may differ as a whole even if its symbols are uncorrelated.
        """
        moments = self.moments(source) if all(map(built_in, self._sources(source))) else None
        if moments is None or not moments[1].any():
            return 1.0
        variance = moments[1] / moments[1].max()
        return float(variance.sum() ** 2 / (variance**2).sum() / self.count)

    @property
    def _grid_shape(self) -> tuple[int, int]:
        return self.waveform.n_symbols, self.waveform.n_subcarriers

    def _sources(self, source: Source | None) -> list[SymbolSource]:
        """Return the source of each stream."""
        chosen = self.source(source)
        if type(chosen) is FixedFrame:
            return chosen.by_stream(self.count, self.waveform.frame_size)
        return [chosen] * self.count
