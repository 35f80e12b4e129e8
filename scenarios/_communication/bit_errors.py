"""The communications side of the trade: bit error rate with LMMSE detection."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from estimators._core import lmmse
from scenarios._files import PathLike, aligned, printable, write_csv
from scenarios._plots.canvas import MARKERS, axes, legend
from scenarios._results.intervals import rate_interval
from scenarios._results.row import link_title
from scenarios._study.monte_carlo import MAX_TRIALS, named, snr_list
from scenarios._study.workers import check_workers, run_tasks
from waveforms import PSK, Link
from waveforms._core import (
    Array,
    Constellation,
    batches,
    checks,
    complex_normal,
    model_of,
    power,
    progress_bar,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_FRAME_SIZE = 2048


def _numbers(name: str, value: Any) -> tuple[float, ...]:
    return tuple(checks.vector(name, value).tolist())


@attrs.frozen
class Multipath:
    """Independent Rayleigh paths, drawn anew for each frame, with total mean power 1.

    Parameters
    ----------
    delays : in seconds.
    max_doppler : in hertz. Each path's Doppler is this times the cosine of a uniform angle.
    powers : relative, not in dB; equal by default.
    """

    delays: Sequence[float] = attrs.field(validator=checks.field(_numbers))
    max_doppler: float = attrs.field(default=0.0, validator=checks.field(checks.real, 0))
    powers: Sequence[float] | None = attrs.field(
        default=None, validator=attrs.validators.optional(checks.field(_numbers))
    )

    def __attrs_post_init__(self) -> None:
        if self.powers is not None and (len(self.powers) != len(self.delays) or min(self.powers) <= 0):
            raise ValueError(
                f"powers={checks.show(self.powers)} does not fit; pass one positive power for each of the "
                f"{len(self.delays)} delays."
            )


@attrs.frozen
class BitErrorRow:
    """One link at one SNR. `low` to `high` is a 95% interval that allows for errors coming in bursts."""

    link: str
    waveform: str
    channel: str
    snr_db: float
    bits: int
    errors: int
    rate: float
    low: float
    high: float


@attrs.frozen(repr=False)
class BitErrorRates:
    """What `bit_error_rate` returns. `print` gives the table."""

    rows: tuple[BitErrorRow, ...]

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """The rates against SNR. Where no error was seen, a triangle marks the interval's upper end."""
        (panel,), handles = axes(ax), {}
        for k, name in enumerate(dict.fromkeys(row.link for row in self.rows)):
            rows = sorted((row for row in self.rows if row.link == name), key=lambda row: row.snr_db)
            snr, rate, low, high = np.array([(row.snr_db, row.rate, row.low, row.high) for row in rows]).T
            seen = rate > 0
            handles[link_title(name, rows[0].channel)] = panel.errorbar(
                snr[seen],
                rate[seen],
                [(rate - low)[seen], (high - rate)[seen]],
                color=f"C{k}",
                marker=MARKERS[k % len(MARKERS)],
                markerfacecolor="none",
            )
            panel.plot(snr[~seen], high[~seen], linestyle="none", marker=11, color=f"C{k}")
        panel.set(xlabel="SNR (dB)", ylabel="Bit error rate", yscale="log")
        panel.grid(alpha=0.3)
        legend([panel], handles, below=False)
        return panel

    def to_csv(self, path: PathLike) -> None:
        """Write one line for each of `rows`."""
        write_csv(path, [field.name for field in attrs.fields(BitErrorRow)], map(attrs.astuple, self.rows))

    def __repr__(self) -> str:
        cells = [
            [
                printable(link_title(row.link, row.channel)),
                f"{row.snr_db:g}",
                f"{row.rate:.3e}",
                f"[{row.low:.2e}, {row.high:.2e}]",
                str(row.errors),
            ]
            for row in self.rows
        ]
        return "\n".join(aligned([["link", "SNR dB", "BER", "95% interval", "errors"], *cells], ""))


