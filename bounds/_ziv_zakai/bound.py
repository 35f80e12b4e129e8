"""The Ziv-Zakai bound, which unlike the CRB knows about sidelobes and the threshold."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from bounds._fisher.html import html_table
from bounds._ziv_zakai.integral import Integral
from bounds._ziv_zakai.lobes import MAX_WORK, Lobes, spacings
from bounds._ziv_zakai.pairs import Pairs
from waveforms import Link, SymbolSource
from waveforms._core import (
    ECHO_PARTS,
    IDEAL_HARDWARE,
    Array,
    LinkModel,
    SearchWindow,
    Usage,
    checks,
    model_of,
    quantity,
    require_measured,
    tracked,
)

MAX_MAP_SIZE = 2**26
_MOST_FRAMES = 64
_USAGE = Usage(
    "the Ziv-Zakai bound",
    ECHO_PARTS,
    leaves_out=IDEAL_HARDWARE,
    reasons={"clutter": "the Ziv-Zakai bound is for white noise"},
)
_REPORTED = {
    "delay": ("delay", "s"),
    "doppler": ("Doppler", "Hz"),
    "angle": ("angle", "rad"),
    "doppler_rate": ("Doppler rate", "Hz/s"),
}


@attrs.frozen(eq=False, repr=False)
class ZivZakaiBound:
    """What `ziv_zakai` returns. The attributes of a coordinate that the link does not measure are None.

    Attributes
    ----------
    delay_std, doppler_std, angle_std : the least RMSE of any estimator, in seconds, hertz and radians,
        shaped like `snr_db`; 0 where the window has no width.
    delay_threshold_db, doppler_threshold_db, angle_threshold_db : the SNR below which the bound first
        lies more than 1 dB above its high-SNR line, the CRB. It is −inf if the window is too narrow for
        that to happen, and +inf if the bound never joins that line, as when the window is ambiguous
        or, for angle, reaches end-fire.
    doppler_rate_std, doppler_rate_threshold_db : the same for the Doppler rate, in hertz per second.
    """

    snr_db: Array
    delay_std: Array
    doppler_std: Array
    delay_threshold_db: float
    doppler_threshold_db: float
    label: str
    angle_std: Array | None = None
    angle_threshold_db: float | None = None
    doppler_rate_std: Array | None = None
    doppler_rate_threshold_db: float | None = None
    _left_out: tuple[str, ...] = ()

    @property
    def _title(self) -> str:
        return ", ".join([f"Root Ziv-Zakai bound: {self.label} channel", *self._left_out])

    def _columns(self) -> dict[str, list[str]]:
        """Each coordinate's bound at every SNR, and then its threshold."""
        return {
            title: [quantity(each, unit) for each in np.ravel(stds)]
            + [f"{getattr(self, f'{name}_threshold_db'):.1f} dB"]
            for name, (title, unit) in _REPORTED.items()
            if (stds := getattr(self, f"{name}_std")) is not None
        }

    def __repr__(self) -> str:
        columns, lines = self._columns().items(), [self._title]
        for row, snr in enumerate(np.ravel(self.snr_db)):
            lines.append(
                f"  {snr:6g} dB" + "".join(f"  {title} {cells[row]:>10}" for title, cells in columns)
            )
        lines.append("  threshold: " + ", ".join(f"{title} {cells[-1]}" for title, cells in columns))
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        columns = {"SNR": [*(f"{snr:g} dB" for snr in np.ravel(self.snr_db)), "threshold"]} | self._columns()
        rows = zip(*columns.values(), strict=True)
        return html_table(self._title, list(columns), rows)


def ziv_zakai(
    link: Link,
    window: SearchWindow,
    *,
    snr_db: ArrayLike,
    symbols: ArrayLike | SymbolSource | None = None,
    seed: int = 0,
) -> ZivZakaiBound:
    """MSE ≥ ∫ h·V{max_δ overlap(h, δ)·P(h, δ)} dh, for one target uniform in `window`, phase unknown.

    h is an offset in the coordinate bounded and δ one in the others; overlap is the share of the window
    that the offset leaves inside it; P is the least error probability in telling the two echoes
    apart, from their correlation; and V fills valleys. P is averaged over points in the window
    and over frames: those given, or up to 64 drawn with `seed`, which leaves about 1% of sampling error.
    The receiver knows the symbols, and any coordinate in which the window has no width. See Ziv and Zakai,
    1969, and Bell et al., 1997. It is the bound of the ideal link: any impairments are left out.

    >>> from waveforms import OFDM
    >>> link = Link(OFDM(n_subcarriers=32, sample_rate=1.0, prefix_length=4))
    >>> bound = ziv_zakai(link, SearchWindow(delay=(0, 3), doppler=(-0.1, 0.1)), snr_db=-80)
    >>> round(float(bound.delay_std) ** 2, 2)  # the prior's variance, 3²/12
    0.75
    """
    left_out = _USAGE.check_link(link)
    model, snr = model_of(link), checks.snr(snr_db)
    box = model.units.box(window)
    require_measured(window.doppler_rate, model.names, "The window")
    pairs = _pairs(model, box, symbols, seed, min(_MOST_FRAMES, 2**16 // model.size))
    if pairs.energy.std() > 0.2 * pairs.energy.mean():  # as under a beam: a few points would not do
        pairs = _pairs(model, box, symbols, seed, _MOST_FRAMES, _MOST_FRAMES)
    lobes, stds, thresholds = Lobes(pairs), {}, {}
    for axis, name in enumerate(model.names):
        stds[name], thresholds[name] = np.zeros(snr.shape)[()], -np.inf
        if pairs.free[axis]:
            integral = Integral(lobes, axis)
            errors = [integral.mse(each) for each in tracked(snr.flat, "Ziv-Zakai")]
            stds[name], thresholds[name] = np.sqrt(errors).reshape(snr.shape)[()], integral.threshold_db()
    return ZivZakaiBound(
        10 * np.log10(snr),
        stds["delay"],
        stds["doppler"],
        thresholds["delay"],
        thresholds["doppler"],
        link.label,
        stds.get("angle"),
        thresholds.get("angle"),
        stds.get("doppler_rate"),
        thresholds.get("doppler_rate"),
        tuple(left_out),
    )


def _pairs(
    model: LinkModel,
    box: Array,
    symbols: ArrayLike | SymbolSource | None,
    seed: int,
    count: int,
    places: int = 16,
) -> Pairs:
    """`count` frames (4 at least), or those given, repeated to fill up to `places` points."""
    if symbols is None or isinstance(symbols, SymbolSource):
        sent = model.streams.draw(np.random.default_rng(checks.integer("seed", seed)), max(4, count), symbols)
    else:
        sent = model.shapes.sent(symbols)[0]
    sent = np.tile(sent, (max(1, min(places, count) // len(sent)), 1))
    counts = (box[1] - box[0]) / spacings(model)
    points = np.prod(2 * counts + 1) / 2
    work = len(sent) * (2 * model.size * counts.sum() + points / 2)
    checks.size_limit(
        "The Ziv-Zakai bound's work, frames × symbols × offsets,", work, MAX_WORK, "narrow the window"
    )
    checks.size_limit("The Ziv-Zakai bound's map of offsets", points, MAX_MAP_SIZE, "narrow the window")
    return Pairs(model, sent, box)
