"""The whole reproduction, and its Markdown report."""

import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path

from scenarios._files import read_text, write_csv, write_text
from scenarios._record import starts_with
from scenarios._reproduce import point
from scenarios._reproduce.additions import ADDITIONS, TRIALS
from scenarios._reproduce.claims import Claim, claims
from scenarios._reproduce.figures import FIGURES
from scenarios._reproduce.tables import TITLES, Cell, cells
from scenarios._study.workers import one_thread

_INTRODUCTION = f"""\
# Reproduction report

Tingjun Lyu and Yunmei Shi, "A Cancellation Mechanism in AFDM Radar Sensing: Exact Fisher Information and
Delay-Doppler Decoupling", recomputed in the {point.CHANNEL.label} channel unless a line names another.
N = {point.SIZE}, Δt = {1e9 / point.RATE:g} ns, SNR {point.SNR_DB} dB, delay {point.DELAY:g} samples,
Doppler {point.DOPPLER:g} subcarrier spacings (the paper's sign is the opposite).
Bounds are from the Fisher information averaged over i.i.d. symbols.
The estimator's figure has {TRIALS} trials a point, with 95% intervals.
"""


TABLES_AND_REPORT = (*(f"table_{table}.csv" for table in TITLES), "report.md")


def files_in(folder: Path) -> list[str]:
    """List the files of the report in `folder`, if there is one. It links to each figure and its data."""
    if not starts_with(folder / "report.md", "# Reproduction report\n\nTingjun Lyu"):
        return []
    stems = re.findall(r"\[PDF\]\((\w+)\.pdf\), \[CSV\]", read_text(folder / "report.md"))
    return [*TABLES_AND_REPORT, *(f"{stem}.{ending}" for stem in stems for ending in ("png", "pdf", "csv"))]


def reproduce(folder: Path) -> tuple[list[Cell], list[Claim]]:
    """Write every table, figure and the report to `folder`."""
    channel = point.CHANNEL.label
    with one_thread():
        found = cells()
        for table in TITLES:
            rows = (
                (channel, *cell[1:3], float(cell.published), cell.ours, cell.status, cell.note)
                for cell in found
                if cell.table == table
            )
            write_csv(
                folder / f"table_{table}.csv",
                ("channel", "row", "column", "published", "ours", "status", "note"),
                rows,
            )
        checked = claims(found)
        captions = {}
        for make in (*FIGURES, *ADDITIONS):
            sheet = make()
            sheet.write(folder)
            captions[sheet.name] = make.__doc__
    parts = [
        _INTRODUCTION,
        "## Claims\n",
        _markdown(
            ("Claim", "Published", "Ours", "Test", "Verdict"), [(*each[:4], each.verdict) for each in checked]
        ),
        "## Tables\n",
    ]
    for table, title in TITLES.items():
        lines = [
            (*cell[1:4], _ours(cell), cell.status + f": {cell.note}" * bool(cell.note))
            for cell in found
            if cell.table == table
        ]
        parts += [f"### {title}\n", _markdown(("Row", "Column", "Published", "Ours", "Status"), lines)]
    parts += [
        "## Figures\n",
        *(
            f"{caption} [PDF]({name}.pdf), [CSV]({name}.csv)\n\n![{name}]({name}.png)\n"
            for name, caption in captions.items()
        ),
    ]
    write_text(folder / "report.md", "\n".join(parts))
    return found, checked


def _ours(cell: Cell) -> str:
    """Our value, to one digit more than the published one."""
    return f"{cell.ours:#.{len(Decimal(cell.published).as_tuple().digits) + 1}g}"


def _markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))
