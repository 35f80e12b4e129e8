"""The whole reproduction, and its Markdown report."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path

from scenarios._files import write_csv, write_text
from scenarios._record import starts_with
from scenarios._reproduce import point
from scenarios._reproduce.additions import ADDITIONS, TRIALS
from scenarios._reproduce.claims import Claim, check_claims
from scenarios._reproduce.figures import FIGURES
from scenarios._reproduce.tables import TITLES, Cell, compare_tables
from scenarios._study.workers import one_thread
from waveforms._core import announced, tracked

_INTRODUCTION = f"""\
# Reproduction report

Tingjun Lyu and Yunmei Shi, "A Cancellation Mechanism in AFDM Radar Sensing: Exact Fisher Information and
Delay-Doppler Decoupling", recomputed in the {point.CHANNEL.label} channel unless a line names another.
N = {point.SIZE}, Δt = {1e9 / point.RATE:g} ns, SNR {point.SNR_DB} dB, delay {point.DELAY:g} samples,
Doppler {point.DOPPLER:g} subcarrier spacings (the paper's sign is the opposite).
Bounds are from the Fisher information averaged over i.i.d. symbols.
The estimator's figure has {TRIALS} trials per point, with 95% intervals.
"""

TABLES_AND_REPORT = (*(f"table_{table}.csv" for table in TITLES), "report.md")

# What was written before folders had a record of their files. A new figure does not belong in this list.
_UNRECORDED_SIGNATURE = "# Reproduction report\n\nTingjun Lyu"
_UNRECORDED_FIGURES = (
    "eta_against_wraps",
    "coupling_against_wraps",
    "delay_crb_against_wraps",
    "doppler_crb_against_wraps",
    "fractional_delay",
    "size_scaling",
    "ofdm_limit",
    "estimator_on_bounds",
    "where_the_gain_comes_from",
)


def files_in(folder: Path) -> list[str]:
    """List the files of the reproduction in a `folder` that has no record, if it holds a report."""
    if not starts_with(folder / "report.md", _UNRECORDED_SIGNATURE):
        return []
    figure_files = [f"{stem}.{ending}" for stem in _UNRECORDED_FIGURES for ending in ("png", "pdf", "csv")]
    return [*TABLES_AND_REPORT, *figure_files]


def reproduce(folder: Path) -> tuple[list[Cell], list[Claim]]:
    """Write every table, every figure and the report to `folder`. Return the tables' cells and the claims."""
    captions = {}
    with one_thread():
        with announced("tables"):
            cells = compare_tables()
            _write_tables(folder, cells)
            claims = check_claims(cells)
        for draw in tracked((*FIGURES, *ADDITIONS), "figures"):
            sheet = draw()
            sheet.write(folder)
            captions[sheet.name] = sheet.caption
    write_text(folder / "report.md", _report(cells, claims, captions))
    return cells, claims


def _write_tables(folder: Path, cells: Sequence[Cell]) -> None:
    header = ("channel", "row", "column", "published", "ours", "status", "note")
    for table in TITLES:
        rows = [
            (
                point.CHANNEL.label,
                cell.row,
                cell.column,
                float(cell.published),
                cell.ours,
                cell.status,
                cell.note,
            )
            for cell in cells
            if cell.table == table
        ]
        write_csv(folder / f"table_{table}.csv", header, rows)


def _report(cells: Sequence[Cell], claims: Sequence[Claim], captions: dict[str, str]) -> str:
    """Return the report as Markdown. `captions` are by the names of the figures."""
    blocks = [_INTRODUCTION, "## Claims\n"]
    blocks.append(_markdown_table(("Claim", "Published", "Ours", "Test", "Verdict"), map(_claim_row, claims)))
    blocks.append("## Tables\n")
    for table, title in TITLES.items():
        rows = [_cell_row(cell) for cell in cells if cell.table == table]
        blocks.append(f"### {title}\n")
        blocks.append(_markdown_table(("Row", "Column", "Published", "Ours", "Status"), rows))
    blocks.append("## Figures\n")
    for name, caption in captions.items():
        blocks.append(f"{caption} [PDF]({name}.pdf), [CSV]({name}.csv)\n\n![{name}]({name}.png)\n")
    return "\n".join(blocks)


def _claim_row(claim: Claim) -> tuple[str, ...]:
    ours = f"{claim.ours} ({claim.remark})" if claim.remark else claim.ours
    return claim.statement, claim.published, ours, claim.test, claim.verdict


def _cell_row(cell: Cell) -> tuple[str, ...]:
    """Return the cell's row in the report, where our value has one digit more than the published one."""
    n_digits = len(Decimal(cell.published).as_tuple().digits) + 1
    status = f"{cell.status}: {cell.note}" if cell.note else cell.status
    return cell.row, cell.column, cell.published, f"{cell.ours:#.{n_digits}g}", status


def _markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    rule = ["---"] * len(header)
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows))
