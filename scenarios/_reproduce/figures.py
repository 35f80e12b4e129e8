"""The data figures of Lyu and Shi's paper, recomputed. The notation is explained in `point`."""

from typing import Any

import numpy as np

from bounds import lyu_shi
from scenarios._reproduce import point
from scenarios._reproduce.point import GRID, INTEGER_WRAPS, SIZES, SNR_DB, SNRS_DB, measure
from scenarios._reproduce.sheet import (
    COUPLING_LABEL,
    DELAY_CRB_LABEL,
    ETA_LABEL,
    POINTS,
    WRAPS_AXIS,
    Sheet,
    XAxis,
    plain_log,
)

_FINE_WRAPS = np.linspace(1, 20, 152)[1:-1]  # none of these is an integer


def eta_against_wraps() -> Sheet:
    """Draw the residual inflation factor η against C."""
    sheet = Sheet(
        "eta_against_wraps",
        (WRAPS_AXIS, ETA_LABEL),
        caption="η against integer and non-integer C, with the paper's two approximations.",
    )
    dots: dict[str, Any] = {"linestyle": "none", "marker": ".", "markersize": 2.5, "color": "0.45"}
    sheet.draw(0, "numerical, non-integer C", _FINE_WRAPS, measure(_FINE_WRAPS).eta, **dots)
    sheet.draw(0, "numerical, integer C", INTEGER_WRAPS, measure(INTEGER_WRAPS).eta, color="C3", **POINTS)
    formula = point.formula_eta(_FINE_WRAPS)
    sheet.draw(0, "sawtooth + wrap formula", _FINE_WRAPS, formula, color="C1", linestyle="--")
    sawtooth = lyu_shi.eta_sawtooth(_FINE_WRAPS, n_subcarriers=point.SIZE)
    sheet.draw(0, "sawtooth only", _FINE_WRAPS, sawtooth, color="C2", linestyle=":")
    return sheet


def coupling_against_wraps() -> Sheet:
    """Draw the coupling of delay and Doppler against C, with the gain known and profiled out."""
    sheet = Sheet(
        "coupling_against_wraps",
        (WRAPS_AXIS, COUPLING_LABEL),
        (WRAPS_AXIS, "Profiled FIM ratio |I(τ, f) / I(τ, τ)| (s/Hz)"),
        (WRAPS_AXIS, "Delay-Doppler coupling ρ, gain unknown"),
        caption="Left: ρ with the gain known. Middle: the cross term of the Fisher information matrix (FIM) "
        "with the gain profiled out, as the paper plots it. Right: the same term, normalised.",
        width=3.6,
    )
    measured = measure(INTEGER_WRAPS)
    sheet.draw(0, "numerical", INTEGER_WRAPS, measured.coupling, color="C0", **POINTS)
    sheet.draw(0, "3/(4√η)", INTEGER_WRAPS, lyu_shi.coupling(measured.eta), color="C1", linestyle="--")
    sheet.draw(0, "OFDM", INTEGER_WRAPS, measure(0).coupling, color="0.45", linestyle=":")
    si_ratio = measured.profiled_coupling * measured.delay_std / measured.doppler_std
    sheet.draw(1, "numerical, in SI units", INTEGER_WRAPS, si_ratio, color="C0", **POINTS)
    sheet.axes[1].set_yscale("log")
    sheet.draw(2, "numerical", INTEGER_WRAPS, measured.profiled_coupling, color="C0", **POINTS)
    sheet.draw(2, "closed form", INTEGER_WRAPS, 0.0, color="C1", linestyle="--")
    return sheet


def _draw_bounds(sheet: Sheet, parameter: str, scale: float) -> None:
    """Draw the root CRB of "delay" or "doppler" at each SNR. `scale` converts from SI to the axis's unit."""
    measured = measure(INTEGER_WRAPS)
    root_crb = getattr(measured, f"{parameter}_std")
    formula = getattr(lyu_shi, f"{parameter}_std")
    for index, snr_db in enumerate(SNRS_DB):
        colour = f"C{index}"
        numerical = root_crb * 10 ** ((SNR_DB - snr_db) / 20) * scale
        sheet.draw(0, f"numerical, {snr_db} dB", INTEGER_WRAPS, numerical, color=colour, **POINTS)
        closed_form = formula(measured.eta, **GRID, snr_db=snr_db) * scale
        sheet.draw(
            0,
            f"closed form, {snr_db} dB",
            INTEGER_WRAPS,
            closed_form,
            color=colour,
            linestyle="--",
            label=None,
        )
    sheet.add_legend_entry(0, "closed form, exact η", linestyle="--")


