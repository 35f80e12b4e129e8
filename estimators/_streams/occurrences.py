"""Locating a known signal in a recording of any length: shortlist, measure by ML, and accept or reject."""

import warnings
from bisect import bisect_left
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import fdtrc

from estimators._ml.maximum_likelihood import fit_targets
from estimators._search.search import Search
from estimators._search.uniqueness import warn_if_ambiguous
from estimators._streams.sliding import SlidingCorrelator
from waveforms import Link, SingleCarrier, Target
from waveforms._core import Array, SearchWindow, checks, cis, energy, model_of

Reader = Callable[[int, int], Array]

MIN_LENGTH = 16
MAX_DOPPLER_CELLS = 4096
_DEFAULT_CELLS = 8
_STRONG = 0.7
_FALSE_ALARM = 1e-3  # for the whole recording, in white noise
_GRID_LOSS = 0.6  # of the squared correlation, at half-sample and half-cell steps
_MAX_MOVES = 32
_CLUSTER = 16  # lags on each side that count as paths of one occurrence
_PARTS = 8
_UNEVEN = 1e-3  # the chance that a true weak match is rejected as uneven


class Match(NamedTuple):
    """`start` is in samples and `doppler` in hertz; `snr` is a power ratio."""

    start: float
    doppler: float
    gain: complex
    snr: float
    correlation: float
    converged: bool


class _Candidate(NamedTuple):
    lag: float
    doppler: float
    value: float
    background: float


class Locator:
    """Any samples are a frame of a single carrier, so the reference becomes the symbols of a `Link`."""

    def __init__(
        self, reference: Array, rate: float, max_doppler: float | None, threshold: float | None
    ) -> None:
        self.length, self.rate = (
            checks.integer("The length of the reference", len(reference), MIN_LENGTH),
            rate,
        )
        if not reference.any():
            raise ValueError("reference is all zeros; pass the signal that was sent.")
        self.level = np.abs(reference).max() * np.sqrt(
            energy(reference / np.abs(reference).max()) / self.length
        )
        self.cell = rate / self.length
        self.max_doppler = (
            _DEFAULT_CELLS * self.cell if max_doppler is None else checks.positive("max_doppler", max_doppler)
        )
        self.max_doppler = min(self.max_doppler, rate / 2)
        checks.size_limit(
            "max_doppler × the reference's duration",
            self.max_doppler / self.cell,
            MAX_DOPPLER_CELLS,
            "lower max_doppler",
        )
        self.threshold = None if threshold is None else checks.real("threshold", threshold, 0.01, 1)
        self.frame = reference / self.level
        self.link = Link(SingleCarrier(n_subcarriers=len(self.frame), sample_rate=rate))
        self.correlator = SlidingCorrelator(self.frame, self.max_doppler / rate)
        model, reach = model_of(self.link), min(self.max_doppler, 2 * _DEFAULT_CELLS * self.cell, 0.45 * rate)
        warn_if_ambiguous(Search(model, model.box(SearchWindow((0, 4 / rate), (-reach, reach)))), self.frame)

    def matches(self, read: Reader, total: int) -> Iterator[Match]:
        """The accepted matches in time order. `read(start, count)` gives silence outside the recording."""
        # The level that noise passes anywhere with the chance _FALSE_ALARM, in units of its mean; a
        # continuous search has about 20 times as many chances as it has cells.
        cells = (total - self.length + 2) * (2 * self.max_doppler / self.cell + 1)
        level = np.log(20 * cells / _FALSE_ALARM)
        least = -np.expm1(-level / (self.length - 1))
        floor = least if self.threshold is None else self.threshold**2
        spread = []
        for candidate in self._candidates(read, total, floor * _GRID_LOSS):
            clear = -np.expm1(-level / (self.length - 1) * max(1, candidate.background * self.length))
            needed = floor if self.threshold is not None else max(least, min(clear, _STRONG**2))
            if candidate.value < needed * _GRID_LOSS:
                continue
            match, echo, heard = self._measure(read, candidate)
            if match.correlation**2 < needed:
                continue
            if self.threshold is not None or match.correlation >= _STRONG:
                yield match
            elif _is_even(echo, heard):
                if _is_one_path(echo, heard):
                    yield match
                else:
                    spread.append(match.correlation)
        if spread:
            warnings.warn(
                f"Left out {len(spread)} further matches (correlation {min(spread):.2f} to "
                f"{max(spread):.2f}) that are spread over so many paths that none has half the power; a "
                "lower threshold lists the strongest path of each.",
                stacklevel=4,
            )

    def _candidates(self, read: Reader, total: int, floor: float) -> Iterator[_Candidate]:
        """The peaks that no higher one overlaps. Only those whose rivals are still unread are held back."""
        chunk, apart, last = self.correlator.chunk, self.length - 2, total - self.length + 1
        held: list[_Candidate] = []
        for start in range(-4, last + 1, chunk):
            peaks = self.correlator.peaks(read(start, chunk + self.length - 1), floor)
            inside = (peaks.lags + start >= -1) & (peaks.lags + start <= last)
            held += map(_Candidate._make, np.transpose([peaks.lags + start, *peaks[1:]])[inside].tolist())
            winners, horizon = (
                _strongest_apart(held, apart),
                start + chunk if start + chunk <= last else np.inf,
            )
            done = [each for each in winners if each.lag < horizon - 2 * apart]
            yield from done
            settled = max(horizon - 2 * apart, done[-1].lag + apart if done else -np.inf)
            held = [each for each in held if each.lag >= settled]

    def _measure(self, read: Reader, candidate: _Candidate) -> tuple[Match, Array, Array]:
        """The match, its echo, and the samples under it.

        Only the samples under the reference count, since those around it may be another signal's. So
        the cut follows the estimate until that lies within it, as it may not at first on a broad peak.
        """
        first, centre, times = round(candidate.lag), candidate.doppler * self.rate, np.arange(self.length)
        model = model_of(self.link)
        for moves_left in reversed(range(_MAX_MOVES)):
            heard = read(first, self.length) * cis(-centre / self.rate * times)
            low, high = max(-self.cell, -self.max_doppler - centre), min(self.cell, self.max_doppler - centre)
            window = SearchWindow((-1.5 / self.rate, 1.5 / self.rate), (low, high))
            search = Search(model, model.box(window))
            (batch,) = search.batches(heard[None], self.frame[None])
            positions, gains, converged = fit_targets(search, batch, 1)
            delay, doppler = model.place(positions[0, 0]).tolist()
            shift, gain = delay * self.rate, gains[0, 0]
            if not moves_left or (abs(shift) < 0.75 and abs(doppler) < 0.99 * self.cell):
                break
            first, centre = first + round(shift), centre + doppler
        scale = np.abs(heard).max()
        echo, heard = self.link.echo(self.frame, Target(shift / self.rate, doppler)), heard / scale
        noise = energy(heard - gain / scale * echo)
        match = Match(
            start=first + shift,
            doppler=centre + doppler,
            gain=complex(gain * cis((centre + doppler) * shift / self.rate) / self.level),
            snr=float(abs(gain / scale) ** 2 * (self.length - 2) / max(noise, 1e-30)),
            correlation=float(abs(np.vdot(echo, heard)) / np.sqrt(energy(echo) * energy(heard))),
            converged=bool(
                converged[0] and moves_left and min(doppler - low, high - doppler) > 1e-6 * self.cell
            ),
        )
        return match, echo, heard