def bit_error_rate(
    links: Mapping[str, Link],
    paths: Multipath | None = None,
    *,
    snr_db: float | Iterable[float],
    trials: int,
    symbols: Constellation | None = None,
    seed: int = 0,
    workers: int = 1,
    progress: bool | None = None,
) -> BitErrorRates:
    """Uncoded, Gray-mapped bit error rate of a receiver that knows H, by LMMSE over the whole frame.

    Parameters
    ----------
    paths : the fading; None is white noise alone. The SNR is the mean over the fading, per sample.
    trials : frames at each SNR. Links of one frame size get the same bits, paths and noise.
    symbols : `PSK` (QPSK by default) or `QAM`.
    seed, workers, progress : as for `MonteCarlo`.
    """
    links, levels = named("links", links, Link, "Link(waveform)"), snr_list("snr_db", snr_db)
    trials, seed = checks.integer("trials", trials, 2, MAX_TRIALS), checks.integer("seed", seed)
    points = checks.instance(
        "symbols", PSK(4) if symbols is None else symbols, Constellation, "PSK(4) or QAM(16)"
    ).points
    sizes = {name: link.waveform.frame_size for name, link in links.items()}
    checks.size_limit(
        "A frame's size for dense detection", max(sizes.values()), MAX_FRAME_SIZE, "use a smaller frame"
    )
    if paths is not None:
        checks.instance("paths", paths, Multipath, "Multipath(delays=[0, 1e-6], max_doppler=1e3)")
        for link in links.values():
            model_of(link).position(
                np.array([(delay, paths.max_doppler) for delay in paths.delays]), "paths "
            )
    blocks = list(product(links, batches(trials, max(sizes.values()) ** 2, 2**18)))
    tasks = [(links[name], paths, points, levels, seed, part) for name, part in blocks]
    sums = {name: np.zeros((2, len(levels)), np.int64) for name in links}
    finished = run_tasks(_count_errors, tasks, check_workers(workers, None))
    with progress_bar(progress, len(tasks)) as bar:
        for index, counts in finished:
            sums[blocks[index][0]] += [counts.sum(axis=1), (counts**2).sum(axis=1)]
            bar.update()
    rows = []
    for name, link in links.items():
        bits = sizes[name] * (len(points).bit_length() - 1)
        for level, total, squares in zip(levels, *sums[name].tolist(), strict=True):
            interval = _clustered_interval(total, squares, trials, bits)
            rows.append(
                BitErrorRow(
                    name, link.waveform.label, link.channel.label, level, trials * bits, total, *interval
                )
            )
    return BitErrorRates(tuple(rows))


def _clustered_interval(total: int, squares: int, frames: int, bits: int) -> tuple[float, float, float]:
    """A fade spoils many bits at once, so count only as many independent bits as the frames' spread shows."""
    rate = total / (frames * bits)
    variance = (squares - total**2 / frames) / (frames - 1) / frames / bits**2
    independent = rate * (1 - rate) / variance if variance > 0 else frames
    return rate_interval(rate, min(max(independent, frames), frames * bits))


def _count_errors(
    link: Link, paths: Multipath | None, points: Array, levels: tuple[float, ...], seed: int, part: slice
) -> Array:
    """Wrong bits in each frame of a block, shaped (SNRs, frames)."""
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(part.start,)))
    frames, size = part.stop - part.start, link.waveform.frame_size
    matrices = _matrices(link, paths, rng, frames)
    labels, noise = rng.integers(len(points), size=(frames, size)), complex_normal(rng, (frames, size))
    echo, ones = (
        (matrices @ points[labels][..., None])[..., 0],
        np.array([k.bit_count() for k in range(len(points))]),
    )
    counts, detect = [], lmmse(matrices)
    for level in levels:
        soft = detect(echo + noise * 10 ** (-level / 20), 10 ** (-level / 10))
        counts.append(ones[power(soft[..., None] - points).argmin(axis=-1) ^ labels].sum(axis=1))
    return np.array(counts)


def _matrices(link: Link, paths: Multipath | None, rng: np.random.Generator, frames: int) -> Array:
    """Each frame's H, (frames, size, size), as the echoes of the unit vectors."""
    model, size = model_of(link), link.waveform.frame_size
    if paths is None:
        return np.eye(size, dtype=complex)[None]
    powers = np.ones(len(paths.delays)) if paths.powers is None else np.array(paths.powers)
    gains = complex_normal(rng, (frames, len(powers))) * np.sqrt(powers / powers.sum())
    dopplers = (
        paths.max_doppler / link.waveform.subcarrier_spacing * np.cos(rng.uniform(0, 2 * np.pi, gains.shape))
    )
    delays = model.coordinates[0].checked(np.array(paths.delays), "delays")
    units, columns = model.echoes(np.eye(size, dtype=complex)), np.empty((frames, size, size), complex)
    for frame in range(frames):
        positions = np.stack([delays, dopplers[frame]], axis=1)
        columns[frame] = units.restore(units.superpose(positions[None], gains[None, frame]))
    return columns.swapaxes(1, 2)
