"""One row of Monte Carlo results, and access to the columns of any kind of row."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import attrs

from waveforms._core import Array


@attrs.frozen(kw_only=True)
class Row:
    """The results for one parameter of one target, or the bit errors of one data detector.

    A row belongs to one link, estimator and SNR. None means that a column does not apply. Errors and bounds
    are standard deviations in `unit`. The columns `*_low` and `*_high` are the ends of a 95% confidence
    interval.

    Attributes
    ----------
    setting : mapping
        The swept values, by name.
    link, estimator : str
        The names that the study gave them. A row of bit errors has no estimator if the channel is known.
    waveform, channel : str
        The labels of the link's waveform and channel model.
    snr_db : float
        The SNR per sample, in dB.
    target : int or None
        The index of the target. It is None for noise alone and for bit errors.
    parameter, unit : str or None
        A coordinate of the link, such as "delay" or "elevation", and its SI unit. A parameter that the
        estimator's window fixes has no bounds.
    trials : int
        The number of frames that were simulated.
    failures : int
        The trials that did not converge or gave no finite estimate. They stay in `rmse`, which is infinite if
        any estimate is not finite.
    rmse, rmse_low, rmse_high, bias : float or None
        The root mean square error, its interval, and the mean error.
    outlier_rate : float or None
        The fraction of trials with an error of more than one resolution cell, in any parameter.
    inlier_rmse : float or None
        The RMSE of the other trials.
    frame_crb : float or None
        The root of the mean per-frame Cramér-Rao bound (CRB), which an efficient estimator attains.
    averaged_crb : float or None
        The root CRB from the Fisher information averaged over the symbols. It is None in clutter.
    unknown_data_crb : float or None
        If the study's data are unknown, the root CRB of a receiver that knows only the pilots. The other two
        CRBs still assume known data.
    ratio : float or None
        The RMSE divided by `frame_crb`, or by `unknown_data_crb` if the data are unknown.
    normalised_rmse : float or None
        The root of the mean of error²/(the CRB of that trial), with the same kind of bound as `ratio`. It is
        1 for an efficient estimator, however much the scene varies.
    ziv_zakai, threshold_snr_db : float or None
        The root Ziv-Zakai bound and the threshold SNR that it predicts, for one target from `UniformTargets`.
    detection_rate, detection_low, detection_high : float or None
        For a detector, the fraction of trials with a detection within one cell of the target. The error
        columns then cover only those trials.
    false_alarm_rate, false_alarm_low, false_alarm_high : float or None
        For a detector, the fraction of trials with any other detection.
    edge_rate : float or None
        The fraction of trials whose estimate of this parameter lay on the edge of the search window.
    channel_nmse : float or None
        With unknown data, the mean of ‖Ĥ − H‖²/‖H‖², where Ĥ is built from all the estimates.
    carrier : float or None
        The link's carrier frequency in hertz, if it has one.
    wave_speed : float or None
        The link's propagation speed in metres per second. None means the speed of light.
    frame_size : int or None
        The number of symbols per frame and antenna, M·N. The SNR per frame is M·N times the SNR per sample.
    data : str or None
        Whether the estimator knew the data: "known" or "unknown".
    detector : str or None
        In a row of bit errors, the name of the data detector.
    bits, bit_errors : int or None
        The numbers of bits received and of wrong bits.
    bit_error_rate, bit_error_low, bit_error_high : float or None
        The bit error rate. Its interval allows for errors that come in bursts.
    missed : int or None
        For a maximum-likelihood estimator, the trials in which the search failed: under the estimator's own
        model, the true parameters fit better than the estimate.
    mismatched : bool or None
        True if the link has impairments, or is not the one that the estimator assumes. The bounds above are
        then those of ideal hardware and of a receiver that knows the link.
    misspecified_rmse, error_floor : float or None
        In a mismatched row, the misspecified bound, and the part of it that remains at infinite SNR.
    errors : ndarray or None
        The estimate minus the true value in each trial. Files do not hold it.
    normalised_errors : ndarray or None
        With unknown data, each error divided by the root CRB of its trial. Files do not hold it.

    Examples
    --------
    >>> from waveforms import OFDM, Link, Target
    >>> from estimators import MatchedFilter, SearchWindow
    >>> from scenarios import MonteCarlo
    >>> study = MonteCarlo(
    ...     links={"OFDM": Link(OFDM(n_subcarriers=16, sample_rate=16e3, prefix_length=4))},
    ...     estimators={"grid": MatchedFilter(SearchWindow((0, 2e-4), (-500, 500)))},
    ...     targets=Target(1e-4), snr_db=10, trials=2,
    ... )
    >>> row = study.run().rows[0]
    >>> row.link, row.parameter, row.unit, row.trials
    ('OFDM', 'delay', 's', 2)
    """

    setting: Mapping[str, Any]
    link: str
    waveform: str
    channel: str
    estimator: str | None
    snr_db: float
    target: int | None = None
    parameter: str | None = None
    unit: str | None = None
    trials: int
    failures: int
    rmse: float | None = None
    rmse_low: float | None = None
    rmse_high: float | None = None
    bias: float | None = None
    outlier_rate: float | None = None
    inlier_rmse: float | None = None
    frame_crb: float | None = None
    averaged_crb: float | None = None
    ratio: float | None = None
    ziv_zakai: float | None = None
    threshold_snr_db: float | None = None
    detection_rate: float | None = None
    detection_low: float | None = None
    detection_high: float | None = None
    false_alarm_rate: float | None = None
    false_alarm_low: float | None = None
    false_alarm_high: float | None = None
    normalised_rmse: float | None = None
    edge_rate: float | None = None
    unknown_data_crb: float | None = None
    channel_nmse: float | None = None
    carrier: float | None = None
    frame_size: int | None = None
    data: str | None = None
    detector: str | None = None
    bits: int | None = None
    bit_errors: int | None = None
    bit_error_rate: float | None = None
    bit_error_low: float | None = None
    bit_error_high: float | None = None
    missed: int | None = None
    mismatched: bool | None = None
    misspecified_rmse: float | None = None
    error_floor: float | None = None
    wave_speed: float | None = None
    _simulated_rate: float | None = attrs.field(default=None, eq=False, repr=False)  # for a trade-off
    errors: Array | None = attrs.field(default=None, eq=False, repr=False)
    normalised_errors: Array | None = attrs.field(default=None, eq=False, repr=False)


@cache
def columns_of(row_class: type) -> tuple[str, ...]:
    """Return the names of the fields of a class of rows that tables and files hold."""
    return tuple(field.name for field in attrs.fields(row_class) if field.eq and field.name != "setting")


# These columns share their name with an input that a study may sweep. The swept value then hides the column.
_SWEEPABLE_COLUMNS = ("carrier", "wave_speed", "frame_size", "bits")
UNSWEEPABLE_COLUMNS = tuple(name for name in columns_of(Row) if name not in _SWEEPABLE_COLUMNS)
"""The names that a sweep may not use, because its values would hide a column of the results."""


def setting_of(row: Any) -> Mapping[str, Any]:
    """Return a row's swept values by name. Some kinds of row have none."""
    return getattr(row, "setting", {})


def value_of(row: Any, name: str) -> Any:
    """Return the swept value with this `name`, or else the column of `row`."""
    if name in setting_of(row):
        return row.setting[name]
    return getattr(row, name)


def link_title(name: str, channel: str) -> str:
    """Return a link's name with its channel, which is not repeated if the name already ends in it."""
    if name.endswith(f", {channel}"):
        return f"{name} channel"
    return f"{name}, {channel} channel"


def setting_text(setting: Mapping[str, Any]) -> list[str]:
    """Return each swept value as "name = value"."""
    return [
        f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in setting.items()
    ]
