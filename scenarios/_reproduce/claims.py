"""The claims of Lyu and Shi's paper, tested in the paper's own model.

Each verdict is computed from the published value and ours. The notation is explained in `point`.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bounds import lyu_shi
from scenarios._reproduce import point
from scenarios._reproduce.point import INTEGER_WRAPS, measure
from scenarios._reproduce.tables import Cell, rounds_to
from waveforms import ChirpChannel, CyclicChannel, Link

_NORM_ROWS = ("norm of ∂H/∂τ", "norm of path 2", "norm of the other paths")


class Claim(NamedTuple):
    """One statement of the paper, and the outcome of its test.

    Attributes
    ----------
    statement : str
        What is claimed.
    published, ours : str
        The two values, as the report prints them.
    test : str
        How `holds` was decided.
    holds : bool
        Whether the test passed.
    holds_approximately : bool
        Whether a looser test passed, if there is one.
    remark : str
        What a reader needs to interpret our value.
    """

    statement: str
    published: str
    ours: str
    test: str
    holds: bool
    holds_approximately: bool = False
    remark: str = ""

    @property
    def verdict(self) -> str:
        """The outcome of the test, as the report words it."""
        if self.holds:
            return "holds"
        return "holds approximately" if self.holds_approximately else "does not hold"


def check_claims(cells: Sequence[Cell]) -> list[Claim]:
    """Return every claim with its verdict. `cells` are those of the paper's tables."""
    return [
        *_tables(cells),
        *_scalings(),
        *_eta_formula(),
        *_decoupling(),
        *_integer_delay(),
        *_mechanism(),
        *_headline_gains(),
    ]


def _equals(statement: str, published: Sequence[str], ours: Sequence[float], remark: str = "") -> Claim:
    """Test that each of our values rounds to the published one."""
    return Claim(
        statement,
        published=", ".join(published),
        ours=", ".join(f"{value:.4g}" for value in ours),
        test="rounds to the printed digits",
        holds=all(rounds_to(value, printed) for value, printed in zip(ours, published, strict=True)),
        remark=remark,
    )


def _at_most(statement: str, limit: int, ours: float, remark: str, *, percent: bool = False) -> Claim:
    """Test that our value, rounded to an integer, is at most `limit`. With `percent`, both are in %."""
    return Claim(
        statement,
        published=f"at most {limit}%" if percent else f"at most {limit}",
        ours=f"{ours:.1f}%" if percent else f"{ours:.3g}",
        test="within the limit, to the printed digits",
        holds=bool(np.round(ours) <= limit),
        remark=remark,
    )


def _is_zero(statement: str, ours: float, remark: str) -> Claim:
    """Test that a dimensionless value is zero, or at least small."""
    return Claim(
        statement,
        published="0",
        ours=f"{ours:.3g}",
        test="under 1e-6; approximately, under 0.05",
        holds=abs(ours) < 1e-6,
        holds_approximately=abs(ours) < 0.05,
        remark=remark,
    )


def _cells_match(statement: str, cells: Sequence[Cell]) -> Claim:
    return _equals(statement, [cell.published for cell in cells], [cell.ours for cell in cells])


def _tables(cells: Sequence[Cell]) -> Iterator[Claim]:
    afdm_cells = [cell for cell in cells if cell.table == "bounds" and cell.row != "OFDM"]
    for column in ("η", "ρ", "root CRB (ps)"):
        column_cells = [cell for cell in afdm_cells if cell.column == column]
        yield _cells_match(f"{column} for C = 1, 5, 9, 12, 15, 20", column_cells)
    norms = [cell for cell in cells if cell.row in _NORM_ROWS]
    yield _cells_match("Norms of ∂H/∂τ, of path 2 and of the other paths", norms)


def _scalings() -> Iterator[Claim]:
    _, slope = point.scaling(fixed_c1=True)
    yield _equals("Slope of the delay CRB in N at fixed c1", ["-1.8"], [slope])
    _, slope = point.scaling(fixed_c1=False)
    yield _equals("Slope of the delay CRB in N at fixed C", ["-0.2"], [slope])

    etas = measure(INTEGER_WRAPS).eta
    published_line = (0.97, -2.5)
    for first_wraps, which_range in ((9, "the range stated"), (1, "the range plotted")):
        in_range = first_wraps <= INTEGER_WRAPS
        our_line = np.polyfit(INTEGER_WRAPS[in_range], etas[in_range], 1)
        yield Claim(
            f"Linear fit of η over C = {first_wraps}…20, {which_range}",
            published=_line_text(*published_line),
            ours=_line_text(*our_line),
            test="both coefficients within 5%",
            holds=bool(np.allclose(our_line, published_line, rtol=0.05)),
        )


def _line_text(slope: float, intercept: float) -> str:
    return f"{slope:.3g}·C − {-intercept:.3g}"