def _strongest_apart(candidates: list[_Candidate], apart: float) -> list[_Candidate]:
    """From the highest down, those at least `apart` from all taken before; in time order."""
    taken: list[_Candidate] = []
    for each in sorted(candidates, key=lambda each: -each.value):
        k = bisect_left(taken, each)
        if all(abs(other.lag - each.lag) >= apart for other in taken[max(k - 1, 0) : k + 1]):
            taken.insert(k, each)
    return taken


def _is_even(echo: Array, heard: Array) -> bool:
    """Whether the gain is the same before and after each of several cuts, by F tests.

    A signal that merely shares a stretch with the reference, such as one training symbol of two, fails.
    """
    cuts = np.linspace(0, len(echo), _PARTS + 1).astype(int)[:-1]
    products, energies = np.add.reduceat(echo.conj() * heard, cuts), np.add.reduceat(np.abs(echo) ** 2, cuts)
    before, weight = products.cumsum()[:-1], energies.cumsum()[:-1]
    sides = (before, weight), (products.sum() - before, energies.sum() - weight)
    apart = np.sum([np.abs(product) ** 2 / np.maximum(size, 1e-9) for product, size in sides], axis=0).max()
    together, free = abs(products.sum()) ** 2 / energies.sum(), len(echo) - 2
    ratio = max(apart - together, 0) / max((energy(heard) - apart) / free, 1e-30)
    return bool(fdtrc(2, 2 * free, ratio) * (_PARTS - 1) > _UNEVEN)


def _is_one_path(echo: Array, heard: Array) -> bool:
    """Whether the match would be strong without the noise: its share of what the nearby lags explain."""
    reach = min(_CLUSTER, len(heard) // 8)
    paths = sliding_window_view(np.pad(echo, reach), len(heard))
    inner = np.array([[np.vdot(left, right) for right in paths] for left in paths])
    products = np.array([np.vdot(path, heard) for path in paths])
    explained = np.vdot(products, np.linalg.lstsq(inner, products, rcond=1e-9)[0]).real
    noise = (energy(heard) - explained) / (len(heard) - len(paths))
    return bool(
        abs(products[reach]) ** 2 / inner[reach, reach].real >= _STRONG**2 * (explained - 2 * reach * noise)
    )
