"""The paper's claims against its own model. Each verdict is computed from the two values."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bounds import lyu_shi
from scenarios._reproduce import point
from scenarios._reproduce.point import WHOLE_WRAPS, measure
from scenarios._reproduce.tables import Cell, rounds_to
from waveforms import ChirpChannel, CyclicChannel, Link


class Claim(NamedTuple):
    """`test` says how `holds` was decided."""

    claim: str
    published: str
    ours: str
    test: str
    holds: bool
    near: bool = False

    @property
    def verdict(self) -> str:
        return "holds" if self.holds else "holds approximately" if self.near else "does not hold"


def _printed(claim: str, published: Sequence[str], ours: Sequence[float], remark: str = "") -> Claim:
    holds = all(rounds_to(value, text) for value, text in zip(ours, published, strict=True))
    values = ", ".join(f"{value:.4g}" for value in ours)
    return Claim(
        claim,
        ", ".join(published),
        values + (f" ({remark})" if remark else ""),
        "rounds to the printed digits",
        holds,
    )


def _at_most(claim: str, limit: float, ours: float, form: str, remark: str = "") -> Claim:
    """`limit` is as exact as `form` prints it."""
    shown = float(format(ours, form).rstrip("%")) / (100 if "%" in form else 1)
    fine = format(ours, form.replace(".0", ".1") if "%" in form else ".3g")
    return Claim(
        claim,
        f"at most {limit:{form}}",
        fine + (f" ({remark})" if remark else ""),
        "within the limit, to the printed digits",
        shown <= limit,
    )


def _zero(claim: str, ours: float, remark: str) -> Claim:
    return Claim(
        claim,
        "0",
        f"{ours:.3g} ({remark})",
        "under 1e-6; approximately, under 0.05",
        abs(ours) < 1e-6,
        abs(ours) < 0.05,
    )


def claims(cells: Sequence[Cell]) -> list[Claim]:
    """Every claim, with its verdict."""
    return [
        *_tables(cells),
        *_scalings(),
        *_eta_formula(),
        *_decoupling(),
        *_whole_delay(),
        *_mechanism(),
        *_wording(),
    ]


def _tables(cells: Sequence[Cell]) -> Iterator[Claim]:
    table = [cell for cell in cells if cell.table == "bounds" and cell.row != "OFDM"]
    for column in ("η", "ρ", "root CRB (ps)"):
        own = [cell for cell in table if cell.column == column]
        yield _printed(
            f"{column} for C = 1, 5, 9, 12, 15, 20",
            [cell.published for cell in own],
            [cell.ours for cell in own],
        )
    norms = [cell for cell in cells if cell.row.startswith("norm")]
    yield _printed(
        "Norms of ∂H/∂τ, of path 2 and of the other paths",
        [cell.published for cell in norms],
        [cell.ours for cell in norms],
    )


def _scalings() -> Iterator[Claim]:
    yield _printed("Slope of the delay CRB in N at fixed c1", ["-1.8"], [point.scaling(True)[1]])
    yield _printed("Slope of the delay CRB in N at fixed C", ["-0.2"], [point.scaling(False)[1]])
    etas, published = measure(WHOLE_WRAPS).eta, np.array([0.97, -2.5])
    for first, remark in ((9, "the range stated"), (1, "the range plotted")):
        line = np.polyfit(WHOLE_WRAPS[first - 1 :], etas[first - 1 :], 1)
        texts = (f"{slope:.3g}·C − {-offset:.3g}" for slope, offset in (published, line))
        yield Claim(
            f"Linear fit of η over C = {first}…20, {remark}",
            next(texts),
            next(texts),
            "both coefficients within 5%",
            bool(np.allclose(line, published, rtol=0.05)),
        )


def _eta_formula() -> Iterator[Claim]:
    errors = point.formula_eta(WHOLE_WRAPS) / measure(WHOLE_WRAPS).eta - 1
    large, small = np.abs(errors[8:]), errors[:5]
    remark = f"at C = {9 + large.argmax()}; {np.sort(large)[-2]:.1%} at the next worst"
    yield _at_most("Error of the η formula for C ≥ 9", 0.04, large.max(), ".0%", remark)
    yield _at_most(
        "Excess of the η formula for C ≤ 5",
        0.22,
        small.max(),
        ".0%",
        f"at C = {1 + small.argmax()}; {small[-1]:.1%} at C = 5",
    )
    yield _printed("The η formula tends to OFDM's η as c1 → 0", ["1"], [float(point.formula_eta(1e-6))])
    yield _printed(
        "The exact η tends to OFDM's as c1 → 0: their ratio", ["1.00"], [measure(1e-6).eta / measure(0).eta]
    )


def _decoupling() -> Iterator[Claim]:
    found, in_band = measure(), measure(channel=CyclicChannel()).profiled_coupling
    si_ratio = found.profiled_coupling * found.delay_std / found.doppler_std
    remark = f"the paper plots a ratio in seconds per hertz, {si_ratio:.1e}, which is small through its units"
    yield _zero(
        "Delay-Doppler correlation once the phase is profiled out, C = 9", found.profiled_coupling, remark
    )
    yield _zero("That correlation, for a signal that stays in band", in_band, "cyclic channel")
    stds = measure(np.arange(21)).doppler_std
    yield _zero(
        "Relative change of the root Doppler CRB with c1, gain unknown",
        np.ptp(stds) / stds[0],
        f"{stds.min():.0f} to {stds.max():.0f} Hz for C = 0…20",
    )
    known = lyu_shi.doppler_std(measure([0, 20]).eta, **point.GRID, snr_db=point.SNR_DB, gain_known=True)
    yield _zero(
        "Relative change of the root Doppler CRB with c1, gain known",
        np.ptp(known) / known[0],
        f"its formula contains η: {known[0]:.0f} Hz for OFDM, {known[1]:.0f} Hz at C = 20",
    )


def _whole_delay() -> Iterator[Claim]:
    published, (below, above) = ["3.3", "0.41"], (measure(delay=1 + side * 1e-7) for side in (-1, 1))
    yield _printed(
        "η and ρ at a whole-sample delay, by central differences", published, point.central_difference(1)
    )
    remark = f"from below; {above.eta:.3g}, {above.coupling:.2g} from above: the echo has a kink there"
    yield _printed(
        "η and ρ at a whole-sample delay, as derivatives", published, [below.eta, below.coupling], remark
    )


def _mechanism() -> Iterator[Claim]:
    mechanism = point.mechanism()
    remark = f"{mechanism.residual_eta(True):.3g} with the wrap offset; the cross term is not zero"
    yield _printed("η = 1 + 3·ΣE_ε/N²", ["4.66"], [mechanism.residual_eta()], remark)
    left = np.abs(mechanism.residual(wrap_offset=True))
    others = left[int(np.ceil(point.DELAY)) :].max()
    remark = f"on the samples from the prefix, the source of the gain; {others:.3g} on the rest"
    yield _at_most("The residual that paths 2 and 3a leave", 1, left.max(), ".0f", remark)
    link, step = Link(point.afdm(), point.CHANNEL), 1e-6
    derivative = (
        (link.matrix(point.target(point.DELAY + step)) - link.matrix(point.target(point.DELAY - step)))
        * point.RATE
        / (2 * step)
    )
    paths = mechanism.paths(as_printed=True)
    printed, missing = (
        np.linalg.norm(each) / np.linalg.norm(derivative)
        for each in (paths["3b"], derivative - paths["1"] - paths["2"] - paths["3a"])
    )
    ours = f"{missing:.0e} (what the other paths leave of a finite difference; 3b is the jump between cells)"
    yield Claim(
        "Path 3b's share of the derivative",
        f"{printed:.2f}, by its formula",
        ours,
        "within 10%",
        bool(abs(missing / printed - 1) < 0.1),
    )


def _wording() -> Iterator[Claim]:
    gain = measure(0).delay_std / measure().delay_std
    yield _printed(
        "The delay CRB is four times better than OFDM's",
        ["4"],
        [gain**2],
        f"its root is {gain:.2f} times better",
    )
    paths = point.mechanism().paths()
    share = np.linalg.norm(sum(paths.values())) / np.linalg.norm(paths["2"])
    yield _printed(
        "Energy reduction by the cancellation, in percent",
        ["76"],
        [100 * (1 - share**2)],
        f"the amplitude falls by {1 - share:.0%}",
    )
    in_band = measure([0, point.WRAPS], channel=ChirpChannel()).delay_std
    yield _printed(
        "The fourfold gain carries over to chirps that stay in band (our question, not the paper's)",
        ["4"],
        [in_band[0] / in_band[1]],
        "transmit wrap, in-band prefix",
    )
