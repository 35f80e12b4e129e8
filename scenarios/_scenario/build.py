"""From a completed `Spec` to links, targets and estimators."""

import cmath
from collections.abc import Mapping, Sequence
from functools import cached_property
from math import radians
from typing import Any

import attrs

from estimators import Estimator, MaximumLikelihood, SearchWindow
from scenarios._scenario import catalogue
from scenarios._scenario.catalogue import Catalogue, construct, parameters, read_options
from scenarios._scenario.defaults import WRAPS
from scenarios._scenario.names import inside, match
from scenarios._scenario.schema import (
    CONVERTER,
    Entry,
    Interval,
    Spec,
    WindowSpec,
    overlay,
    refuse_rivals,
    rivals,
)
from scenarios._study.monte_carlo import MonteCarlo
from scenarios._study.scenes import GAIN_PHASES, UniformTargets
from waveforms import AFDM, OFDM, Allocation, Channel, Link, SymbolSource, Target, Waveform
from waveforms._core import SPEED_OF_LIGHT, checks


class Builder:
    """Builds the parts on demand, so that a file for `wavebound bound` needs no window."""

    def __init__(self, spec: Spec, classes: Catalogue) -> None:
        self.spec, self.classes = spec, classes
        self.grid = self._grid()

    def monte_carlo(self) -> MonteCarlo:
        links, sources = self.links
        return MonteCarlo(
            links=links,
            estimators=self.estimators(),
            targets=self.targets(),
            snr_db=self.snr_db,
            trials=checks.integer("trials", self.spec.trials, 1),
            seed=self.spec.seed,
            symbols=sources,
            gain_phase=match("gain_phase", self.spec.gain_phase, GAIN_PHASES),
        )

    @property
    def snr_db(self) -> tuple[float, ...]:
        if self.spec.snr_db is None:
            raise ValueError("the key snr_db is missing; add, say, snr_db = [0, 10, 20].")
        return self.spec.snr_db.values

    def _grid(self) -> dict[str, Any]:
        """The keywords that every waveform takes."""
        grid = self.spec.grid
        with inside("grid"):
            if grid.n_subcarriers is None or (grid.sample_rate is None and grid.subcarrier_spacing is None):
                raise ValueError(
                    'n_subcarriers or sample_rate is missing; add both under [grid], or preset = "paper".'
                )
            rate = (
                grid.sample_rate
                if grid.subcarrier_spacing is None
                else grid.subcarrier_spacing * grid.n_subcarriers
            )
            given = {
                "n_subcarriers": grid.n_subcarriers,
                "sample_rate": rate,
                "prefix_length": grid.prefix_length,
                "n_symbols": grid.n_symbols,
            }
            return attrs.asdict(
                construct(OFDM, {key: value for key, value in given.items() if value is not None}, Waveform)
            )

    @cached_property
    def links(self) -> tuple[dict[str, Link], dict[str, SymbolSource]]:
        """Each waveform in each of its channels, and the symbols of those links that name any."""
        channels = self._each("channels", self.spec.channels, self.channel)
        built = self.waveforms()
        channel_names = _names("channels", self.spec.channels, [[each.label] for each in channels])
        names = _names(
            "waveforms",
            self.spec.waveforms,
            [[each.label.partition(" (")[0], each.label] for each, _ in built],
        )
        links, sources = {}, {}
        for name, (waveform, own) in zip(names, built, strict=True):
            with inside(f"waveforms: {name}"):
                listed = CONVERTER.structure(own.get("channels", channel_names), list[str])
                wanted = [match("channel name", each, channel_names) for each in listed]
                entry = CONVERTER.structure(own["symbols"], Entry) if "symbols" in own else self.spec.symbols
                for channel_name, channel in zip(channel_names, channels, strict=True):
                    if channel_name in wanted:
                        links[f"{name}, {channel_name}"] = Link(waveform, channel)
                        if entry is not None:
                            sources[f"{name}, {channel_name}"] = self.source(entry)
        return links, sources

    def _each(self, section: str, entries: Sequence[Entry] | None, build: Any) -> list[Any]:
        if not entries:
            raise ValueError(f'there are no {section}; add [[{section}]] with type = "…".')
        built = []
        for k, entry in enumerate(entries):
            with inside(f"{section}: entry {k} ({entry.name or entry.type})"):
                built.append(build(entry))
        return built

    def waveforms(self) -> list[tuple[Waveform, dict[str, Any]]]:
        """Each waveform, and the keys of its entry that are not its own arguments."""
        return self._each("waveforms", self.spec.waveforms, self._waveform)

    def _waveform(self, entry: Entry) -> tuple[Waveform, dict[str, Any]]:
        factory = self.classes.find(entry.type, catalogue.WAVEFORMS)
        chirped = isinstance(factory, type) and issubclass(factory, AFDM)
        extra = tuple(
            key
            for key in ("symbols", "channels", *("n_wraps", "max_doppler") * chirped)
            if key not in parameters(factory)
        )
        arguments = self.grid | read_options(entry.type, factory, entry.options, extra)
        own = {key: arguments.pop(key) for key in extra if key in arguments}
        if chirped:
            refuse_rivals(arguments | own)
        if chirped and "c1" not in arguments:
            band = {key: arguments[key] for key in ("n_subcarriers", "sample_rate")}
            wraps = own.get("n_wraps", WRAPS.get(self.spec.preset or ""))
            if "max_doppler" in own:
                arguments["c1"] = AFDM.from_max_doppler(own["max_doppler"], **band).c1
            elif wraps is not None:
                arguments["c1"] = AFDM.from_wraps(wraps, **band).c1
            else:
                raise ValueError("AFDM's chirp rate is missing; add n_wraps (C), c1 or max_doppler.")
        return construct(factory, arguments, Waveform), own

    def channel(self, entry: Entry) -> Channel:
        factory = self.classes.find(entry.type, catalogue.CHANNELS)
        return construct(factory, read_options(entry.type, factory, entry.options), Channel)

    def source(self, entry: Entry) -> SymbolSource:
        with inside("symbols"):
            if entry.name is not None:
                raise ValueError("symbols take no name; remove that key.")
            factory = self.classes.find(entry.type, catalogue.SOURCES)
            extra = tuple(key for key in ("power", "nulls") if key not in parameters(factory))
            arguments = read_options(entry.type, factory, entry.options, extra)
            shaping = {key: arguments.pop(key) for key in extra if key in arguments}
            source = construct(factory, arguments, SymbolSource)
            return Allocation(source, **shaping) if shaping else source

    def estimators(self) -> dict[str, Estimator]:
        built = self._each("estimators", self.spec.estimators, self._estimator)
        names = [["ML" if type(each) is MaximumLikelihood else type(each).__name__] for each in built]
        return dict(zip(_names("estimators", self.spec.estimators, names), built, strict=True))

    def _estimator(self, entry: Entry) -> Estimator:
        factory = self.classes.find(entry.type, catalogue.ESTIMATORS)
        arguments = read_options(entry.type, factory, entry.options)
        if "window" in parameters(factory) and isinstance(arguments.get("window", {}), Mapping):
            with inside("window"):
                arguments["window"] = self.window(
                    CONVERTER.structure(arguments.get("window", {}), WindowSpec)
                )
        if "channel" in arguments:
            with inside("channel"):
                arguments["channel"] = self.channel(CONVERTER.structure(arguments["channel"], Entry))
        return construct(factory, arguments, Estimator)

    def _given(self, table: Any, quantity: str) -> tuple[Any, float]:
        """A target's or window's delay or Doppler as written (or None), and its factor to SI."""
        key = next((key for key in rivals(quantity) if getattr(table, key) is not None), quantity)
        if key == "speed" and self.spec.grid.carrier is None:
            raise ValueError(
                "speed needs the carrier frequency; add carrier under [grid], or pass --carrier."
            )
        rate, carrier = (
            self.grid["sample_rate"],
            checks.positive("carrier", self.spec.grid.carrier) if key == "speed" else 0,
        )
        factors = {
            "delay_samples": 1 / rate,
            "range": 2 / SPEED_OF_LIGHT,
            "doppler_bins": rate / self.grid["n_subcarriers"],
            "speed": 2 * carrier / SPEED_OF_LIGHT,
        }
        return getattr(table, key), factors.get(key, 1.0)

    def window(self, own: WindowSpec | None = None) -> SearchWindow:
        """The scenario's window with `own` on top. Its delays default to the prefix."""
        prefix = self.grid["prefix_length"]
        base = overlay(WindowSpec(delay_samples=Interval(0, prefix) if prefix else None), self.spec.window)
        table, sides = overlay(base, own or WindowSpec()), []
        for quantity in ("delay", "doppler"):
            interval, factor = self._given(table, quantity)
            if interval is None:
                raise ValueError(
                    f"no {quantity} limits; add one of {', '.join(rivals(quantity))} under [window]."
                )
            sides.append((interval.low * factor, interval.high * factor))
        return SearchWindow(*sides)

    def targets(self) -> list[Target] | UniformTargets:
        drawn = self.spec.uniform_targets
        if drawn is not None:
            with inside("uniform_targets"):
                return UniformTargets(
                    self.window(drawn.window),
                    [_amplitude("gains_db", each) for each in drawn.gains_db.values],
                )
        return self.fixed_targets()

    def fixed_targets(self) -> list[Target]:
        found: list[Target] = []
        if self.spec.targets is None:
            raise ValueError(
                "there are no targets; add [[targets]] or [uniform_targets], or targets = [] for noise alone."
            )
        for k, table in enumerate(self.spec.targets):
            with inside(f"targets: entry {k}"):
                if table.relative_to is not None and table.relative_to >= k:
                    raise ValueError(
                        f"relative_to={table.relative_to} is not an earlier target; count from 0."
                    )
                origin = Target(0) if table.relative_to is None else found[table.relative_to]
                delay, doppler = (
                    (value or 0) * factor
                    for value, factor in (self._given(table, each) for each in ("delay", "doppler"))
                )
                size = _amplitude("gain_db", table.gain_db or 0) if table.gain is None else table.gain
                found.append(
                    Target(
                        origin.delay + delay,
                        origin.doppler + doppler,
                        cmath.rect(size, radians(table.phase_deg)),
                    )
                )
        return found


def _amplitude(name: str, decibels: float) -> float:
    return 10 ** (checks.real(name, decibels, -checks.MAX_SNR_DB, checks.MAX_SNR_DB) / 20)


def _names(section: str, entries: Sequence[Entry] | None, defaults: list[list[str]]) -> list[str]:
    """Each entry's own name, or else the shortest of its `defaults` that no other entry has."""
    options = [
        own if entry.name is None else [entry.name]
        for entry, own in zip(entries or (), defaults, strict=True)
    ]
    shortest = [each[0] for each in options]
    names = [each[0] if shortest.count(each[0]) == 1 else each[-1] for each in options]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f'two {section} are called {name!r}; give each its own name = "…".')
    return names
