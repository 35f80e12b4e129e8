"""What wavebound design prints, draws and writes."""

import csv
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from scenarios._design.confirmation import BELOW_DB, MAX_RATIO
from scenarios._design.design import Design
from scenarios._files import aligned, brief_notes, printable, read_text, write_csv, write_text
from scenarios._plots.canvas import COLUMN, curve_style, grid, ink, legend, offscreen, save
from scenarios._record import figure_files, starts_with

_RANGE = 2.5  # times the conclusion's bound, past which the figure is cut off
_TIE = 0.02
SUMMARY_FILES = ("design.csv", "design.txt", *figure_files("design"))


@attrs.frozen(kw_only=True)
class FrameRow:
    """The best frame of one family, the `link`, at `min_rate` or more. The rest is as in `Design`."""

    link: str
    waveform: str
    layout: str
    min_rate: float
    pilot_share: float
    bound: float
    papr_db: float
    ml_ratio: float | None
    simulated_rate: float | None
    outlier_rate: float | None = None
    file: str | None = None

    @classmethod
    def of(cls, min_rate: float, design: Design) -> Self:
        shared = ("waveform", "bound", "papr_db", "ml_ratio", "simulated_rate", "outlier_rate")
        return cls(
            link=f"{design.name} designed",
            layout="",
            min_rate=min_rate,
            pilot_share=design.frame.pilot_share,
            **{name: getattr(design, name) for name in shared},
        )

    @property
    def unconfirmed(self) -> bool:
        """Whether the estimator ran, and stayed far from the bound."""
        return (self.ml_ratio or 0) > MAX_RATIO

    @property
    def title(self) -> str:
        """The family, with the chirp rate and the spacing or guard."""
        details = ", ".join(filter(None, [*re.findall(r"C = [^)]*", self.waveform), self.layout]))
        return printable(self.link + f" ({details})" * bool(details))


def _stems(names: Iterable[str]) -> dict[str, str]:
    """Return, by the name of each link, the start of its frames' file names."""
    stems = dict[str, str]()
    for name in dict.fromkeys(names):
        plain = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:60] or "link"
        stem = f"frame-{plain}"
        stems[name] = f"{stem}-{len(stems)}" if stem in stems.values() else stem
    return stems


def frame_files(names: Iterable[str], rates: list[float]) -> list[str]:
    """List the files for the frames of the links `names` at `rates`. Only the first rate's are drawn."""
    files = []
    for stem in _stems(names).values():
        files += [f"{stem}-{rate:g}.{ending}" for rate in rates for ending in ("json", "mat")]
        files += figure_files(f"{stem}-{rates[0]:g}")
    return files


def unrecorded_files(folder: Path) -> list[str]:
    """List the files of a design that has no record. Its table names each frame's."""
    if not starts_with(folder / "design.csv", ",".join(attrs.fields_dict(FrameRow))):
        return []
    rows = [row for row in csv.DictReader(read_text(folder / "design.csv").splitlines()) if row["file"]]
    files = list(SUMMARY_FILES)
    for row in rows:
        stem = row["file"].removesuffix(".json")
        files += [f"{stem}.json", f"{stem}.mat"]
        if row["min_rate"] == rows[0]["min_rate"]:
            files += figure_files(stem)
    return files


