"""The paper's data figures."""

import numpy as np

from bounds import lyu_shi
from scenarios._reproduce import point
from scenarios._reproduce.point import GRID, SIZES, SNR_DB, WHOLE_WRAPS, measure
from scenarios._reproduce.sheet import POINTS, Sheet, plain_log

SNRS_DB = (10, 15, 20)
_FINE_WRAPS = np.linspace(1, 20, 152)[1:-1]


def eta_against_wraps() -> Sheet:
    """η against C, whole and not, with the paper's two approximations."""
    sheet = Sheet("eta_against_wraps", ("C", "η"))
    sheet.draw(
        0,
        "numerical, C not whole",
        _FINE_WRAPS,
        measure(_FINE_WRAPS).eta,
        linestyle="none",
        marker=".",
        markersize=2.5,
        color="0.45",
    )
    sheet.draw(0, "numerical, C whole", WHOLE_WRAPS, measure(WHOLE_WRAPS).eta, color="C3", **POINTS)
    sheet.draw(
        0, "sawtooth + wrap formula", _FINE_WRAPS, point.formula_eta(_FINE_WRAPS), color="C1", linestyle="--"
    )
    sheet.draw(
        0,
        "sawtooth only",
        _FINE_WRAPS,
        lyu_shi.eta_sawtooth(_FINE_WRAPS, n_subcarriers=point.SIZE),
        color="C2",
        linestyle=":",
    )
    return sheet


def coupling_against_wraps() -> Sheet:
    """ρ with the gain known; the profiled cross term as the paper plots it; and that term normalised."""
    sheet = Sheet(
        "coupling_against_wraps",
        ("C", "ρ, gain known"),
        ("C", "Profiled |I(τ, f) / I(τ, τ)| (s/Hz)"),
        ("C", "ρ, gain profiled out"),
        width=3.6,
    )
    found = measure(WHOLE_WRAPS)
    sheet.draw(0, "numerical", WHOLE_WRAPS, found.coupling, color="C0", **POINTS)
    sheet.draw(0, "3/(4√η)", WHOLE_WRAPS, lyu_shi.coupling(found.eta), color="C1", linestyle="--")
    sheet.draw(0, "OFDM", WHOLE_WRAPS, measure(0).coupling, color="0.45", linestyle=":")
    sheet.draw(
        1,
        "numerical, in SI units",
        WHOLE_WRAPS,
        found.profiled_coupling * found.delay_std / found.doppler_std,
        color="C0",
        **POINTS,
    )
    sheet.axes[1].set_yscale("log")
    sheet.draw(2, "numerical", WHOLE_WRAPS, found.profiled_coupling, color="C0", **POINTS)
    sheet.draw(2, "closed form", WHOLE_WRAPS, 0.0, color="C1", linestyle="--")
    return sheet


def _bound_against_wraps(name: str, label: str, scale: float, ticks: list[float]) -> Sheet:
    sheet, found = Sheet(f"{name}_crb_against_wraps", ("C", label)), measure(WHOLE_WRAPS)
    for k, snr_db in enumerate(SNRS_DB):
        numerical = getattr(found, f"{name}_std") * 10 ** ((SNR_DB - snr_db) / 20)
        closed = getattr(lyu_shi, f"{name}_std")(found.eta, **GRID, snr_db=snr_db)
        sheet.draw(0, f"numerical, {snr_db} dB", WHOLE_WRAPS, numerical * scale, color=f"C{k}", **POINTS)
        sheet.draw(
            0,
            f"closed form, {snr_db} dB",
            WHOLE_WRAPS,
            closed * scale,
            color=f"C{k}",
            linestyle="--",
            label=None,
        )
    sheet.key(0, "closed form, exact η", linestyle="--")
    plain_log(sheet.axes[0], "y", ticks)
    return sheet


def delay_crb_against_wraps() -> Sheet:
    """The delay bound at three SNRs."""
    return _bound_against_wraps("delay", "Root CRB of delay (ps)", 1e12, [20, 50, 100, 200, 500])


def doppler_crb_against_wraps() -> Sheet:
    """The Doppler bound at three SNRs."""
    sheet = _bound_against_wraps("doppler", "Root CRB of Doppler (Hz)", 1, [500, 1000, 1500, 2000, 3000])
    sheet.axes[0].legend(fontsize=7.5, ncols=2, loc="upper center")
    return sheet


def fractional_delay() -> Sheet:
    """η and ρ against the fractional delay, with the kink at zero."""
    sheet = Sheet(
        "fractional_delay",
        ("Fractional delay ι (delay 1 + ι samples)", "η"),
        ("Fractional delay ι (delay 1 + ι samples)", "ρ, gain known"),
    )
    half = np.linspace(1e-6, 0.5, 50)
    below, above = measure(delay=1 - half[::-1]), measure(delay=1 + half)
    for panel, central in enumerate(point.central_difference(1)):
        values = np.concatenate([below[panel], [np.nan], above[panel]])
        sheet.draw(panel, "derivative, C = 9", np.concatenate([-half[::-1], [0], half]), values, color="C0")
        sheet.draw(panel, "central difference at ι = 0", [0], central, color="C3", **POINTS)
    return sheet


def size_scaling() -> Sheet:
    """The delay bound against N, at fixed c1 and at fixed C."""
    sheet = Sheet("size_scaling", *[("N", "CRB of delay at 10 dB (ps²)")] * 2)
    for panel, name in enumerate(("c1 = 9/256", "C = 9")):
        found, slope = point.scaling(panel == 0)
        bounds = (found.delay_std * 1e12) ** 2 * 10 ** ((SNR_DB - 10) / 10)
        fitted = np.exp(np.mean(np.log(bounds) - slope * np.log(SIZES))) * SIZES**slope
        sheet.draw(panel, f"numerical, {name}", SIZES, bounds, color="C0", **POINTS)
        sheet.draw(panel, f"fit, slope {slope:.2f}", SIZES, fitted, color="C1", linestyle="--")
        plain_log(sheet.axes[panel], "x", SIZES)
        sheet.axes[panel].set(yscale="log", ylim=(3e3, 4e5))
    return sheet


def ofdm_limit() -> Sheet:
    """The approach to OFDM as c1 → 0: the exact η is continuous, and its formula is not."""
    label = "C = 2·N·c1"
    sheet, wraps = (
        Sheet("ofdm_limit", (label, "η"), (label, "Root CRB of delay at 15 dB (ps)")),
        np.geomspace(1e-3, 9, 30),
    )
    found, ofdm, formula = measure(wraps), measure(0), point.formula_eta(wraps)
    closed = lyu_shi.delay_std(formula, **GRID, snr_db=SNR_DB)
    for panel, curves in enumerate(
        [(found.eta, formula, ofdm.eta), (found.delay_std * 1e12, closed * 1e12, ofdm.delay_std * 1e12)]
    ):
        sheet.draw(panel, "numerical", wraps, curves[0], color="C0", **POINTS)
        sheet.draw(panel, "sawtooth + wrap formula", wraps, curves[1], color="C1", linestyle="--")
        sheet.draw(panel, "OFDM", wraps, curves[2], color="0.45", linestyle=":")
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
