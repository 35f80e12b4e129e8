"""From a completed `Spec` to a study, or to those of its parts that a command needs."""

import warnings
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, cast

import attrs

from estimators import DataDetector, Estimator, MaximumLikelihood, SearchWindow
from scenarios._scenario import catalogue
from scenarios._scenario.arrays import default_angles, measures_angle
from scenarios._scenario.budget import build_budget, target_snrs, with_gains
from scenarios._scenario.catalogue import (
    Catalogue,
    construct,
    each_built,
    entry_names,
    parameters,
    read_options,
)
from scenarios._scenario.coordinates import COORDINATES, KEYS
from scenarios._scenario.grid import Numerology, Side
from scenarios._scenario.links import Links, Sender, build_channel, build_links, build_senders
from scenarios._scenario.names import inside, match
from scenarios._scenario.reading import read
from scenarios._scenario.schema import Entry, Interval, Spec, TargetSpec, WindowSpec, overlay
from scenarios._scenario.targets import amplitude, build_targets
from scenarios._study.monte_carlo import DATA, MonteCarlo
from waveforms import Link, Scene, Target, UniformTargets
from waveforms._core import Sampler, SceneLike, checks, model_of

_AS_SCENARIO = WindowSpec()


class Builder:
    """Builds the parts on demand, so that a file for `wavebound bound` needs no window."""

    def __init__(self, spec: Spec, classes: Catalogue) -> None:
        self.spec, self.classes = spec, classes
        with inside("grid"):
            self.grid = Numerology.of(spec.grid)

    def monte_carlo(self) -> MonteCarlo:
        (links, sources), estimators = self.links, self.estimators()
        study = MonteCarlo(
            links=links,
            estimators={name: each for name, (each, _) in estimators.items()},
            targets=self.targets(),
            snr_db=self.snr_db,
            trials=checks.integer("trials", self.spec.trials, 1),
            seed=self.spec.seed,
            symbols=sources,
            gain_phase=self.spec.gain_phase,
            data={name: data for name, (_, data) in estimators.items()},
            fluctuation=self.spec.fluctuation,
            snr_reference=self.spec.snr_reference,
            carrier=next(iter(links.values())).carrier,
            assumed=self._assumed(),
            bit_errors=self.spec.bit_errors,
            detectors=self._detectors(),
        )
        self.known()
        return study

    def _assumed(self) -> dict[str, Link] | None:
        """What the receiver takes each link for, if the scenario says that it is wrong."""
        changes: dict[str, Any] = {}
        if self.spec.assumed_channel is not None:
            with inside("assumed_channel"):
                changes["channel"] = build_channel(self.spec.assumed_channel, self.classes)
        has = {"carrier": self.grid.carrier is not None, "accelerating": self.spec.accelerating}
        for given in self.spec.assumed_without or ():
            with inside("assumed_without"):
                part = match("part", given, has)
                if not has[part]:
                    raise ValueError(f"the scenario does not state {part}; state it, or remove it here.")
            changes[part] = attrs.fields_dict(Link)[part].default
        if not changes:
            return None
        return {name: attrs.evolve(link, **changes) for name, link in self.links.links.items()}

    @property
    def snr_db(self) -> tuple[float, ...]:
        if self._budget_snrs:
            return (self._budget_snrs[0],)
        if self.spec.snr_db is None:
            raise ValueError("the key snr_db is missing; add, say, snr_db = [0, 10, 20].")
        return self.spec.snr_db.values

    @property
    def one_snr_db(self) -> float:
        """The SNR, for a command that takes only one."""
        if len(self.snr_db) > 1:
            raise ValueError(f"snr_db holds {len(self.snr_db)} values; keep one, or pass --snr-db.")
        return self.snr_db[0]

    @cached_property
    def _budget_snrs(self) -> list[float]:
        """Each target's SNR by the link budget; none without one."""
        if self.spec.link_budget is None:
            return []
        budget, targets = build_budget(self.spec.link_budget, self.grid), build_targets(self.spec, self.grid)
        return target_snrs(budget, self.spec.targets or [], targets, self.links)

    @cached_property
    def links(self) -> Links:
        return build_links(self.spec, self.classes, self.grid, self.sides())

    def senders(self) -> list[Sender]:
        return build_senders(self.spec, self.classes, self.grid)

    def estimators(self) -> dict[str, tuple[Estimator, str]]:
        """Each with what it knows of the data."""
        if not self.spec.estimators and (self.spec.bit_errors or self.spec.detectors):
            return {}
        built = each_built("estimators", self.spec.estimators, self._estimator)
        names = [["ML" if type(each) is MaximumLikelihood else type(each).__name__] for each, _ in built]
        return dict(zip(entry_names("estimators", self.spec.estimators, names), built, strict=True))

    def _estimator(self, entry: Entry) -> tuple[Estimator, str]:
        factory = self.classes.find(entry.type, catalogue.ESTIMATORS)
        own_data = "data" not in parameters(factory)
        arguments = read_options(entry.type, factory, entry.options, ("data",) * own_data)
        data = match("data", arguments.pop("data", self.spec.data) if own_data else self.spec.data, DATA)
        if arguments.get("n_targets", 1) is None:
            arguments["n_targets"] = self.target_count()
        if "window" in parameters(factory) and isinstance(arguments.get("window", {}), Mapping):
            with inside("window"):
                own = read(arguments.get("window", {}), WindowSpec)
            arguments["window"] = self.window(own)
        if "channel" in arguments:
            with inside("channel"):
                arguments["channel"] = build_channel(read(arguments["channel"], Entry), self.classes)
        return construct(factory, arguments, Estimator), data

    def _detectors(self) -> dict[str, DataDetector] | None:
        def build(entry: Entry) -> DataDetector:
            factory = self.classes.find(entry.type, catalogue.DETECTORS)
            return construct(factory, read_options(entry.type, factory, entry.options), DataDetector)

        if self.spec.detectors is None:
            return None
        built = each_built("detectors", self.spec.detectors, build)
        names = entry_names("detectors", self.spec.detectors, [[type(each).__name__] for each in built])
        return dict(zip(names, built, strict=True))

    def sides(self, own: WindowSpec = _AS_SCENARIO) -> dict[str, Side]:
        """The limits that the scenario's window states, with `own` on top.

        Delays default to the prefix. Pilots tell only a few Doppler bins apart, so with unknown data
        Dopplers default to those near the targets, as they do near the extent of a [scene].
        """
        prefix, near = self.grid.keywords["prefix_length"], None
        if self.spec.data != "known" and self.spec.targets:
            dopplers = [each.doppler for each in build_targets(self.spec, self.grid)]
            margin = 0.45 * self.grid.pilot_doppler_period
            near = Interval(min(dopplers) - margin, max(dopplers) + margin)
        elif isinstance(self._scene, Scene) and self._scene.extent is not None:
            (low, high), margin = self._scene.extent.doppler, 0.45 * self.grid.pilot_doppler_period
            near = Interval(low - margin, high + margin)
        base = WindowSpec(delay_samples=Interval(0, prefix) if prefix else None, doppler=near)
        with inside("window"):
            sides = self.grid.sides(overlay(overlay(base, self.spec.window), own))
            if "doppler_rate" in sides:
                self._require_accelerating("its Doppler rate")
        return sides

    def window(self, own: WindowSpec = _AS_SCENARIO) -> SearchWindow:
        """`sides`. By default the angles suit the arrays, and Doppler rates reach a cell past any target."""
        sides = self.sides(own)
        if "angle" in sides:
            self._require_array("the window's angle")
        elif self._has_array:
            targets = self.fixed_targets() if self.spec.targets else []
            sides["angle"] = default_angles(self.links.links.values(), [each.angle for each in targets])
        if self.spec.accelerating and "doppler_rate" not in sides:
            targets = self.fixed_targets() if self.spec.targets else []
            reach = max((abs(target.doppler_rate) for target in targets), default=0)
            reach += min(link.resolution[-1] for link in self.links.links.values())
            sides["doppler_rate"] = Side(-reach, reach)
        for name in ("delay", "doppler"):
            if name not in sides:
                raise ValueError(f"no {name} limits; add one of {', '.join(KEYS[name])} under [window].")
        return SearchWindow(**sides)

    def known(self) -> list[str]:
        """The coordinates in which the window has no width. Warns of a target that is elsewhere."""
        sides = self.sides()
        if "angle" in sides:
            self._require_array("the window's angle")
        known = {name: side.low for name, side in sides.items() if side.low == side.high}
        for k, target in enumerate(self.fixed_targets() if self.spec.targets and known else []):
            for name, value in known.items():
                given, unit = getattr(target, name), COORDINATES[name][0].unit
                if abs(given - value) > 1e-6 * abs(given):
                    warnings.warn(
                        f"The window says that {name} is known to be {value:.7g} {unit}, but target {k} has "
                        f"{given:.7g} {unit}; make the two equal, or give the window a width.",
                        stacklevel=1,
                    )
        return list(known)

    @property
    def _has_array(self) -> bool:
        return any(map(measures_angle, self.links.links.values()))

    def _require_array(self, what: str) -> None:
        if not self._has_array:
            raise ValueError(
                f"{what} would be ignored, since no link has an array; add, say, rx_array = 8 (as a flag, "
                "--rx 8), or leave the angle out."
            )

    def _require_accelerating(self, what: str) -> None:
        if not self.spec.accelerating:
            raise ValueError(
                f"{what} would be ignored, since the links do not measure it; add accelerating = true (as a "
                "flag, --accelerating), or leave it out."
            )

    @cached_property
    def _scene(self) -> SceneLike | None:
        with inside("scene"):
            return None if self.spec.scene is None else self._built_scene(self.spec.scene)

    def _built_scene(self, entry: Entry) -> SceneLike:
        """Return the scene of `entry`. A user's function takes the generator first, and then the entry's keys."""
        factory = self.classes.find(entry.type, catalogue.SCENES)
        arguments = read_options(entry.type, factory, entry.options)
        if catalogue.is_import_path(entry.type) and not isinstance(factory, type):
            return cast(SceneLike, partial(factory, **arguments))
        return construct(factory, arguments, Scene)

    def user_paths(self) -> SceneLike | None:
        """Return the channel of a user apart from the targets: a list of paths as in [[targets]], or a [scene]."""
        stated = self.spec.user_paths
        with inside("user_paths"):
            if stated is None:
                return None
            if not isinstance(stated, list):
                return self._built_scene(read(stated, Entry))
            paths = build_targets(Spec(targets=read(stated, list[TargetSpec])), self.grid)
            if any(path.angle for path in paths) and not any(
                link.tx_array for link in self.links.links.values()
            ):
                raise ValueError(
                    "a path's angle would be ignored, since a user has one antenna; add a tx_array."
                )
            return paths

    def target_count(self) -> int:
        """How many targets a default estimator looks for."""
        link = next(iter(self.links.links.values()))
        return max(1, Sampler.of(self.targets(), [link]).first(model_of(link).names).gains.size)

    def targets(self) -> SceneLike:
        drawn = self.spec.uniform_targets
        if drawn is None:
            return self.fixed_targets() if self._scene is None else self._scene
        _ = self.links  # the window needs them, and their errors are not this section's
        with inside("uniform_targets"):
            gains = [amplitude("gains_db", each) for each in drawn.gains_db.values]
            return UniformTargets(self.window(drawn.window), gains, separation=drawn.separation)

    def fixed_targets(self) -> list[Target]:
        targets = build_targets(self.spec, self.grid)
        if any("angle" in self.grid.place(each) for each in self.spec.targets or ()):
            self._require_array("a target's angle")
        if any(target.doppler_rate for target in targets):
            self._require_accelerating("a target's Doppler rate")
        if not (levels := self._budget_snrs):
            return targets
        # Clutter keeps its ratio to the noise, wherever the targets go.
        return with_gains(targets, levels, levels[0] if self.spec.clutter is None else 0)
