"""A table of accuracy against rate that holds its designs, and the files of `wavebound design`."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Self

import attrs

from scenarios._communication.tradeoff_result import Tradeoff
from scenarios._communication.tradeoff_row import OVERALL, TradeoffRow
from scenarios._design.design import Design
from scenarios._design.optimiser import DESIGNED
from scenarios._files import read_text, write_text
from scenarios._plots.canvas import offscreen, save
from scenarios._record import figure_files, starts_with

_UNRECORDED_SUMMARY = ("design.csv", "design.txt", *figure_files("design"))
_UNRECORDED_HEADER = (
    "link,waveform,layout,min_rate,pilot_share,bound,papr_db,ml_ratio,simulated_rate,outlier_rate,file"
)
SUMMARY_FILES = (*_UNRECORDED_SUMMARY, "design.json")


@attrs.frozen(repr=False)
class FrameComparison(Tradeoff):
    """What `compare_frames` returns: a `Tradeoff` that also holds the designs.

    Its `ranking` lists the frames at `min_rate`, and `print` gives the verdict. The file from `save` holds
    the table alone, and opens with `Tradeoff.load`; each design saves itself.

    Attributes
    ----------
    designs : dict of Design
        Each link's design at `min_rate`, by the link's name.

    Examples
    --------
    >>> table = compare_frames(links, scene, snr_db=15, min_rate=2.6)  # doctest: +SKIP
    >>> table.designs["OFDM"].save("frame.json")  # doctest: +SKIP
    """

    _designs: Mapping[tuple[str, float], Design] = attrs.field(factory=dict, eq=False)

    @classmethod
    def _of(
        cls, table: Tradeoff, rows: Sequence[TradeoffRow], designs: Mapping[tuple[str, float], Design]
    ) -> Self:
        """Return these `rows` of `table`, with the `designs` by the name of their link and by their rate."""
        stems = _stems(name for name, _ in designs)
        cells = {
            (f"{name} {DESIGNED}", rate): (f"{stems[name]}-{rate:g}.json", design.outlier_rate)
            for (name, rate), design in designs.items()
        }
        completed = []
        for row in rows:
            file, outliers = cells.get((row.link, row.min_rate or 0), (None, None))
            completed.append(attrs.evolve(row, file=file, outlier_rate=outliers))
        return cls(
            tuple(completed),
            table.scene,
            table.estimator,
            table.notes,
            table.min_rate,
            table.receiver,
            designs,
        )

    @property
    def designs(self) -> dict[str, Design]:
        """Each link's design at `min_rate`, by the link's name."""
        return {name: design for (name, rate), design in self._designs.items() if rate == self.min_rate}

    def _write(self, folder: Path) -> None:
        """Write the files of `wavebound design`."""
        stems = _stems(name for name, _ in self._designs)
        for (name, rate), design in self._designs.items():
            stem = f"{stems[name]}-{rate:g}"
            design.save(folder / f"{stem}.json")
            design.to_mat(folder / f"{stem}.mat")
            if rate == self.min_rate:
                figure, panel = offscreen(1)
                design.plot(ax=panel)
                save(figure, folder, stem)
        self.select(parameter=OVERALL).to_csv(folder / "design.csv")
        self.save(folder / "design.json")
        self._save_figure(folder, "design", self.receiver)
        write_text(folder / "design.txt", "\n\n".join(map(repr, [self, *self._designs.values()])) + "\n")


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
    if not starts_with(folder / "design.csv", _UNRECORDED_HEADER):
        return []
    rows = [row for row in csv.DictReader(read_text(folder / "design.csv").splitlines()) if row["file"]]
    files = list(_UNRECORDED_SUMMARY)
    for row in rows:
        stem = row["file"].removesuffix(".json")
        files += [f"{stem}.json", f"{stem}.mat"]
        if row["min_rate"] == rows[0]["min_rate"]:
            files += figure_files(stem)
    return files
