"""One line of Monte Carlo results."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import attrs

from waveforms._core import Array


@attrs.frozen(kw_only=True)
class Row:
    """One parameter of one target, for one link, estimator and SNR; or one detector's bit errors.

    None means "does not apply".
    Errors and bounds are standard deviations in `unit`, and `*_low` to `*_high` is a 95% interval.

    Attributes
    ----------
    setting : the swept values, by name.
    link, estimator : the names that the study gave them. `waveform` and `channel` are the link's.
        Bit errors have no estimator where the channel is known.
    target, parameter : the target's index, and "delay", "doppler", "angle" or "doppler_rate"; None for
        noise alone and for bit errors. A parameter that the estimator's window makes known has no bounds.
    failures : trials that did not converge or gave no finite estimate. They stay in `rmse`, which
        is infinite if there are any of the second kind.
    outlier_rate : the share of trials more than one resolution cell off, in any parameter.
    inlier_rmse : the RMSE of the other trials.
    frame_crb : the root of the mean per-frame CRB, which an efficient estimator attains.
    averaged_crb : the root CRB from the Fisher information averaged over symbols; None in clutter.
    unknown_data_crb : the root CRB of a receiver that knows the pilots alone, if the study's data are
        unknown. The other two remain those of known data.
    ratio : rmse / frame_crb; with unknown data, rmse / unknown_data_crb.
    normalised_rmse : the root mean of error²/(that trial's own CRB), against the same kind of bound as
        `ratio`. It is 1 for an efficient estimator, however much the scene varies.
    ziv_zakai, threshold_snr_db : for one target drawn from `UniformTargets`.
    detection_rate : for a detector, the share of trials with a detection within one cell of the
        target. Its error figures are over those trials.
    false_alarm_rate : for a detector, the share of trials with any other detection.
    edge_rate : the share of trials whose estimate lay on the edge of the window, in this parameter.
    channel_nmse : with unknown data, the mean of ‖Ĥ − H‖²/‖H‖², Ĥ being built from all the estimates.
    carrier : the link's, in hertz, if it has one.
    wave_speed : the link's, in metres per second; None for that of light.
    frame_size : symbols a frame and antenna, M·N. The SNR of a frame is that many times a sample's.
    data : whether the estimator knew the data: "known" or "unknown".
    detector, bits, bit_errors, bit_error_rate : in a row of bit errors, the data detector's name, and how
        many bits it got and got wrong. The interval allows for errors coming in bursts.
    missed : for a maximum-likelihood estimator, the trials in which the truth fits better than the estimate
        under the estimator's own model: failures of the search.
    mismatched : True if the link has impairments, or is not the one that the estimator assumes. The bounds
        above are then those of ideal hardware and a receiver that knows the link.
    misspecified_rmse, error_floor : in such a row, the misspecified bound, and the part of it that no SNR
        removes.
    errors : estimate − truth in each trial; kept in memory only.
    normalised_errors : with unknown data, those over each trial's own root CRB; kept in memory only.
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
def columns_of(row: type) -> tuple[str, ...]:
    """The fields of a class of rows that tables and files hold."""
    return tuple(each.name for each in attrs.fields(row) if each.eq and each.name != "setting")


# A sweep may take the name of any later column, as it could before there was one. It then hides it.
RESERVED = columns_of(Row)[: columns_of(Row).index("normalised_rmse")]


def setting_of(row: Any) -> Mapping[str, Any]:
    """A row's swept values, if it is of a kind that has any."""
    return getattr(row, "setting", {})


def value_of(row: Any, name: str) -> Any:
    """A column of `row`, or a swept value."""
    return row.setting[name] if name in setting_of(row) else getattr(row, name)


def link_title(name: str, channel: str) -> str:
    """A link's name, with its channel unless the name already ends in it."""
    return f"{name} channel" if name.endswith(f", {channel}") else f"{name}, {channel} channel"


def setting_text(setting: Mapping[str, Any]) -> list[str]:
    """Swept values as "name = value"."""
    return [
        f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in setting.items()
    ]
