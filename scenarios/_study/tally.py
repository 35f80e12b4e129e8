"""The blocks of one link, gathered in any order."""

import numpy as np

from scenarios._study.blocks import Block, Span
from scenarios._study.trials import MAX_NOTES, Job
from waveforms._core import Array

_PER_TRIAL = ("errors", "hit", "converged", "false_alarm")


class Tally:
    """The arrays of `Block` over all trials. Its sums are added up in order of trial, so that the order
    in which the blocks arrive changes no bit."""

    def __init__(self, job: Job, spans: list[Span]) -> None:
        self.job, self.spans, self.trials = job, spans, sum(span.trials for span in spans)
        places = job.targets(0, 1).places.shape[1:]
        shape = (len(job.estimators), len(job.snr_db), self.trials)
        self.errors, self.hit = np.empty((*shape, *places)), np.empty((*shape, places[0]), bool)
        self.converged, self.false_alarm = np.empty(shape, bool), np.empty(shape, bool)
        self.variances = np.empty((len(job.knowns), self.trials, *places))
        self.slots, self.detecting = np.zeros(shape[0], int), np.zeros(shape[0], bool)
        self._edges, self._channel_errors = dict[int, Array](), dict[int, Array]()
        self._notes = dict[int, tuple[str, ...]]()

    def add(self, start: int, block: Block) -> None:
        if block.hit.shape[3] != self.hit.shape[3]:
            raise ValueError("targets changed its number of targets; return the same number in every trial.")
        span = slice(start, start + block.hit.shape[2])
        for name in _PER_TRIAL:
            getattr(self, name)[:, :, span] = getattr(block, name)
        self.variances[:, span] = block.variances
        self.slots, self.detecting = np.maximum(self.slots, block.slots), self.detecting | block.detecting
        self._edges[start], self._channel_errors[start] = block.edges, block.channel_errors
        self._notes[start] = block.notes

    def _mean(self, sums: dict[int, Array]) -> Array:
        return np.sum([sums[span.start] for span in self.spans], axis=0) / self.trials

    @property
    def edge_rates(self) -> Array:
        """Shaped (estimator, SNR, K, D); NaN where they are not known."""
        return self._mean(self._edges)

    @property
    def channel_nmse(self) -> Array:
        """Shaped (estimator, SNR); NaN where it does not apply."""
        return self._mean(self._channel_errors)

    @property
    def warnings(self) -> list[str]:
        """The first distinct warnings that the estimators gave."""
        return list(dict.fromkeys(note for span in self.spans for note in self._notes[span.start]))[
            :MAX_NOTES
        ]
