"""One trial of each estimator before a study, so that a mistake shows at once."""

from typing import NamedTuple

import attrs

from estimators import UnsuitableLinkError
from scenarios._study.blocks import Block
from scenarios._study.trials import Job, pilots_of
from waveforms import Link, Target
from waveforms._core import checks, model_of


class DryRun(NamedTuple):
    """What the first trial showed.

    Attributes
    ----------
    job : Job
        The job without the estimators that do not suit its link.
    reasons : dict of str
        Why each of those does not suit, by its name.
    block : Block or None
        The job's whole first trial, if that is what was run.
    """

    job: Job
    reasons: dict[str, str]
    block: Block | None


def dry_run(job: Job) -> DryRun:
    """Run the first trial at the last SNR."""
    reasons = {}
    block = None
    for name, estimator in job.estimators.items():
        alone = attrs.evolve(job, estimators={name: estimator}, snr_db=job.snr_db[-1:])
        try:
            block = alone.run(0, 1)
        except UnsuitableLinkError as error:
            reasons[name] = str(error)
        except Exception as error:
            reason = None if isinstance(error, checks.SizeLimitError) else _skip_reason(alone)
            if reason is None:
                raise
            reasons[name] = f"{reason} {type(error).__name__}: {error}"
    if len(reasons) == len(job.estimators):  # still try the scores that need no estimator
        attrs.evolve(job, estimators={}, snr_db=job.snr_db[-1:]).run(0, 1)
    suitable = {name: estimator for name, estimator in job.estimators.items() if name not in reasons}
    ran_whole_trial = len(job.estimators) == len(job.snr_db) == 1
    return DryRun(attrs.evolve(job, estimators=suitable), reasons, block if ran_whole_trial else None)


def _skip_reason(job: Job) -> str | None:
    """Return why the job's one estimator may fail on this link although it is correct, or else None."""
    link = job.link
    if job.data == "unknown" and not pilots_of(link, job.source).any():
        return "The frame has no pilots, so the symbols that it is given are all zeros."
    if link.rx_array is None and link.tx_array is None:
        return None
    try:
        one_antenna = Link(job.assumed.waveform, job.assumed.channel, accelerating=link.accelerating)
        cell = job.cell[model_of(link).columns(model_of(one_antenna).names)]
        sampler = attrs.evolve(job.sampler, targets=_first_targets(job, model_of(one_antenna).names))
        attrs.evolve(job, link=one_antenna, assumed=one_antenna, sampler=sampler, cell=cell).run(0, 1)
    except Exception:
        return None
    return (
        "It runs with one antenna, but not with this link's arrays, where frames have an axis of elements "
        "or streams and an estimate needs an angle."
    )


def _first_targets(job: Job, names: tuple[str, ...]) -> list[Target]:
    """Return the targets of the job's first trial, with only the coordinates `names`."""
    draw = job.steady(0, 1)
    targets = []
    for place, gain in zip(draw.places[0], draw.gains[0], strict=True):
        by_name = dict(zip(model_of(job.link).names, place, strict=True))
        targets.append(Target(**{name: by_name[name] for name in names}, gain=gain))
    return targets
