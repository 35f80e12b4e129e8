"""A study's output folder: whose it is, and what goes into it."""

import shutil
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import numpy as np

from scenarios._files import PathLike
from scenarios._output import matching, replacing, reserved
from scenarios._plots.canvas import save
from scenarios._results import files
from scenarios._results.curves import abscissa, curves, one_snr_each
from scenarios._results.measures import own_measure, physical_measure
from scenarios._results.plots import plot_detection, plot_rmse
from scenarios._results.results import Results
from scenarios._results.row import value_of

_MANIFEST, _FORMAT, _VERSION = "study.json", "wavebound-study", 1
_OUTPUTS = r"results\.(csv|json|mat)|(rmse|channel_nmse|detection|bit_error_rate)(-sweep\d+)?\.(png|pdf)"
_BLOCKS = r"[0-9a-f]{16}-\d+-\d+\.npz"
_PARTIAL = r"\..+\.[0-9a-f]{8}\.partial"
_MOST_CURVES = 12


class StudyFolder(ExitStack):
    """Reserved while it is entered. Only files with the names that a study writes are replaced or removed.

    A study that overwrites sets the earlier blocks aside, in `replaced`, with a manifest that names the
    newcomer. Until its results are written, either study can be resumed.
    """

    def __init__(self, path: PathLike) -> None:
        super().__init__()
        self.path, self.identity = Path(path), ""
        self.blocks, self.replaced = self.path / "checkpoints", self.path / "checkpoints" / "replaced"

    def __enter__(self) -> Self:
        self.enter_context(reserved(self.path))
        return self

    def claim(self, identity: str, overwrite: bool) -> list[Path]:
        """Mark the folder as this study's, unless it holds another's work. Returns where its blocks are."""
        self.identity, blocks = identity, matching(self.blocks, _BLOCKS)
        work = matching(self.path, _OUTPUTS) + blocks + matching(self.replaced, _BLOCKS)
        if _owner(self.replaced) == identity:
            return [self.blocks]
        if overwrite:
            self.replaced.mkdir(parents=True, exist_ok=True)
            (self.replaced / _MANIFEST).unlink(missing_ok=True)
            for file in blocks:
                file.replace(self.replaced / file.name)
            self._mark(self.replaced)
        elif _owner(self.path) == identity:
            return [self.blocks, self.replaced]
        elif work:
            raise FileExistsError(
                f"{self.path} holds the results of another study ({work[0].name}); choose another "
                "folder, or replace them with --overwrite (overwrite=True in Python)."
            )
        if not work:
            self._mark(self.path)
        return [self.blocks]

    def _mark(self, folder: Path) -> None:
        files.write_document(folder / _MANIFEST, _FORMAT, _VERSION, {"study": self.identity})

    def write(self, results: Results) -> None:
        """Replace the tables and figures, all at once, and clear away what is then of no use."""
        with replacing(self.path, _OUTPUTS) as staged:
            self._mark(staged)
            results.save(staged / "results.json")
            results.to_csv(staged / "results.csv")
            results.to_mat(staged / "results.mat")
            self._draw(results, staged)
        for file in matching(self.blocks, _PARTIAL):  # of a killed run
            file.unlink()
        if _owner(self.replaced) == self.identity:
            for file in matching(self.replaced, _BLOCKS):  # before the manifest, which hides them
                file.unlink()
            shutil.rmtree(self.replaced)

    def _draw(self, results: Results, folder: Path) -> None:
        """One figure against the SNR, and one against each swept value."""
        swept, main = list(results.rows[0].setting), abscissa(results.rows)
        views = {"": main} | {f"-sweep{k + 1}": name for k, name in enumerate(swept) if name != main}
        levels = [] if one_snr_each(results.rows) else ["snr_db"]
        for suffix, x in views.items():
            rows = _legible(results, x, [name for name in (*levels, *swept) if name != x]).rows
            measure = own_measure if any(row.carrier is None for row in rows) else physical_measure
            names = list(dict.fromkeys(measure(row).name for row in rows if row.parameter))
            drawn = {}
            if names:
                drawn["rmse"] = plot_rmse(rows, names, x, None, on_screen=False)
            for name in ("channel_nmse", "bit_error_rate"):
                if any(getattr(row, name) is not None for row in rows):
                    drawn[name] = plot_rmse(rows, name, x, None, on_screen=False)
            if any(row.false_alarm_rate is not None for row in rows):
                drawn["detection"] = plot_detection(rows, x, None, on_screen=False)
            for name, panels in drawn.items():
                save(np.ravel(panels)[0].figure, folder, name + suffix)


def _owner(folder: Path) -> str | None:
    manifest = folder / _MANIFEST
    return files.read_document(manifest, _FORMAT, _VERSION).get("study") if manifest.exists() else None


def _legible(results: Results, x: str, others: list[str]) -> Results:
    """Hold the other axes at their last value, one by one, until a panel's curves are few enough to read."""
    for name in others:
        if len({key.without("parameter", "channel") for key in curves(results.rows, x)}) > _MOST_CURVES:
            results = results.select(**{name: value_of(results.rows[-1], name)})
    return results