def _eta_formula() -> Iterator[Claim]:
    percent_errors = 100 * (point.formula_eta(INTEGER_WRAPS) / measure(INTEGER_WRAPS).eta - 1)

    errors = np.abs(percent_errors[INTEGER_WRAPS >= 9])
    remark = f"at C = {9 + errors.argmax()}; the second largest is {np.sort(errors)[-2]:.1f}%"
    yield _at_most("Error of the η formula for C ≥ 9", 4, errors.max(), remark, percent=True)

    excesses = percent_errors[INTEGER_WRAPS <= 5]
    remark = f"at C = {1 + excesses.argmax()}; {excesses[-1]:.1f}% at C = 5"
    yield _at_most("Excess of the η formula for C ≤ 5", 22, excesses.max(), remark, percent=True)

    yield _equals("The η formula tends to OFDM's η as c1 → 0", ["1"], [float(point.formula_eta(1e-6))])
    ratio = measure(1e-6).eta / measure(0).eta
    yield _equals("The exact η tends to OFDM's as c1 → 0: their ratio", ["1.00"], [ratio])


def _decoupling() -> Iterator[Claim]:
    measured = measure()
    si_ratio = measured.profiled_coupling * measured.delay_std / measured.doppler_std
    yield _is_zero(
        "Delay-Doppler correlation once the phase is profiled out, C = 9",
        measured.profiled_coupling,
        f"the paper plots a ratio in seconds per hertz, {si_ratio:.1e}, which is small because of its units",
    )
    yield _is_zero(
        "That correlation, for a signal that stays in band",
        measure(channel=CyclicChannel()).profiled_coupling,
        "cyclic channel",
    )
    stds = measure(np.arange(21)).doppler_std
    yield _is_zero(
        "Relative change of the root Doppler CRB with c1, gain unknown",
        np.ptp(stds) / stds[0],
        f"{stds.min():.0f} to {stds.max():.0f} Hz for C = 0…20",
    )
    stds = lyu_shi.doppler_std(measure([0, 20]).eta, **point.GRID, snr_db=point.SNR_DB, gain_known=True)
    yield _is_zero(
        "Relative change of the root Doppler CRB with c1, gain known",
        np.ptp(stds) / stds[0],
        f"its formula contains η: {stds[0]:.0f} Hz for OFDM, {stds[1]:.0f} Hz at C = 20",
    )


def _integer_delay() -> Iterator[Claim]:
    published = ["3.3", "0.41"]
    yield _equals(
        "η and ρ at a whole-sample delay, by central differences", published, point.central_difference(1)
    )
    below = measure(delay=1 - 1e-7)
    above = measure(delay=1 + 1e-7)
    yield _equals(
        "η and ρ at a whole-sample delay, as derivatives",
        published,
        [below.eta, below.coupling],
        f"from below; {above.eta:.3g}, {above.coupling:.2g} from above: the echo has a kink there",
    )


def _mechanism() -> Iterator[Claim]:
    mechanism = point.mechanism()
    remark = (
        f"{mechanism.residual_eta(wrap_offset=True):.3g} with the wrap offset; the cross term is not zero"
    )
    yield _equals("η = 1 + 3·ΣE_ε/N²", ["4.66"], [mechanism.residual_eta()], remark)

    residual = np.abs(mechanism.residual(wrap_offset=True))
    n_from_prefix = int(np.ceil(point.DELAY))
    largest_elsewhere = residual[n_from_prefix:].max()
    remark = f"on the samples from the prefix, the source of the gain; {largest_elsewhere:.3g} on the rest"
    yield _at_most("The residual that paths 2 and 3a leave", 1, residual.max(), remark)

    link = Link(point.afdm(), point.CHANNEL)
    step = 1e-6  # in samples
    difference = link.matrix(point.target(point.DELAY + step)) - link.matrix(point.target(point.DELAY - step))
    derivative = difference * point.RATE / (2 * step)
    paths = mechanism.paths(as_printed=True)
    remainder = derivative - paths["1"] - paths["2"] - paths["3a"]
    published_share = np.linalg.norm(paths["3b"]) / np.linalg.norm(derivative)
    our_share = np.linalg.norm(remainder) / np.linalg.norm(derivative)
    yield Claim(
        "Path 3b's share of the derivative",
        published=f"{published_share:.2f}, by its formula",
        ours=f"{our_share:.0e}",
        test="within 10%",
        holds=bool(abs(our_share / published_share - 1) < 0.1),
        remark="what the other paths leave of a finite difference; 3b is the jump between cells",
    )


def _headline_gains() -> Iterator[Claim]:
    root_crb_ratio = measure(0).delay_std / measure().delay_std
    yield _equals(
        "The delay CRB is four times better than OFDM's",
        ["4"],
        [root_crb_ratio**2],
        f"its root is {root_crb_ratio:.2f} times better",
    )
    paths = point.mechanism().paths()
    amplitude_ratio = np.linalg.norm(sum(paths.values())) / np.linalg.norm(paths["2"])
    yield _equals(
        "Energy reduction by the cancellation, in percent",
        ["76"],
        [100 * (1 - amplitude_ratio**2)],
        f"the amplitude falls by {1 - amplitude_ratio:.0%}",
    )
    ofdm_std, afdm_std = measure([0, point.WRAPS], channel=ChirpChannel()).delay_std
    yield _equals(
        "The fourfold gain carries over to chirps that stay in band (our question, not the paper's)",
        ["4"],
        [ofdm_std / afdm_std],
        "transmit wrap, in-band prefix",
    )