class Comparison(NamedTuple):
    """The `rows` of the `designs`, each with its rate, and then of the classic families; in one `scene`."""

    rows: tuple[FrameRow, ...]
    scene: str
    rate: float
    notes: tuple[str, ...]
    designs: tuple[tuple[float, Design], ...]

    @property
    def ranking(self) -> list[FrameRow]:
        """The frames at the conclusion's rate, the best first.

        One that the estimator refutes wins nothing.
        """
        rows = (row for row in self.rows if row.min_rate == self.rate)
        return sorted(rows, key=lambda row: (row.unconfirmed, row.bound))

    def conclusion(self) -> list[str]:
        """At most eleven lines."""
        best, *others = self.ranking
        classic = [row for row in others if row not in self.rows[: len(self.designs)]]
        margins = [(1 - best.bound / row.bound, row.link) for row in classic[:2] or others[:1]]
        margins = [each for each in margins if each[0] >= 0]
        lead = " and ".join(
            f"level with {name}" if gain < _TIE else f"{gain:.0%} below {name}" for gain, name in margins
        )
        lines = [
            f"{'No frame is confirmed. By the bound alone, send' if best.unconfirmed else 'Send'} "
            f"{best.title}, pilot share {best.pilot_share:.2f}: at {self.rate:g} bits a sample its "
            f"bound is {best.bound:.3g} cells{', ' * bool(lead)}{printable(lead)}. Its PAPR is "
            f"{best.papr_db:.1f} dB.",
            *self._table(self.ranking[:5]),
            printable(f"This holds for {self.scene}."),
        ]
        return lines + brief_notes(self.notes, 11 - len(lines))

    def _table(self, rows: list[FrameRow]) -> list[str]:
        header = ["frame", "share", "bound", "PAPR", "ML/bound", "simulated rate"]
        formats = {
            "pilot_share": ".2f",
            "bound": "#.3g",
            "papr_db": ".1f",
            "ml_ratio": ".2f",
            "simulated_rate": ".2f",
        }
        cells = [
            [
                row.title,
                *(
                    "" if (value := getattr(row, name)) is None else format(value, kind)
                    for name, kind in formats.items()
                ),
            ]
            for row in rows
        ]
        return aligned([header, *cells])

    def write(self, folder: Path) -> str:
        """Write every file. Returns the name of the best designed frame's."""
        rows, stems = list(self.rows), _stems(design.name for _, design in self.designs)
        for k, (rate, design) in enumerate(self.designs):
            stem, (figure, panel) = f"{stems[design.name]}-{rate:g}", offscreen(1)
            design.save(folder / f"{stem}.json")
            design.to_mat(folder / f"{stem}.mat")
            if rate == self.rate:
                design.plot(ax=panel)
                save(figure, folder, stem)
            rows[k] = attrs.evolve(rows[k], file=f"{stem}.json")
        write_csv(folder / "design.csv", list(attrs.fields_dict(FrameRow)), map(attrs.astuple, rows))
        about = (
            "A bound is the geometric mean, over the scene's draws and paths, of the delay and Doppler "
            "root CRBs with the data unknown.\nRates are the LMMSE receiver's with an estimated channel. "
            f"PAPR is what 1% of frames exceed, in dB. Outliers are counted {BELOW_DB} dB lower."
        )
        parts = [
            self.conclusion()[0],
            "\n".join(self._table(self.ranking)),
            printable(f"The scene: {self.scene}."),
            about,
        ]
        parts += [*(repr(design) for _, design in self.designs), *brief_notes(self.notes, len(self.notes))]
        write_text(folder / "design.txt", "\n\n".join(parts) + "\n")
        save(self._figure(), folder, "design")
        return next(row.file for row in self._replace(rows=tuple(rows)).ranking if row.file)

    def _figure(self) -> Any:
        from matplotlib.lines import Line2D

        figure, panel = offscreen(1, (1.3 * COLUMN, 3.0))
        names, handles = list(dict.fromkeys(row.link for row in self.rows)), {}
        for k, name in enumerate(names):
            own = sorted((row for row in self.rows if row.link == name), key=lambda row: row.min_rate)
            ours = own[0] in self.rows[: len(self.designs)]
            style: dict[str, Any] = curve_style(k, len(names)) | {
                "linestyle": "-" if ours else "--",
                "linewidth": 2 if ours else 1.2,
                "markersize": 6,
            }
            panel.plot(
                [row.min_rate for row in own],
                [row.bound for row in own],
                **style | {"marker": "." * (len(own) == 1)},
            )
            run = [
                (row.simulated_rate, row.bound * row.ml_ratio)
                for row in own
                if row.ml_ratio and row.simulated_rate
            ]
            panel.plot(*np.reshape(run, (-1, 2)).T, **style | {"linestyle": "none"})
            handles[name] = Line2D([], [], **style)
        if any(row.ml_ratio for row in self.rows):
            handles["markers: PilotAidedML"] = Line2D(
                [], [], color=ink(), marker="o", markerfacecolor="none", linestyle="none"
            )
        bottom, top = panel.get_ylim()
        top = min(top, _RANGE * self.ranking[0].bound)
        panel.set_ylim(max(bottom, 0.85 * min(row.bound for row in self.rows)), top)
        panel.set(
            xlabel="LMMSE rate, channel estimated (bits a sample)", ylabel="Delay and Doppler error (cells)"
        )
        grid(panel)
        legend([panel], handles, below=True)
        return figure
