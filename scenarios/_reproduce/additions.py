"""Two figures that the paper lacks: an estimator on its bounds, and the bound in every channel."""

import numpy as np

from estimators import MaximumLikelihood
from scenarios._reproduce import point
from scenarios._reproduce.point import (
    CHANNEL,
    INTEGER_WRAPS,
    POINT,
    SIZE,
    SNRS_DB,
    TABULATED_WRAPS,
    WRAPS,
    measure,
)
from scenarios._reproduce.sheet import DELAY_CRB_LABEL, POINTS, WRAPS_AXIS, Sheet, XAxis, plain_log
from scenarios._study.monte_carlo import MonteCarlo
from scenarios._study.sweep import Sweep
from waveforms import BandLimitedChannel, Channel, ChirpChannel, CyclicChannel, Link
from waveforms._core import Array

TRIALS = 400
_SUBCARRIER = 32  # the subcarrier whose instantaneous frequency is drawn
_RECEIVER_BIN = 96  # the bin that observes it, in the models whose wrap follows the receiver
_CHANNEL_STYLES: dict[Channel, tuple[str, str, str]] = {  # the colour, line style and marker of each model
    BandLimitedChannel(0.25): ("C4", "-", ""),
    BandLimitedChannel(): ("C5", "-", ""),
    CyclicChannel(): ("C9", "none", "s"),
    ChirpChannel("none"): ("0.45", "none", "x"),
    ChirpChannel("transmit", "in-band"): ("C2", "none", "+"),
    ChirpChannel("receive", "in-band"): ("C0", "-", "."),
    ChirpChannel("transmit", "out-of-band"): ("C1", "--", ""),
    CHANNEL: ("C3", "-", "."),
}


def estimator_on_bounds() -> Sheet:
    """Draw the RMSE of maximum likelihood against C, with two forms of the CRB."""

    def study(wraps: float) -> MonteCarlo:
        return MonteCarlo(
            links={"AFDM": Link(point.afdm(wraps), CHANNEL)},
            estimators={"ML": MaximumLikelihood(POINT.window)},
            targets=POINT.target,
            snr_db=SNRS_DB,
            trials=TRIALS,
        )

    results = Sweep(study, {"wraps": TABULATED_WRAPS}).run()
    sheet = Sheet(
        "estimator_on_bounds",
        (WRAPS_AXIS, "Delay RMSE (ps)"),
        (WRAPS_AXIS, "Doppler RMSE (Hz)"),
        caption="The RMSE of maximum likelihood against C. It attains the mean per-frame CRB, which is above "
        "the paper's bound.",
    )
    panels = (
        ("delay", 1e12, [20, 50, 100, 200, 500, 1000]),
        ("doppler", 1, [500, 1000, 2000, 3500]),
    )
    for panel, (parameter, scale, ticks) in enumerate(panels):
        for index, snr_db in enumerate(SNRS_DB):
            colour = f"C{index}"
            rows = results.select(parameter=parameter, snr_db=snr_db)
            wraps = rows.column("wraps")
            rmse = rows.column("rmse") * scale
            interval = (rows.column("rmse_low") * scale, rows.column("rmse_high") * scale)
            sheet.draw(panel, f"ML, {snr_db} dB", wraps, rmse, interval, color=colour, **POINTS)
            frame_crb = rows.column("frame_crb") * scale
            sheet.draw(panel, f"mean per-frame CRB, {snr_db} dB", wraps, frame_crb, color=colour, label=None)
            averaged_crb = rows.column("averaged_crb") * scale
            series = f"averaged-FIM CRB, {snr_db} dB"
            sheet.draw(panel, series, wraps, averaged_crb, color=colour, linestyle=":", label=None)
        sheet.add_legend_entry(panel, "mean per-frame CRB")
        sheet.add_legend_entry(panel, "the paper's bound", linestyle=":")
        plain_log(sheet.axes[panel], "y", ticks)
        sheet.axes[panel].legend(fontsize=7.5, ncols=2, loc="upper right")
    return sheet


def where_the_gain_comes_from() -> Sheet:
    """Draw the delay bound in every channel model, and the frequencies that explain the differences."""
    sheet = Sheet(
        "where_the_gain_comes_from",
        (WRAPS_AXIS, DELAY_CRB_LABEL),
        (XAxis("Transmit time (samples)"), "Instantaneous frequency / bandwidth"),
        caption="The delay bound in every channel, beside the instantaneous frequency of one subcarrier.",
        width=5.4,
    )
    _draw_bound_in_each_channel(sheet, panel=0)
    _draw_frequency_in_each_channel(sheet, panel=1)
    return sheet


def _draw_bound_in_each_channel(sheet: Sheet, panel: int) -> None:
    for channel, (colour, line_style, marker) in _CHANNEL_STYLES.items():
        sheet.draw(
            panel,
            channel.label,
            INTEGER_WRAPS,
            measure(INTEGER_WRAPS, channel=channel).delay_std * 1e12,
            channel=channel.label,
            color=colour,
            linestyle=line_style,
            marker=marker,
            markerfacecolor="none",
        )
    ax = sheet.axes[panel]
    plain_log(ax, "y", [10, 20, 50, 100, 200, 300])
    ax.set_title("Each channel model", fontsize=9)
    ax.legend(fontsize=7, loc="lower left")


def _draw_frequency_in_each_channel(sheet: Sheet, panel: int) -> None:
    times = np.arange(-POINT.grid["prefix_length"], 36, 0.02)
    for channel, line_style, line_width in (
        (ChirpChannel("none"), ":", 1.2),
        (ChirpChannel(), "-", 3.0),
        (CHANNEL, "-", 1.6),
        (ChirpChannel("transmit", "out-of-band"), "--", 1.2),
    ):
        label = channel.label
        if channel.wrap == "receive":
            label += f", at receiver bin {_RECEIVER_BIN}"
        colour, _, _ = _CHANNEL_STYLES[channel]
        sheet.draw(
            panel,
            label,
            times,
            _instantaneous_frequency(channel, times),
            channel=channel.label,
            color=colour,
            linestyle=line_style,
            linewidth=line_width,
        )
    ax = sheet.axes[panel]
    ax.axhspan(0, 1, color="C2", alpha=0.12, linewidth=0, label="signal band")
    ax.axvspan(times[0], 0, color="0.5", alpha=0.15, linewidth=0, label="prefix")
    ax.set_title(f"Subcarrier {_SUBCARRIER} at C = {WRAPS}", fontsize=9)
    ax.legend(fontsize=7, loc="lower right")


def _instantaneous_frequency(channel: ChirpChannel, times: Array) -> Array:
    """Return the subcarrier's frequency over the bandwidth at `times` in samples, with NaN at each jump."""
    frequency = (WRAPS * times + _SUBCARRIER) / SIZE
    if channel.wrap != "none":
        wrap_times = times if channel.prefix == "in-band" else times % SIZE
        wrap_bin = _RECEIVER_BIN if channel.wrap == "receive" else _SUBCARRIER
        frequency -= np.floor((WRAPS * wrap_times + wrap_bin) / SIZE)
    jumps = np.abs(np.diff(frequency)) > 0.5
    frequency[1:][jumps] = np.nan
    return frequency


ADDITIONS = (estimator_on_bounds, where_the_gain_comes_from)
