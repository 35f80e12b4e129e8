"""Choosing the number of wraps C for a wanted accuracy.

In the paper's channel a larger C lowers the bound on delay. The closed forms hold only there, and only for a
large C. So the candidates are tried in rising order against the generic bound, which holds in any channel.
"""

from math import ceil, log10

import attrs

from bounds._crb.bound import crb
from waveforms import AFDM, Channel, Link, Target, Waveform
from waveforms._core import SPEED_OF_LIGHT, checks, model_of, quantity

_FLAT = 1.01  # root bounds that all lie within this ratio count as independent of C


@attrs.frozen
class WrapChoice:
    """The number of wraps that `smallest_wraps` chooses. `print` gives the advice in words.

    Attributes
    ----------
    n_wraps : int or None
        The smallest C that meets the accuracy, or None if none does.
    waveform : AFDM
        The waveform with that C, or else with the best C.
    delay_std : float
        That waveform's root CRB on delay, in seconds.
    snr_db : float
        The SNR per sample at which that waveform has just the accuracy asked for.
    sample_rate : float
        The sample rate in hertz that would do so instead, for the same N, the same SNR per sample, and the
        target in the same bins.
    advice : str
        The result in words.

    Examples
    --------
    >>> from waveforms import OFDM, ChirpChannel
    >>> grid = OFDM(n_subcarriers=32, sample_rate=1e6, prefix_length=2)
    >>> choice = smallest_wraps(grid, ChirpChannel.lyu_shi(), Target(1.3e-6), snr_db=15, range_std=0.6)
    >>> print(choice)
    C = 4 gives 3.583 ns at 15 dB in the Lyu-Shi chirp channel.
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
    """Find the smallest whole number of wraps C with which AFDM measures delay accurately enough.

    Only the C with full diversity are tried: 2α + 1 ≤ C ≤ N/(l + 1), for Dopplers up to α subcarrier spacings
    and delays up to l samples. Each is judged by `bounds.crb`, averaged over symbols with the gain unknown.

    Parameters
    ----------
    waveform : Waveform
        It gives the grid. Its own chirp, if any, is ignored.
    channel : Channel
        Any channel that can carry AFDM.
    target : Target
        The target at which the bound is taken.
    snr_db : float
        The SNR per sample.
    delay_std, range_std : float, optional
        The accuracy wanted, in seconds or in metres. Pass exactly one of them.
    max_doppler : float, optional
        The largest Doppler shift, in hertz. By default it is the target's.
    max_delay : float, optional
        The largest delay, in seconds. By default it is the prefix's duration.

    Returns
    -------
    WrapChoice
        The choice. If no C is enough, it gives the SNR or the bandwidth that would be.

    Examples
    --------
    >>> from waveforms import OFDM, ChirpChannel
    >>> grid = OFDM(n_subcarriers=32, sample_rate=1e6, prefix_length=2)
    >>> smallest_wraps(grid, ChirpChannel.lyu_shi(), Target(1.3e-6), snr_db=15, delay_std=4e-9).n_wraps
    4
    """
    if (delay_std is None) == (range_std is None):
        raise ValueError(f"delay_std={delay_std} and range_std={range_std}; pass exactly one of them.")
    if range_std is None:
        wanted = checks.positive("delay_std", delay_std)
    else:
        wanted = 2 * checks.positive("range_std", range_std) / SPEED_OF_LIGHT
    checks.instance("target", target, Target, "Target(delay=68e-9)")
    snr_db = checks.real("snr_db", snr_db)
    if max_doppler is None:
        max_doppler = abs(target.doppler)

    stds: dict[AFDM, float] = {}
    for afdm in _candidates(waveform, channel, max_doppler, max_delay):
        stds[afdm] = float(crb(Link(afdm, channel), target, snr_db=snr_db).delay_std)
        if stds[afdm] <= wanted:
            break
    best = min(stds, key=lambda afdm: stds[afdm])
    met = stds[best] <= wanted
    flat = max(stds.values()) < _FLAT * stds[best]
    if flat and not met:
        best = next(iter(stds))  # no C is really better than the smallest

    std = stds[best]
    wraps = round(best.n_wraps)
    snr_needed = snr_db + 20 * log10(std / wanted)
    rate_needed = best.sample_rate * std / wanted
    advice = f"C = {wraps} gives {quantity(std, 's')} at {snr_db:g} dB in the {channel.label} channel."
    if not met:
        reason = "none with full diversity does better"
        if flat and len(stds) > 1:
            reason = "the bound does not depend on C"
        advice = (
            f"No C reaches {quantity(wanted, 's')}: {reason}. {advice} It would take an SNR of "
            f"{snr_needed:.1f} dB, or a bandwidth of {quantity(rate_needed, 'Hz')} at the same SNR per "
            "sample."
        )
    return WrapChoice(wraps if met else None, best, std, snr_needed, rate_needed, advice)


def _candidates(
    waveform: Waveform, channel: Channel, max_doppler: float, max_delay: float | None
) -> list[AFDM]:
    """Return the AFDMs with full diversity that the channel can carry, by rising C."""
    delay_coordinate = model_of(Link(waveform)).coordinates[0]
    checks.instance("channel", channel, Channel, "BandLimitedChannel()")
    grid = {field.name: getattr(waveform, field.name) for field in attrs.fields(Waveform)}
    if max_delay is None:
        max_delay = waveform.prefix_length / waveform.sample_rate
    else:
        max_delay = checks.real("max_delay", max_delay, 0)
    delay_samples = ceil(delay_coordinate.checked(checks.array("max_delay", max_delay), "max_delay") - 1e-9)
    lowest = round(AFDM.from_max_doppler(max_doppler, **grid).n_wraps)
    highest = waveform.n_subcarriers // (delay_samples + 1)
    candidates = []
    reason = f"it needs {lowest} ≤ C ≤ {highest}"
    for wraps in range(lowest, highest + 1):
        try:
            afdm = AFDM.from_wraps(wraps, **grid)
            channel.validate(afdm)
            candidates.append(afdm)
        except ValueError as error:
            reason = str(error).rstrip(".")
    if not candidates:
        raise ValueError(
            f"No C gives full diversity for max_doppler={max_doppler:g} Hz and max_delay={max_delay:g} s "
            f"({reason}); lower either, or raise n_subcarriers."
        )
    return candidates
