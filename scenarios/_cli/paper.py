"""wavebound reproduce: recomputes the tables and figures of Lyu and Shi's paper."""

from argparse import Namespace
from collections import Counter

from scenarios._cli.messages import say
from scenarios._output import reserved
from scenarios._record import OwnFiles
from scenarios._reproduce import report


def reproduce(arguments: Namespace) -> int:
    """Write the report and print its totals. Return the exit status: 1 if a published value differs."""
    with reserved(arguments.out) as folder:
        own_files = OwnFiles(folder, "reproduce", report.files_in)
        own_files.check_free(report.TABLES_AND_REPORT)
        with own_files.replacing() as staged:
            cells, claims = report.reproduce(staged)
    counts = Counter(cell.status for cell in cells)
    print(
        f"Lyu-Shi chirp channel. Of {len(cells)} published table cells, {counts['matches']} match to the "
        f"printed digits, {counts['explained']} are near for a stated reason, and {counts['differs']} differ."
    )
    print(f"Of {len(claims)} statements checked, {sum(claim.holds for claim in claims)} hold.")
    print(f"Wrote report.md, the tables and the figures to {arguments.out}")
    for cell in cells:
        if cell.status == "differs":
            say(
                "mismatch",
                f"table {cell.table}, {cell.row}, {cell.column}: published {cell.published}, ours "
                f"{cell.ours:.6g}",
            )
    return int(counts["differs"] > 0)
