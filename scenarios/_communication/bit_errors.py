"""Bit error rate with LMMSE detection, the channel being known or estimated from the frame's pilots."""

from collections.abc import Iterable, Mapping
from itertools import product

import attrs
import numpy as np

from estimators import Estimator, UnsuitableLinkError
from estimators._core import lmmse, places_of
from scenarios._communication.error_rates import BitErrorRates, BitErrorRow
from scenarios._communication.multipath import Multipath, faded_matrices, matrices
from scenarios._results.intervals import rate_interval
from scenarios._study.monte_carlo import MAX_TRIALS, named, snr_list
from scenarios._study.workers import check_workers, run_tasks
from waveforms import PSK, Allocation, Link, PilotFrame, SymbolSource
from waveforms._core import (
    Array,
    Constellation,
    batches,
    checks,
    complex_normal,
    model_of,
    power,
    progress_bar,
    source_for,
)

MAX_FRAME_SIZE = 2048
_LEAST_NOISE = 1e-12  # that the detector assumes: less would be lost in rounding, if H is singular

Symbols = Constellation | PilotFrame | Allocation


def bit_error_rate(
    links: Mapping[str, Link],
    paths: Multipath | None = None,
    *,
    snr_db: float | Iterable[float],
    trials: int,
    symbols: Symbols | Mapping[str, Symbols] | None = None,
    estimators: Mapping[str, Estimator] | None = None,
    seed: int = 0,
    workers: int = 1,
    progress: bool | None = None,
) -> BitErrorRates:
    """Uncoded, Gray-mapped bit error rate, by LMMSE over the whole frame once any pilots are taken out.

    Parameters
    ----------
    paths : the fading; None is white noise alone. The SNR is the mean over the fading, per sample and
        receive element, pilots included.
    trials : frames at each SNR. Links of one frame size get the same bits, paths and noise.
    symbols : `PSK` (QPSK by default), `QAM`, or a `PilotFrame` or `Allocation` of one of those; for all
        links, or by link name. Only data count as bits.
    estimators : by name. Beside the receiver that knows H, each gives one that builds H from the paths it
        finds in the same frame, and takes that as true. It is told the frame and N0, but not the data.
    seed, workers, progress : as for `MonteCarlo`.
    """
    links, levels = named("links", links, Link, "Link(waveform)"), snr_list("snr_db", snr_db)
    trials, seed = checks.integer("trials", trials, 2, MAX_TRIALS), checks.integer("seed", seed)
    finders = {} if estimators is None else named("estimators", estimators, Estimator, "PilotAidedML(window)")
    largest = max(max(model.size, model.sent_size) for model in map(model_of, links.values()))
    what = "A frame's size, times any elements or streams, for dense detection"
    checks.size_limit(what, largest, MAX_FRAME_SIZE, "use a smaller frame")
    if paths is not None:
        checks.instance("paths", paths, Multipath, "Multipath(delays=[0, 1e-6], max_doppler=1e3)")
        for link in links.values():
            paths._fastest(model_of(link))
    for name in symbols if isinstance(symbols, Mapping) else ():
        checks.choice("The link named in symbols", name, tuple(links))
    jobs = {}
    for name, link in links.items():
        own = symbols.get(name) if isinstance(symbols, Mapping) else symbols
        jobs[name] = _Job(link, _sent(link, own, name, bool(finders)), finders, paths, levels, seed)
        if finders:  # so that a pair that does not suit is refused before any long work
            attrs.evolve(jobs[name], levels=levels[:1]).count(slice(0, 1))
    blocks = list(product(links, batches(trials, largest**2, 2**18)))
    sums = {name: np.zeros((2, 1 + len(finders), len(levels)), np.int64) for name in links}
    finished = run_tasks(
        _Job.count, [(jobs[name], part) for name, part in blocks], check_workers(workers, None)
    )
    with progress_bar(progress, len(blocks)) as bar:
        for index, counts in finished:
            sums[blocks[index][0]] += [counts.sum(axis=2), (counts**2).sum(axis=2)]
            bar.update()
    rows = []
    for name, link in links.items():
        bits, labels = jobs[name].sent.bits, (name, link.waveform.label, link.channel.label)
        for (k, finder), (i, level) in product(enumerate([None, *finders]), enumerate(levels)):
            total, squares = sums[name][:, k, i].tolist()
            rate, low, high = _clustered_interval(total, squares, trials, bits)
            rows.append(BitErrorRow(*labels, level, trials * bits, total, rate, low, high, finder))
    return BitErrorRates(tuple(rows))


