"""The score of communication: bit errors, with the channel known or estimated from the frame's pilots."""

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

_NO_GAIN = (
    "gives no gain, so no channel can be built from it; return Estimate(..., gain=...), or use PilotAidedML."
)


@attrs.frozen
class BitErrors(Score):
    """The bit errors of each of `detectors`, with the true paths and, for unknown data, each estimator's.

    Its array is shaped (2, channels, detectors, SNRs). It holds the sum over the frames of their numbers of
    bit errors, and the sum of the squares of those. It is NaN for an estimator that gives no gains.
    """

    detectors: Mapping[str, DataDetector]
    needs_estimators = False

    def _channels(self, job: Job) -> list[str | None]:
        """List where the detectors' channels come from: None for the true one, or an estimator's name."""
        if job.data == "unknown":
            return [None, *job.estimators]
        return [None]

    def fields(self, job: Job) -> dict[str, Field]:
        return {"bit_errors": Field((2, len(self._channels(job)), len(self.detectors), len(job.snr_db)))}

    def measure(self, job: Job, trials: Trials) -> dict[str, Array]:
        model = model_of(job.assumed)
        payload = payload_of(job.link, job.source)
        if not trials.draw.gains.size:
            raise ValueError("targets is empty, so no bits arrive; pass Target(0) for white noise alone.")
        detectors = list(self.detectors.values())
        labels = payload.labels(trials.symbols)
        received_by_snr = [trials.reception.received(level) for level in trials.levels]
        sums = np.zeros(self.fields(job)["bit_errors"].sized(0))
        for channel, name in enumerate(self._channels(job)):
            paths_by_snrs = _believed_paths(job, trials, name)
            if paths_by_snrs is None:
                if job.scores == [self]:
                    raise UnsuitableLinkError(f"estimators[{name!r}] {_NO_GAIN}")
                sums[:, channel] = np.nan
                continue
            for snrs, paths in paths_by_snrs:
                received = np.array(received_by_snr[snrs])
                noise_powers = trials.levels[snrs] ** 2
                counts = bit_errors(detectors, payload, model, paths, received, noise_powers, labels)
                sums[0, channel, :, snrs] = counts.sum(axis=2)
                sums[1, channel, :, snrs] = (counts**2).sum(axis=2)
        return {"bit_errors": sums}

    def report(self, job: Job, tally: Tally) -> tuple[list[Cells], list[str]]:
        bits_per_frame = payload_of(job.link, job.source).bits
        sums = tally["bit_errors"]
        rows = []
        notes = []
        for channel, name in enumerate(self._channels(job)):
            if np.isnan(sums[:, channel]).any():
                notes.append(f"{name} has no bit errors, since it {_NO_GAIN}")
                continue
            for (d, detector), (s, snr_db) in product(enumerate(self.detectors), enumerate(job.snr_db)):
                total, squares = sums[:, channel, d, s].tolist()
                rate, low, high = clustered_interval(total, squares, tally.trials, bits_per_frame)
                rows.append(
                    {
                        "estimator": name,
                        "detector": detector,
                        "snr_db": snr_db,
                        "failures": 0,
                        "bits": tally.trials * bits_per_frame,
                        "bit_errors": int(total),
                        "bit_error_rate": rate,
                        "bit_error_low": low,
                        "bit_error_high": high,
                    }
                )
        return rows, notes


def _believed_paths(job: Job, trials: Trials, name: str | None) -> list[tuple[slice, Paths]] | None:
    """Return the paths that the detectors are given, each with the slice of the SNRs that they are for.

    They are those of the estimator called `name`, or the true ones if that is None. The result is None if
    the estimator gives no gains.
    """
    model = model_of(job.assumed)
    if name is None:
        coords = model.units.to_working(job.measured(trials.draw.places))
        return [(slice(None), Paths(coords, trials.draw.gains))]
    by_snr = trials.estimates[name]
    if any(estimates.gains is None for estimates in by_snr):
        return None
    return [(slice(s, s + 1), Paths(*estimates.paths(model))) for s, estimates in enumerate(by_snr)]
