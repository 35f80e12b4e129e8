"""One trial of each estimator before a study, so that a mistake shows at once."""

from typing import NamedTuple

import attrs
import numpy as np

from estimators import UnsuitableLinkError
from scenarios._study.blocks import Block
from scenarios._study.trials import Job, pilots_of
from waveforms import Link
from waveforms._core import checks


class DryRun(NamedTuple):
    """The `job` less the estimators that do not suit its link, and the `reasons` for those, by name.

    `block` is the job's whole first trial, if that is what was run.
    """

    job: Job
    reasons: dict[str, str]
    block: Block | None


def dry_run(job: Job) -> DryRun:
    """Run the first trial at the last SNR."""
    reasons, block = {}, None
    for name, estimator in job.estimators.items():
        alone = attrs.evolve(job, estimators={name: estimator}, snr_db=job.snr_db[-1:])
        try:
            block = alone.run(0, 1)
        except UnsuitableLinkError as error:
            reasons[name] = str(error)
        except Exception as error:
            if isinstance(error, checks.SizeLimitError) or (reason := _skip_reason(alone)) is None:
                raise
            reasons[name] = f"{reason} {type(error).__name__}: {error}"
    if len(reasons) == len(job.estimators):  # whatever is scored without an estimator
        attrs.evolve(job, estimators={}, snr_db=job.snr_db[-1:]).run(0, 1)
    kept = {name: each for name, each in job.estimators.items() if name not in reasons}
    whole = len(job.estimators) == len(job.snr_db) == 1
    return DryRun(attrs.evolve(job, estimators=kept), reasons, block if whole else None)


def _skip_reason(job: Job) -> str | None:
    """Why the job's one estimator may fail on this link, and be sound all the same."""
    link = job.link
    if job.data == "unknown" and not pilots_of(link, job.source).any():
        return "The frame has no pilots, so the symbols that it is given are all zeros."
    if link.rx_array is None and link.tx_array is None:
        return None
    try:
        plain = Link(job.assumed.waveform, job.assumed.channel, accelerating=link.accelerating)
        attrs.evolve(job, link=plain, assumed=plain, cell=np.delete(job.cell, 2)).run(0, 1)
    except Exception:
        return None
    return (
        "It runs with one antenna, but not with this link's arrays, where frames have an axis of elements "
        "or streams and an estimate needs an angle."
    )
