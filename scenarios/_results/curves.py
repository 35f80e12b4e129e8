"""Group rows into curves: the rows that differ only in their position along one axis.

Throughout, `x` names that axis. It is one of `SNRS`, or a swept name.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from math import log10
from typing import NamedTuple

from scenarios._results.row import Row, setting_text, value_of
from waveforms._core import checks

SNRS = {"snr_db": "SNR per sample", "frame_snr_db": "SNR per frame"}

# What a curve can show besides the error of a parameter. These take the parameter's place in its key.
DETECTION = "detection"
FALSE_ALARMS = "false alarms"
CHANNEL = "channel estimate"
BIT_ERRORS = "bit errors"
_COLUMN_OF = {DETECTION: "detection_rate", FALSE_ALARMS: "false_alarm_rate", CHANNEL: "channel_nmse"}

# The keys of scenario files whose unit is fixed. A swept name ends in its key, as "targets.1.range" does.
_DEGREES = {
    "angle_deg": "Angle",
    "elevation_deg": "Elevation",
    "departure_deg": "Departure",
    "departure_elevation_deg": "Departure elevation",
}
_SWEPT_UNITS = {"range": "m", "distance": "m", "speed": "m/s", "rcs": "m²"} | dict.fromkeys(_DEGREES, "°")
_AXIS_NAMES = SNRS | _DEGREES | {"range": "Range", "distance": "Distance", "speed": "Speed", "rcs": "RCS"}


class Key(NamedTuple):
    """What one curve shows, in the words of its label. A field is empty where it does not apply."""

    parameter: str
    target: str
    link: str
    channel: str
    estimator: str
    setting: tuple[str, ...]

    def without(self, *fields: str) -> "Key":
        """Return a copy in which the named `fields` are empty."""
        return self._replace(**{field: getattr(_EMPTY_KEY, field) for field in fields})


_EMPTY_KEY = Key("", "", "", "", "", ())
Curves = Mapping[Key, Sequence[Row]]


def abscissa(rows: Sequence[Row], x: str | None = None) -> str:
    """Check and return the axis `x`.

    The default is the SNR. If each setting of a sweep has only one SNR, it is the first swept name that
    varies.
    """
    swept = tuple(rows[0].setting)
    if x is None:
        if not swept or not one_snr_each(rows):
            return "snr_db"
        for name in swept:
            if len({row.setting[name] for row in rows}) > 1:
                return name
        return swept[0]
    checks.choice("x", x, (*SNRS, *swept))
    if x == "frame_snr_db" and x not in swept and any(row.frame_size is None for row in rows):
        raise ValueError(
            "x='frame_snr_db' needs the frame size, which results of format version 1 do not hold; run "
            "the study again, which reuses its finished trials."
        )
    return x


def one_snr_each(rows: Sequence[Row]) -> bool:
    """Return whether every setting has a single SNR, as it does under a link budget."""
    return _determine_snr(rows, list(rows[0].setting))


def _determine_snr(rows: Sequence[Row], names: Sequence[str]) -> bool:
    """Return whether rows that agree in the swept values `names` also agree in their SNR."""
    snrs = defaultdict[tuple[object, ...], set[float]](set)
    for row in rows:
        snrs[tuple(row.setting[name] for name in names)].add(row.snr_db)
    return all(len(levels) == 1 for levels in snrs.values())


def place(row: Row, x: str) -> float:
    """Return the position of `row` along the axis `x`."""
    if x == "frame_snr_db" and x not in row.setting:
        return row.snr_db + 10 * log10(row.frame_size or 1)
    return float(value_of(row, x))


def unit_of(x: str) -> str:
    """Return the unit of the axis `x`, or an empty string if it is not known."""
    if x in SNRS:
        return "dB"
    return _SWEPT_UNITS.get(x.rpartition(".")[2], "")


def axis_label(x: str) -> str:
    """Return the name of the axis `x`, with its unit if that is known."""
    unit = unit_of(x)
    return f"{_AXIS_NAMES.get(x, x)} ({unit})" if unit else x


def point_label(x: str, position: float) -> str:
    """Return one point of the axis `x` in words, such as "SNR per sample = 10 dB"."""
    return f"{_AXIS_NAMES.get(x, x)} = {position:.4g} {unit_of(x)}".rstrip()


def curves(rows: Sequence[Row], x: str) -> dict[Key, list[Row]]:
    """Return the rows of each curve, sorted along `x`. The curves keep the order of the study."""
    several_targets = any(row.target for row in rows)
    link_names = _link_names(rows)
    channel_titles = _channel_titles(rows)
    with_known_data = {(row.link, row.estimator) for row in rows if not data_unknown(row)}
    with_unknown_data = {(row.link, row.estimator) for row in rows if data_unknown(row)}
    ran_both_ways = with_known_data & with_unknown_data

    # Under a link budget the SNR follows from the setting, so a swept value and the SNR vary together.
    snr_follows_setting = one_snr_each(rows)
    varying = {x}
    if snr_follows_setting and x in SNRS:
        varying.add(_name_that_moves_snr(rows))

    grouped = defaultdict[Key, list[Row]](list)
    for row in rows:
        setting = setting_text({name: value for name, value in row.setting.items() if name not in varying})
        if x not in SNRS and not snr_follows_setting:
            setting.append(f"{row.snr_db:g} dB")
        key = Key(
            parameter=BIT_ERRORS if row.detector is not None else row.parameter or "",
            target=f"target {row.target}" if several_targets and row.target is not None else "",
            link=link_names[row.link, row.channel],
            channel=channel_titles[tuple(row.setting.values()), row.channel],
            estimator=_receiver_name(row, (row.link, row.estimator) in ran_both_ways),
            setting=tuple(setting),
        )
        grouped[key].append(row)
    return {key: sorted(curve, key=lambda row: place(row, x)) for key, curve in grouped.items()}


def _receiver_name(row: Row, ran_both_ways: bool) -> str:
    """Name the data detector with the source of its channel, or the estimator.

    An estimator that ran both with known and with unknown data is named with what it knew.
    """
    if row.detector is not None:
        source = "known" if row.estimator is None else f"from {row.estimator}"
        return f"{row.detector}, channel {source}"
    if ran_both_ways:
        knowledge = "unknown" if data_unknown(row) else "known"
        return f"{row.estimator}, data {knowledge}"
    return f"{row.estimator}"


def _name_that_moves_snr(rows: Sequence[Row]) -> str:
    """Return the first swept name that changes the SNR while the others are fixed, or an empty string."""
    swept = list(rows[0].setting)
    for name in swept:
        if not _determine_snr(rows, [other for other in swept if other != name]):
            return name
    return ""


def _link_names(rows: Sequence[Row]) -> dict[tuple[str, str], str]:
    """Return the name to show for each (link, channel).

    A scenario file ends a link's name with its channel. That ending is dropped unless two links then look
    alike.
    """
    short_names = {(row.link, row.channel): row.link.removesuffix(f", {row.channel}") for row in rows}
    shown = {(name, channel) for (_, channel), name in short_names.items()}
    if len(shown) == len(short_names):
        return short_names
    return {(link, channel): link for link, channel in short_names}


def _channel_titles(rows: Sequence[Row]) -> dict[tuple[tuple[object, ...], str], str]:
    """Return the title for each (swept values, channel). A channel that a sweep changes keeps one title."""
    channels_by_setting = defaultdict[tuple[object, ...], list[str]](list)
    titles = {}
    for row in rows:
        setting = tuple(row.setting.values())
        if (setting, row.channel) not in titles:
            titles[setting, row.channel] = f"{row.channel} channel"
            channels_by_setting[setting].append(row.channel)

    # If all settings have the same number of channels, their k-th channels are versions of one channel.
    counts = {len(channels) for channels in channels_by_setting.values()}
    if len(counts) != 1:
        return titles
    (count,) = counts
    for k in range(count):
        if len({channels[k] for channels in channels_by_setting.values()}) > 1:
            for setting, channels in channels_by_setting.items():
                titles[setting, channels[k]] = f"swept channel {k + 1}" if count > 1 else "swept channel"
    return titles


def data_unknown(row: Row) -> bool:
    """Return whether the receiver knew only the pilots. Older files have no column `data` to say so."""
    return row.data == "unknown" or row.unknown_data_crb is not None or row.channel_nmse is not None


def curves_of(all_curves: Curves, quantity: str) -> dict[Key, Sequence[Row]]:
    """Return the curves of the `quantity` `DETECTION`, `FALSE_ALARMS` or `CHANNEL`.

    The rows of all parameters repeat these quantities, so one curve is kept for them all. Only detection
    differs between targets.
    """
    selected = {}
    for key, curve in all_curves.items():
        if any(getattr(row, _COLUMN_OF[quantity]) is not None for row in curve):
            target = key.target if quantity == DETECTION else ""
            selected[key._replace(parameter=quantity, target=target)] = curve
    return selected
