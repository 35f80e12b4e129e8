"""Results as text."""

from collections.abc import Callable, Sequence
from itertools import groupby

from scenarios._files import aligned, printable
from scenarios._results.row import Row, link_title, setting_text
from waveforms._core import quantity


def _size(name: str) -> Callable[[Row], str | None]:
    return lambda row: None if getattr(row, name) is None else quantity(getattr(row, name), row.unit or "")


def _rate(name: str) -> Callable[[Row], str | None]:
    def text(row: Row) -> str | None:
        rate, low, high = (getattr(row, f"{name}_{part}") for part in ("rate", "low", "high"))
        return None if rate is None else f"{rate:.4g} [{low:.3g}, {high:.3g}]"

    return text


def _interval(row: Row) -> str | None:
    if row.rmse is None or row.rmse_low is None or row.rmse_high is None or not 0 < row.rmse < float("inf"):
        return None
    return f"{row.rmse_low / row.rmse - 1:+.1%} {row.rmse_high / row.rmse - 1:+.1%}"


_CELLS: dict[str, Callable[[Row], str | None]] = {
    "SNR dB": lambda row: f"{row.snr_db:g}",
    "RMSE": _size("rmse"),
    "95% interval": _interval,
    "bias": _size("bias"),
    "frame CRB": _size("frame_crb"),
    "ratio": lambda row: None if row.ratio is None else f"{row.ratio:.3f}",
    "averaged CRB": _size("averaged_crb"),
    "Ziv-Zakai": _size("ziv_zakai"),
    "outliers": lambda row: None if row.outlier_rate is None else f"{row.outlier_rate:.2%}",
    "failures": lambda row: str(row.failures),
    "detected": _rate("detection"),
    "false alarms": _rate("false_alarm"),
}


def table(rows: Sequence[Row]) -> str:
    """One small table against SNR for each link, estimator, target and parameter."""
    several = any(row.target for row in rows)

    def title(row: Row) -> str:
        what = "noise alone" if row.parameter is None else row.parameter.capitalize()
        parts = [
            f"{what} of target {row.target}" if several else what,
            link_title(row.link, row.channel),
            row.estimator,
        ]
        return printable(" | ".join([*parts, *setting_text(row.setting), f"{row.trials} trials"]))

    ordered = sorted(rows, key=lambda row: row.parameter or "")
    rank = {name: k for k, name in enumerate(dict.fromkeys(map(title, ordered)))}
    parts = []
    for name, members in groupby(sorted(ordered, key=lambda row: rank[title(row)]), title):
        group = list(members)
        columns = [(head, [cell(row) for row in group]) for head, cell in _CELLS.items()]
        shown = [[head, *(cell or "-" for cell in cells)] for head, cells in columns if any(cells)]
        parts.append("\n".join([name, *aligned(list(zip(*shown, strict=True)))]))
    return "\n\n".join(parts)
