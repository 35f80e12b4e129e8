"""Choosing C for a wanted accuracy."""

from math import ceil, log10

import attrs

from bounds._crb.bound import crb
from waveforms import AFDM, Channel, Link, Target, Waveform
from waveforms._core import SPEED_OF_LIGHT, checks, model_of, quantity


@attrs.frozen
class WrapChoice:
    """What `smallest_wraps` returns. `print` gives the advice in words.

    Attributes
    ----------
    n_wraps : the smallest C that meets the accuracy, or None.
    waveform, delay_std : the AFDM with that C, or else with the best C, and its root CRB.
    snr_db, sample_rate : either of these would give that waveform just the accuracy asked for. The
        sample rate is for the same N, the same SNR a sample, and the target in the same bins.
    """

    n_wraps: int | None
    waveform: AFDM
    delay_std: float
    snr_db: float
    sample_rate: float
    advice: str

    def __str__(self) -> str:
        return self.advice


def smallest_wraps(
    waveform: Waveform,
    channel: Channel,
    target: Target,
    *,
    snr_db: float,
    delay_std: float | None = None,
    range_std: float | None = None,
    max_doppler: float | None = None,
    max_delay: float | None = None,
) -> WrapChoice:
    """The smallest whole C whose averaged root CRB in `channel`, gain unknown, meets one accuracy.

    Only full-diversity C are tried: 2α + 1 ≤ C ≤ N/(l + 1), for Dopplers up to α subcarrier spacings
    and delays up to l samples. Each is judged by the generic bound, so any channel will do.

    Parameters
    ----------
    waveform : gives the grid; its own chirp, if any, is ignored.
    delay_std, range_std : the accuracy wanted, in seconds or in metres.
    max_doppler, max_delay : in hertz and seconds; by default the target's Doppler, and the prefix.
    """
    if (delay_std is None) == (range_std is None):
        raise ValueError(f"delay_std={delay_std} and range_std={range_std}; pass exactly one of them.")
    wanted = (
        checks.positive("delay_std", delay_std)
        if range_std is None
        else 2 * checks.positive("range_std", range_std) / SPEED_OF_LIGHT
    )
    checks.instance("target", target, Target, "Target(delay=68e-9)")
    snr_db, stds = checks.real("snr_db", snr_db), dict[AFDM, float]()
    for afdm in _candidates(
        waveform, channel, abs(target.doppler) if max_doppler is None else max_doppler, max_delay
    ):
        stds[afdm] = float(crb(Link(afdm, channel), target, snr_db=snr_db).delay_std)
        if stds[afdm] <= wanted:
            break
    least, most = min(stds.values()), max(stds.values())
    met, flat = least <= wanted, most < 1.01 * least
    best = next(each for each, std in stds.items() if std == least or (flat and not met))
    std, wraps = stds[best], round(best.n_wraps)
    snr_needed, rate_needed = snr_db + 20 * log10(std / wanted), best.sample_rate * std / wanted
    advice = f"C = {wraps} gives {quantity(std, 's')} at {snr_db:g} dB in the {channel.label} channel."
    if not met:
        why = (
            "the bound does not depend on C"
            if flat and len(stds) > 1
            else "none with full diversity does better"
        )
        advice = (
            f"No C reaches {quantity(wanted, 's')}: {why}. {advice} It would take an SNR of "
            f"{snr_needed:.1f} dB, or a bandwidth of {quantity(rate_needed, 'Hz')} at the same SNR a sample."
        )
    return WrapChoice(wraps if met else None, best, std, snr_needed, rate_needed, advice)


def _candidates(
    waveform: Waveform, channel: Channel, max_doppler: float, max_delay: float | None
) -> list[AFDM]:
    """The full-diversity AFDMs that the channel can carry, by rising C."""
    model = model_of(Link(waveform))
    checks.instance("channel", channel, Channel, "BandLimitedChannel()")
    grid = {field.name: getattr(waveform, field.name) for field in attrs.fields(Waveform)}
    seconds = (
        waveform.prefix_length / waveform.sample_rate
        if max_delay is None
        else checks.real("max_delay", max_delay, 0)
    )
    taps = ceil(model.coordinates[0].checked(checks.array("max_delay", seconds), "max_delay") - 1e-9)
    lowest = round(AFDM.from_max_doppler(max_doppler, **grid).n_wraps)
    found, reason = [], f"it needs {lowest} ≤ C ≤ {waveform.n_subcarriers // (taps + 1)}"
    for wraps in range(lowest, waveform.n_subcarriers // (taps + 1) + 1):
        try:
            afdm = AFDM.from_wraps(wraps, **grid)
            channel.validate(afdm)
            found.append(afdm)
        except ValueError as error:
            reason = str(error).rstrip(".")
    if not found:
        raise ValueError(
            f"No C gives full diversity for max_doppler={max_doppler:g} Hz and max_delay={seconds:g} s "
            f"({reason}); lower either, or raise n_subcarriers."
        )
    return found
