"""Two figures that the paper lacks: an estimator on its bounds, and the bound in every channel."""

import numpy as np

from estimators import MaximumLikelihood
from scenarios._reproduce import point
from scenarios._reproduce.figures import SNRS_DB
from scenarios._reproduce.point import CHANNEL, POINT, SIZE, WHOLE_WRAPS, WRAPS, measure
from scenarios._reproduce.sheet import POINTS, Sheet, plain_log
from scenarios._study.monte_carlo import MonteCarlo
from scenarios._study.sweep import Sweep
from waveforms import BandLimitedChannel, Channel, ChirpChannel, CyclicChannel, Link

TRIALS = 400
_SUBCARRIER, _RECEIVER = 32, 96


def estimator_on_bounds() -> Sheet:
    """Maximum likelihood against C. It meets the mean per-frame CRB, which is above the paper's bound."""

    def study(wraps: float) -> MonteCarlo:
        links, estimators = (
            {"AFDM": Link(point.afdm(wraps), CHANNEL)},
            {"ML": MaximumLikelihood(POINT.window)},
        )
        return MonteCarlo(
            links=links, estimators=estimators, targets=POINT.target, snr_db=SNRS_DB, trials=TRIALS
        )

    results = Sweep(study, {"wraps": (1, 5, 9, 12, 15, 20)}).run()
    sheet = Sheet("estimator_on_bounds", ("C", "Delay RMSE (ps)"), ("C", "Doppler RMSE (Hz)"))
    for panel, (parameter, scale) in enumerate((("delay", 1e12), ("doppler", 1))):
        for k, snr_db in enumerate(SNRS_DB):
            rows, colour = results.select(parameter=parameter, snr_db=snr_db), f"C{k}"
            rmse, low, high, frame, averaged = (
                rows.column(name) * scale
                for name in ("rmse", "rmse_low", "rmse_high", "frame_crb", "averaged_crb")
            )
            wraps = rows.column("wraps")
            sheet.draw(panel, f"ML, {snr_db} dB", wraps, rmse, (low, high), color=colour, **POINTS)
            sheet.draw(panel, f"mean per-frame CRB, {snr_db} dB", wraps, frame, color=colour, label=None)
            sheet.draw(
                panel,
                f"averaged-FIM CRB, {snr_db} dB",
                wraps,
                averaged,
                color=colour,
                linestyle=":",
                label=None,
            )
        sheet.key(panel, "mean per-frame CRB")
        sheet.key(panel, "the paper's bound", linestyle=":")
        plain_log(sheet.axes[panel], "y", [[20, 50, 100, 200, 500, 1000], [500, 1000, 2000, 3500]][panel])
        sheet.axes[panel].legend(fontsize=7.5, ncols=2, loc="upper right")
    return sheet


def where_the_gain_comes_from() -> Sheet:
    """The delay bound in every channel, beside the instantaneous frequency of one subcarrier."""
    sheet = Sheet(
        "where_the_gain_comes_from",
        ("C", "Root CRB of delay at 15 dB (ps)"),
        ("Time sent (samples)", "Instantaneous frequency (bandwidths)"),
        width=5.4,
    )
    styles: dict[Channel, tuple[str, str, str]] = {
        BandLimitedChannel(0.25): ("C4", "-", ""),
        BandLimitedChannel(): ("C5", "-", ""),
        CyclicChannel(): ("C9", "none", "s"),
        ChirpChannel("none"): ("0.45", "none", "x"),
        ChirpChannel("transmit", "in-band"): ("C2", "none", "+"),
        ChirpChannel("receive", "in-band"): ("C0", "-", "."),
        ChirpChannel("transmit", "out-of-band"): ("C1", "--", ""),
        CHANNEL: ("C3", "-", "."),
    }
    for channel, (colour, line, marker) in styles.items():
        stds = measure(WHOLE_WRAPS, channel=channel).delay_std * 1e12
        sheet.draw(
            0,
            channel.label,
            WHOLE_WRAPS,
            stds,
            channel=channel.label,
            color=colour,
            linestyle=line,
            marker=marker,
            markerfacecolor="none",
        )
    plain_log(sheet.axes[0], "y", [10, 20, 50, 100, 200, 300])
    sheet.axes[0].set_title("Each channel model", fontsize=9)
    sheet.axes[0].legend(fontsize=7, loc="lower left")
    times = np.arange(-POINT.grid["prefix_length"], 36, 0.02)
    for channel, line, width in (
        (ChirpChannel("none"), ":", 1.2),
        (ChirpChannel(), "-", 3.0),
        (CHANNEL, "-", 1.6),
        (ChirpChannel("transmit", "out-of-band"), "--", 1.2),
    ):
        folded = times if channel.prefix == "in-band" else times % SIZE
        index = _RECEIVER if channel.wrap == "receive" else _SUBCARRIER
        frequency = (WRAPS * times + _SUBCARRIER) / SIZE - np.floor((WRAPS * folded + index) / SIZE) * (
            channel.wrap != "none"
        )
        frequency[1:][np.abs(np.diff(frequency)) > 0.5] = np.nan
        label = channel.label + f", as bin {_RECEIVER} sees it" * (channel.wrap == "receive")
        sheet.draw(
            1,
            label,
            times,
            frequency,
            channel=channel.label,
            color=styles[channel][0],
            linestyle=line,
            linewidth=width,
        )
    sheet.axes[1].axhspan(0, 1, color="C2", alpha=0.12, linewidth=0, label="the band")
    sheet.axes[1].axvspan(times[0], 0, color="0.5", alpha=0.15, linewidth=0, label="the prefix")
    sheet.axes[1].set_title(f"Subcarrier {_SUBCARRIER} at C = {WRAPS}", fontsize=9)
    sheet.axes[1].legend(fontsize=7, loc="lower right")
    return sheet


ADDITIONS = (estimator_on_bounds, where_the_gain_comes_from)