def delay_crb_against_wraps() -> Sheet:
    """Draw the root CRB of delay against C."""
    sheet = Sheet(
        "delay_crb_against_wraps",
        (WRAPS_AXIS, "Root CRB of delay (ps)"),
        caption="The delay bound at three SNRs.",
    )
    _draw_bounds(sheet, "delay", 1e12)
    plain_log(sheet.axes[0], "y", [20, 50, 100, 200, 500])
    return sheet


def doppler_crb_against_wraps() -> Sheet:
    """Draw the root CRB of Doppler against C."""
    sheet = Sheet(
        "doppler_crb_against_wraps",
        (WRAPS_AXIS, "Root CRB of Doppler (Hz)"),
        caption="The Doppler bound at three SNRs.",
    )
    _draw_bounds(sheet, "doppler", 1)
    plain_log(sheet.axes[0], "y", [500, 1000, 1500, 2000, 3000])
    sheet.axes[0].legend(fontsize=7.5, ncols=2, loc="upper center")
    return sheet


def fractional_delay() -> Sheet:
    """Draw η and ρ for delays within half a sample of one sample."""
    x_axis = XAxis("Fractional delay ι (samples)")
    sheet = Sheet(
        "fractional_delay",
        (x_axis, ETA_LABEL),
        (x_axis, COUPLING_LABEL),
        caption="η and ρ at a delay of 1 + ι samples. The echo has a kink at ι = 0.",
    )
    offsets = np.linspace(1e-6, 0.5, 50)
    fractions = np.concatenate([-offsets[::-1], [0], offsets])
    below = measure(delay=1 - offsets[::-1])
    above = measure(delay=1 + offsets)
    # There is no derivative at the kink, so a NaN breaks each line there.
    etas = np.concatenate([below.eta, [np.nan], above.eta])
    couplings = np.concatenate([below.coupling, [np.nan], above.coupling])
    central_eta, central_coupling = point.central_difference(1)
    for panel, curve, central in ((0, etas, central_eta), (1, couplings, central_coupling)):
        sheet.draw(panel, "derivative, C = 9", fractions, curve, color="C0")
        sheet.draw(panel, "central difference at ι = 0", [0], central, color="C3", **POINTS)
    return sheet


def size_scaling() -> Sheet:
    """Draw the CRB of delay against N, with a fitted power law."""
    labels = (XAxis("Number of subcarriers N"), "CRB of delay at 10 dB SNR (ps²)")
    sheet = Sheet(
        "size_scaling", labels, labels, caption="The delay bound against N, at fixed c1 and at fixed C."
    )
    for panel, setting, fixed_c1 in ((0, "c1 = 9/256", True), (1, "C = 9", False)):
        measured, slope = point.scaling(fixed_c1=fixed_c1)
        bounds = (measured.delay_std * 1e12) ** 2 * 10 ** ((SNR_DB - 10) / 10)
        intercept = np.mean(np.log(bounds) - slope * np.log(SIZES))
        fitted = np.exp(intercept) * SIZES**slope
        sheet.draw(panel, f"numerical, {setting}", SIZES, bounds, color="C0", **POINTS)
        sheet.draw(panel, f"fit, slope {slope:.2f}", SIZES, fitted, color="C1", linestyle="--")
        plain_log(sheet.axes[panel], "x", SIZES)
        sheet.axes[panel].set(yscale="log", ylim=(3e3, 4e5))
    return sheet


def ofdm_limit() -> Sheet:
    """Draw η and the root CRB of delay as C tends to zero."""
    x_axis = XAxis(WRAPS_AXIS.label)
    sheet = Sheet(
        "ofdm_limit",
        (x_axis, ETA_LABEL),
        (x_axis, DELAY_CRB_LABEL),
        caption="The limit c1 → 0: the exact η tends to that of OFDM, but the paper's formula does not.",
    )
    wraps = np.geomspace(1e-3, 9, 30)
    afdm = measure(wraps)
    ofdm = measure(0)
    formula_eta = point.formula_eta(wraps)
    formula_delay_std = lyu_shi.delay_std(formula_eta, **GRID, snr_db=SNR_DB)
    etas = (afdm.eta, formula_eta, ofdm.eta)
    delay_stds = (afdm.delay_std * 1e12, formula_delay_std * 1e12, ofdm.delay_std * 1e12)
    for panel, (numerical, formula, ofdm_level) in enumerate((etas, delay_stds)):
        sheet.draw(panel, "numerical", wraps, numerical, color="C0", **POINTS)
        sheet.draw(panel, "sawtooth + wrap formula", wraps, formula, color="C1", linestyle="--")
        sheet.draw(panel, "OFDM", wraps, ofdm_level, color="0.45", linestyle=":")
        sheet.axes[panel].set_xscale("log")
    return sheet


FIGURES = (
    eta_against_wraps,
    coupling_against_wraps,
    delay_crb_against_wraps,
    doppler_crb_against_wraps,
    fractional_delay,
    size_scaling,
    ofdm_limit,
)
