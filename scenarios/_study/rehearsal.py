"""One trial of each estimator before a study, so that a mistake shows at once."""

from typing import NamedTuple

import attrs

from estimators import UnsuitableLinkError
from scenarios._study.blocks import Block
from scenarios._study.trials import Job
from waveforms import Link
from waveforms._core import checks


class Rehearsal(NamedTuple):
    """The `job` less the estimators that do not suit its link, and the `reasons` for those, by name.

    `block` is the job's whole first trial, if that is what was run.
    """

    job: Job
    reasons: dict[str, str]
    block: Block | None


def rehearse(job: Job) -> Rehearsal:
    """Run the first trial at the last SNR."""
    reasons, block = {}, None
    for name, estimator in job.estimators.items():
        alone = attrs.evolve(job, estimators={name: estimator}, snr_db=job.snr_db[-1:])
        try:
            block = alone.run(0, 1)
        except UnsuitableLinkError as error:
            reasons[name] = str(error)
        except Exception as error:
            if isinstance(error, checks.SizeLimitError) or not _runs_without_arrays(alone):
                raise
            reasons[name] = (
                "It runs with one antenna, but not with this link's arrays, where frames have an axis of "
                f"elements or streams and an estimate needs an angle. {type(error).__name__}: {error}"
            )
    kept = {name: each for name, each in job.estimators.items() if name not in reasons}
    whole = len(job.estimators) == len(job.snr_db) == 1
    return Rehearsal(attrs.evolve(job, estimators=kept), reasons, block if whole else None)


def _runs_without_arrays(job: Job) -> bool:
    if job.link.rx_array is None and job.link.tx_array is None:
        return False
    try:
        attrs.evolve(job, link=Link(job.link.waveform, job.link.channel)).run(0, 1)
    except Exception:
        return False
    return True
