"""The score of communication: wrong bits, the channel being known or estimated from the frame's pilots."""

from collections.abc import Mapping
from itertools import product

import attrs
import numpy as np

from estimators import DataDetector, UnsuitableLinkError
from estimators._core import Paths, bit_errors, payload_of
from scenarios._results.intervals import clustered_interval
from scenarios._study.blocks import Field, Tally
from scenarios._study.trials import Cells, Job, Score, Trials
from waveforms._core import Array, model_of


@attrs.frozen
class BitErrors(Score):
    """Each of `detectors` with the true paths, and with unknown data also with each estimator's.

    Its array holds the sum of each frame's wrong bits and of their squares, shaped (2, channels, detectors,
    SNRs). It is NaN for an estimator that gives no gains.
    """

    detectors: Mapping[str, DataDetector]
    needs_estimators = False

    def _channels(self, job: Job) -> list[str | None]:
        return [None, *(job.estimators if job.data == "unknown" else ())]

    def fields(self, job: Job) -> dict[str, Field]:
        return {"bit_errors": Field((2, len(self._channels(job)), len(self.detectors), len(job.snr_db)))}

    def measure(self, job: Job, trials: Trials) -> dict[str, Array]:
        model, draw, payload = model_of(job.assumed), trials.draw, payload_of(job.link, job.source)
        if not draw.gains.size:
            raise ValueError("targets is empty, so no bits arrive; pass Target(0) for white noise alone.")
        labels, received = payload.labels(trials.symbols), list(map(trials.reception.received, trials.levels))
        sums = np.zeros(self.fields(job)["bit_errors"].sized(0))
        for c, name in enumerate(self._channels(job)):
            if name is None:  # the same paths at every SNR
                beliefs = [(slice(None), model.units.to_working(job.measured(draw.places)), draw.gains)]
            elif all(each.gains is not None for each in trials.found[name]):
                beliefs = [(slice(s, s + 1), *each.paths(model)) for s, each in enumerate(trials.found[name])]
            elif job.scores == [self]:
                raise UnsuitableLinkError(f"estimators[{name!r}] {_NO_GAIN}")
            else:
                beliefs, sums[:, c] = [], np.nan
            for levels, coords, gains in beliefs:
                observed = np.array(received[levels]), trials.levels[levels] ** 2
                wrong = bit_errors(
                    list(self.detectors.values()), payload, model, Paths(coords, gains), *observed, labels
                )
                sums[:, c, :, levels] = wrong.sum(axis=2), (wrong**2).sum(axis=2)
        return {"bit_errors": sums}

    def report(self, job: Job, tally: Tally) -> tuple[list[Cells], list[str]]:
        bits, sums, rows, notes = payload_of(job.link, job.source).bits, tally["bit_errors"], [], []
        for c, name in enumerate(self._channels(job)):
            if np.isnan(sums[:, c]).any():
                notes.append(f"{name} has no bit errors, since it {_NO_GAIN}")
                continue
            for (d, detector), (s, snr_db) in product(enumerate(self.detectors), enumerate(job.snr_db)):
                total, squares = sums[:, c, d, s].tolist()
                rate, low, high = clustered_interval(total, squares, tally.trials, bits)
                rows.append(
                    {"estimator": name, "detector": detector, "snr_db": snr_db, "failures": 0}
                    | {"bits": tally.trials * bits, "bit_errors": int(total), "bit_error_rate": rate}
                    | {"bit_error_low": low, "bit_error_high": high}
                )
        return rows, notes


_NO_GAIN = (
    "gives no gain, so no channel can be built from it; return Estimate(..., gain=...), or use PilotAidedML."
)