def _clustered_interval(total: int, squares: int, frames: int, bits: int) -> tuple[float, float, float]:
    """A fade spoils many bits at once, so count only as many independent bits as the frames' spread shows."""
    rate = total / (frames * bits)
    variance = (squares - total**2 / frames) / (frames - 1) / frames / bits**2
    independent = rate * (1 - rate) / variance if variance > 0 else frames
    return rate_interval(rate, min(max(independent, frames), frames * bits))


@attrs.frozen(eq=False)
class _Sent:
    """The flat frames of `source`: `pilots`, plus `points` times `amplitudes` at the places `used`."""

    source: SymbolSource
    points: Array
    pilots: Array
    used: Array
    amplitudes: Array

    @property
    def bits(self) -> int:
        return len(self.used) * (len(self.points).bit_length() - 1)


def _sent(link: Link, symbols: Symbols | None, name: str, estimating: bool) -> _Sent:
    symbols = PSK(4) if symbols is None else symbols
    data: SymbolSource = symbols
    while isinstance(data, PilotFrame | Allocation):
        data = data.source
    checks.instance("symbols", data, Constellation, "PSK(4) or QAM(16), alone or in a PilotFrame")
    source, waveform = source_for(link.waveform, symbols), link.waveform
    moments = source.moments((waveform.n_symbols, waveform.n_subcarriers))
    assert moments is not None and isinstance(data, Constellation)
    pilots, powers = (np.resize(each, model_of(link).sent_size) for each in moments)
    if not powers.any() or (estimating and not pilots.any()):
        raise ValueError(
            f"The symbols of links[{name!r}], {checks.show(symbols)}, hold no "
            f"{'pilots to estimate from' if powers.any() else 'data'}; pass a frame with both, such as "
            f"symbols={{{name!r}: PilotFrame.comb(waveform)}}."
        )
    return _Sent(source, data.points, pilots + 0j, np.flatnonzero(powers), np.sqrt(powers[powers > 0]))


@attrs.frozen(eq=False)
class _Job:
    """All the trials of one link."""

    link: Link
    sent: _Sent
    estimators: Mapping[str, Estimator]
    paths: Multipath | None
    levels: tuple[float, ...]
    seed: int

    def count(self, part: slice) -> Array:
        """Wrong bits in each frame of a block, shaped (known channel and estimators, SNRs, frames)."""
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(part.start,)))
        frames, model, sent = part.stop - part.start, model_of(self.link), self.sent
        true = faded_matrices(model, self.paths, rng, frames)
        labels = rng.integers(len(sent.points), size=(frames, model.sent_size))[:, sent.used]
        noise, carrying = complex_normal(rng, (frames, model.size)), true[..., sent.used] * sent.amplitudes
        echo, pilots = (carrying @ sent.points[labels][..., None])[..., 0], true @ sent.pilots
        counts, known = np.empty((1 + len(self.estimators), len(self.levels), frames), int), lmmse(carrying)
        ones = np.array([k.bit_count() for k in range(len(sent.points))])
        for i, level in enumerate(self.levels):
            heard, noise_power = echo + noise * 10 ** (-level / 20), max(10 ** (-level / 10), _LEAST_NOISE)
            softs = [known(heard, noise_power)]
            for name in self.estimators:
                found = self._estimated(name, heard + pilots, noise_power)
                detect = lmmse(found[..., sent.used] * sent.amplitudes)
                softs.append(detect(heard + pilots - found @ sent.pilots, noise_power))
            for k, soft in enumerate(softs):
                counts[k, i] = ones[power(soft[..., None] - sent.points).argmin(axis=-1) ^ labels].sum(axis=1)
        return counts

    def _estimated(self, name: str, received: Array, noise_power: float) -> Array:
        """H from the paths that an estimator finds. One that it does not find adds nothing."""
        model, frames = model_of(self.link), len(received)
        estimator = self.estimators[name].with_frame(self.sent.source).with_noise_power(noise_power)
        pilots = model.as_sent(np.tile(self.sent.pilots, (frames, 1)))
        estimate = estimator.estimate(self.link, model.as_received(received), pilots)
        if estimate.gain is None:
            raise UnsuitableLinkError(
                f"estimators[{name!r}] gives no gain, so no channel can be built from it; return "
                "Estimate(..., gain=...), or use PilotAidedML."
            )
        gains = np.reshape(estimate.gain, (frames, -1))
        places = places_of(estimate, model).reshape(*gains.shape, -1)
        found = np.isfinite(places).all(axis=-1) & np.isfinite(gains)
        positions = model.position(np.where(found[..., None], places, 0), f"estimators[{name!r}] gave ")
        return matrices(model, positions, np.where(found, gains, 0))
