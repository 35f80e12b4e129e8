"""Rows as curves: what they run along, and what tells one from another."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from math import log10
from typing import NamedTuple

from scenarios._results.row import Row, setting_text, value_of
from waveforms._core import checks

SNRS = {"snr_db": "SNR per sample", "frame_snr_db": "SNR per frame"}
DETECTION, FALSE_ALARMS, CHANNEL, BIT_ERRORS = "detection", "false alarms", "channel estimate", "bit errors"
# The keys of scenario files whose unit is fixed. A sweep's name ends in its key.
_SWEPT_UNITS = {"range": "m", "speed": "m/s", "rcs": "m²", "angle_deg": "°"}


class Key(NamedTuple):
    """What one curve is of, in words. A part is empty where it does not apply."""

    parameter: str
    target: str
    link: str
    channel: str
    estimator: str
    setting: tuple[str, ...]

    def without(self, *fields: str) -> "Key":
        """With `fields` empty."""
        return self._replace(**{field: type(getattr(self, field))() for field in fields})


Curves = Mapping[Key, Sequence[Row]]


def abscissa(rows: Sequence[Row], x: str | None = None) -> str:
    """`x`, checked. By default the SNR, unless each setting of a sweep has only one."""
    swept = tuple(rows[0].setting)
    if x is None:
        varied = [name for name in swept if len({row.setting[name] for row in rows}) > 1]
        return (*varied, *swept)[0] if swept and one_snr_each(rows) else "snr_db"
    checks.choice("x", x, (*SNRS, *swept))
    if x == "frame_snr_db" and x not in swept and any(row.frame_size is None for row in rows):
        raise ValueError(
            "x='frame_snr_db' needs the frame size, which results of format version 1 do not hold; run "
            "the study again, which reuses its finished trials."
        )
    return x


def one_snr_each(rows: Sequence[Row]) -> bool:
    """Whether every setting has a single SNR, as under a link budget."""
    levels = {(*row.setting.values(), row.snr_db) for row in rows}
    return len(levels) == len({each[:-1] for each in levels})


def place(row: Row, x: str) -> float:
    """Where `row` lies along `x`."""
    if x == "frame_snr_db" and x not in row.setting:
        return row.snr_db + 10 * log10(row.frame_size or 1)
    return float(value_of(row, x))


def unit_of(x: str) -> str:
    """The unit of `x`, or nothing if that is not known."""
    return "dB" if x in SNRS else _SWEPT_UNITS.get(x.rpartition(".")[2], "")


def axis_label(x: str) -> str:
    """The name of `x`, with its unit."""
    names = SNRS | {"range": "Range", "speed": "Speed", "rcs": "RCS", "angle_deg": "Angle"}
    return f"{names.get(x, x)} ({unit_of(x)})" if unit_of(x) else x


def curves(rows: Sequence[Row], x: str) -> dict[Key, list[Row]]:
    """The rows of each curve, sorted along `x`. The curves keep the order of the study."""
    several, channels, links = any(row.target for row in rows), _channels(rows), _links(rows)
    following = one_snr_each(rows)  # then the SNR is an effect of the setting, and no axis of its own
    along = {x, _moves_snr(rows) if following and x in SNRS else x}
    found = defaultdict[Key, list[Row]](list)
    known, unknown = (
        {(row.link, row.estimator) for row in rows if data_unknown(row) == each} for each in (False, True)
    )
    both_ways = known & unknown
    for row in rows:
        setting = setting_text({name: value for name, value in row.setting.items() if name not in along})
        setting += [f"{row.snr_db:g} dB"] * (x not in SNRS and not following)
        key = Key(
            parameter=BIT_ERRORS if row.detector is not None else row.parameter or "",
            target=f"target {row.target}" * (several and row.target is not None),
            link=links[row.link, row.channel],
            channel=channels[(*row.setting.values(), row.channel)],
            estimator=_method(row, (row.link, row.estimator) in both_ways),
            setting=tuple(setting),
        )
        found[key].append(row)
    return {key: sorted(curve, key=lambda row: place(row, x)) for key, curve in found.items()}


def _method(row: Row, both_ways: bool) -> str:
    """The estimator, with what it knew if it ran `both_ways`; or the detector, with the channel it had."""
    if row.detector is not None:
        return f"{row.detector}, channel " + ("known" if row.estimator is None else f"from {row.estimator}")
    return f"{row.estimator}" + f", data {'un' * data_unknown(row)}known" * both_ways


def _moves_snr(rows: Sequence[Row]) -> str:
    """The first swept name that changes the SNR while the others are held, if any does."""
    for name in rows[0].setting:
        levels = {(*(v for k, v in row.setting.items() if k != name), row.snr_db) for row in rows}
        if len(levels) > len({each[:-1] for each in levels}):
            return name
    return ""


def _links(rows: Sequence[Row]) -> dict[tuple[str, str], str]:
    """Each (link, channel)'s name less the channel's, which a scenario file adds."""
    short = {(row.link, row.channel): row.link.removesuffix(f", {row.channel}") for row in rows}
    distinct = len({(name, channel) for (_, channel), name in short.items()}) == len(short)
    return short if distinct else {pair: pair[0] for pair in short}


def _channels(rows: Sequence[Row]) -> dict[tuple[object, ...], str]:
    """The title of each (*setting, channel). A channel that a sweep changes remains one channel."""
    listed = defaultdict[tuple[object, ...], dict[str, None]](dict)
    for row in rows:
        listed[tuple(row.setting.values())][row.channel] = None
    titles = {(*setting, label): f"{label} channel" for setting, own in listed.items() for label in own}
    if len({len(own) for own in listed.values()}) == 1:
        for k, labels in enumerate(zip(*listed.values(), strict=True)):
            if len(set(labels)) > 1:
                title = f"swept channel {k + 1}" if len(next(iter(listed.values()))) > 1 else "swept channel"
                titles |= {(*setting, label): title for setting, label in zip(listed, labels, strict=True)}
    return titles


def data_unknown(row: Row) -> bool:
    """Whether the receiver knew the pilots alone."""
    return row.data == "unknown" or row.unknown_data_crb is not None or row.channel_nmse is not None


def curves_of(found: Curves, what: str) -> dict[Key, Sequence[Row]]:
    """The curves of `DETECTION`, `FALSE_ALARMS` or `CHANNEL`, which the rows of all parameters repeat.

    `what` takes the place of the parameter in their keys. Only detection differs between targets.
    """
    name = {DETECTION: "detection_rate", FALSE_ALARMS: "false_alarm_rate", CHANNEL: "channel_nmse"}[what]
    return {
        key._replace(parameter=what, target=key.target * (what == DETECTION)): curve
        for key, curve in found.items()
        if any(getattr(row, name) is not None for row in curve)
    }
