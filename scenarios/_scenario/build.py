"""Builds a study from a completed `Spec`, or only those of its parts that a command needs."""

import warnings
from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple, cast

import attrs

from estimators import DataDetector, Estimator, MaximumLikelihood, SearchWindow
from scenarios._communication.conditions import user_link
from scenarios._scenario import catalogue
from scenarios._scenario.arrays import build_array, default_side
from scenarios._scenario.budget import build_budget, target_snrs, with_gains
from scenarios._scenario.catalogue import (
    Catalogue,
    build_entries,
    construct,
    entry_names,
    parameters,
    read_options,
)
from scenarios._scenario.coordinates import COORDINATES, DIRECTIONS, KEYS, not_measured
from scenarios._scenario.grid import Numerology, Side
from scenarios._scenario.links import Links, Sender, build_channel, build_links, build_senders
from scenarios._scenario.names import inside, match
from scenarios._scenario.reading import read
from scenarios._scenario.schema import Entry, Interval, Spec, TargetSpec, WindowSpec, overlay
from scenarios._scenario.targets import amplitude, build_targets
from scenarios._study.monte_carlo import DATA, MonteCarlo
from waveforms import Link, Scene, Target, UniformTargets
from waveforms._core import SPATIAL, Sampler, SceneLike, checks, model_of

_NO_CHANGES = WindowSpec()
# In periods of the pilots' echo. It is just under a half, so that the window holds no alias of a target.
_DOPPLER_MARGIN = 0.45


class EstimatorAndData(NamedTuple):
    """An estimator, and whether the `data` are "known" to it, "unknown", or "both" in turn."""

    estimator: Estimator
    data: str


class Builder:
    """Builds the parts of a scenario on demand, so that a file for `wavebound bound` needs no window."""

    def __init__(self, spec: Spec, classes: Catalogue) -> None:
        self.spec = spec
        self.classes = classes
        with inside("grid"):
            self.grid = Numerology.of(spec.grid)

    def monte_carlo(self) -> MonteCarlo:
        """Return the Monte Carlo study that the scenario describes."""
        links, sources = self.links
        estimators = self.estimators()
        study = MonteCarlo(
            links=links,
            estimators={name: estimator for name, (estimator, _) in estimators.items()},
            targets=self.targets(),
            snr_db=self.snr_db,
            trials=checks.integer("trials", self.spec.trials, 1),
            seed=self.spec.seed,
            symbols=sources,
            gain_phase=self.spec.gain_phase,
            data={name: data for name, (_, data) in estimators.items()},
            fluctuation=self.spec.fluctuation,
            snr_reference=self.spec.snr_reference,
            carrier=self._first_link.carrier,
            assumed=self._assumed_links(),
            bit_errors=self.spec.bit_errors,
            detectors=self._detectors(),
        )
        self.known()  # for its warnings
        return study

    @cached_property
    def links(self) -> Links:
        """Each waveform in each of its channels."""
        return build_links(self.spec, self.classes, self.grid, self.sides())

    @property
    def _first_link(self) -> Link:
        return next(iter(self.links.links.values()))

    def senders(self) -> list[Sender]:
        """Return the waveforms, without channels."""
        return build_senders(self.spec, self.classes, self.grid)

    def _assumed_links(self) -> dict[str, Link] | None:
        """Return the links that the receiver assumes, or None if it assumes the true ones."""
        changes: dict[str, Any] = {}
        if self.spec.assumed_channel is not None:
            with inside("assumed_channel"):
                changes["channel"] = build_channel(self.spec.assumed_channel, self.classes)
        for field in ("rx_array", "tx_array"):
            table = getattr(self.spec, f"assumed_{field}")
            if table is not None:
                with inside(f"assumed_{field}"):
                    changes[field] = build_array(table, self.classes)
                    self._require_like(field, changes[field].n_elements)
        is_stated = {
            "carrier": self.grid.carrier is not None,
            "accelerating": self.spec.accelerating,
            "near_field": self.spec.near_field,
            "bistatic": self.spec.bistatic,
        }
        for spelling in self.spec.assumed_without or ():
            with inside("assumed_without"):
                field = match("part", spelling, is_stated)
                if not is_stated[field]:
                    raise ValueError(f"the scenario does not state {field}; state it, or remove it here.")
            changes[field] = attrs.fields_dict(Link)[field].default
        if not changes:
            return None
        links = self.links.links
        with inside("the assumed link"):
            return {name: attrs.evolve(link, **changes) for name, link in links.items()}

    def _require_like(self, field: str, n_elements: int) -> None:
        """Refuse an assumed array of `n_elements`, unless each link's array `field` has as many."""
        for name, link in self.links.links.items():
            array = getattr(link, field)
            if array is None or array.n_elements != n_elements:
                raise ValueError(
                    f"it has {n_elements} elements, but the link {name!r} has {field}={array}; give the two "
                    "the same number of elements."
                )

    @property
    def snr_db(self) -> tuple[float, ...]:
        """The SNRs of the study. With a link budget there is one, that of the first target."""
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
        """Each target's SNR in dB by the link budget. The list is empty without a budget."""
        if self.spec.link_budget is None:
            return []
        budget = build_budget(self.spec.link_budget, self.grid)
        targets = build_targets(self.spec, self.grid)
        return target_snrs(budget, self.spec.targets or [], targets, self.links)

    def estimators(self) -> dict[str, EstimatorAndData]:
        """Return the estimators by name. A study of bit errors alone may have none."""
        if not self.spec.estimators and (self.spec.bit_errors or self.spec.detectors):
            return {}
        estimators = build_entries("estimators", self.spec.estimators, self._estimator)
        kinds = [type(estimator) for estimator, _ in estimators]
        default_names = [["ML" if kind is MaximumLikelihood else kind.__name__] for kind in kinds]
        names = entry_names("estimators", self.spec.estimators, default_names)
        return dict(zip(names, estimators, strict=True))

    def _estimator(self, entry: Entry) -> EstimatorAndData:
        factory = self.classes.find(entry.type, catalogue.ESTIMATORS)
        if "data" in parameters(factory):  # a user's class that has its own meaning for this key
            arguments = read_options(entry.type, factory, entry.options)
            data = self.spec.data
        else:
            arguments = read_options(entry.type, factory, entry.options, ("data",))
            data = arguments.pop("data", self.spec.data)
        data = match("data", data, DATA)
        if "n_targets" in arguments and arguments["n_targets"] is None:
            arguments["n_targets"] = self.target_count()
        window_table = arguments.get("window", {})
        if "window" in parameters(factory) and isinstance(window_table, Mapping):
            with inside("window"):
                window_changes = read(window_table, WindowSpec)
            arguments["window"] = self.window(window_changes)
        if "channel" in arguments:
            with inside("channel"):
                arguments["channel"] = build_channel(read(arguments["channel"], Entry), self.classes)
        return EstimatorAndData(construct(factory, arguments, Estimator), data)

    def _detectors(self) -> dict[str, DataDetector] | None:
        if self.spec.detectors is None:
            return None
        build = partial(self.classes.build, ours=catalogue.DETECTORS, base=DataDetector)
        detectors = build_entries("detectors", self.spec.detectors, build)
        default_names = [[type(detector).__name__] for detector in detectors]
        names = entry_names("detectors", self.spec.detectors, default_names)
        return dict(zip(names, detectors, strict=True))

    def sides(self, changes: WindowSpec = _NO_CHANGES) -> dict[str, Side]:
        """Return the limits of the scenario's window in SI, with an estimator's or a scene's `changes`.

        The delays default to those within the prefix, and the Dopplers to `_dopplers_near_targets`.
        """
        prefix_length = self.grid.keywords["prefix_length"]
        defaults = WindowSpec(
            delay_samples=Interval(0, prefix_length) if prefix_length else None,
            doppler=self._dopplers_near_targets(),
        )
        with inside("window"):
            sides = self.grid.sides(overlay(overlay(defaults, self.spec.window), changes))
            if "doppler_rate" in sides and not self.spec.accelerating:
                raise not_measured("its", "doppler_rate")
        return sides

    def _dopplers_near_targets(self) -> Interval | None:
        """Return the default Dopplers in hertz, for targets with unknown data or for a [scene].

        Pilots tell only a few Doppler bins apart, so the window reaches only a little past the targets.
        """
        if self.spec.data != "known" and self.spec.targets:
            dopplers = [target.doppler for target in build_targets(self.spec, self.grid)]
            low = min(dopplers)
            high = max(dopplers)
        elif isinstance(self._scene, Scene) and self._scene.extent is not None:
            low, high = self._scene.extent.doppler
        else:
            return None
        margin = _DOPPLER_MARGIN * self.grid.pilot_doppler_period
        return Interval(low - margin, high + margin)

    def window(self, changes: WindowSpec = _NO_CHANGES) -> SearchWindow:
        """Return `sides` as a search window, with defaults for the further coordinates.

        Directions and distances suit the arrays, and the Doppler rates reach one resolution cell past any
        target's.
        """
        sides = self.sides(changes)
        links = self.links.links.values()
        self.require_measured("the window's", sides)
        for name in SPATIAL:
            measuring = [link for link in links if name in model_of(link).names]
            if measuring and name not in sides:
                sides[name] = default_side(name, measuring, self._listed_targets())
        if self.spec.accelerating and "doppler_rate" not in sides:
            reach = max((abs(target.doppler_rate) for target in self._listed_targets()), default=0)
            reach += min(link.resolution[model_of(link).names.index("doppler_rate")] for link in links)
            sides["doppler_rate"] = Side(-reach, reach)
        for name in ("delay", "doppler"):
            if name not in sides:
                raise ValueError(f"no {name} limits; add one of {', '.join(KEYS[name])} under [window].")
        return SearchWindow(**sides)

    def known(self) -> list[str]:
        """Return the coordinates in which the window has no width, and warn of a target that is elsewhere."""
        sides = self.sides()
        self.require_measured("the window's", sides)
        known = {name: side.low for name, side in sides.items() if side.low == side.high}
        if not known:
            return []
        for k, target in enumerate(self._listed_targets()):
            for name, known_value in known.items():
                true_value = getattr(target, name)
                unit = COORDINATES[name][0].unit
                if abs(true_value - known_value) > 1e-6 * abs(true_value):
                    warnings.warn(
                        f"The window says that {name} is known to be {known_value:.7g} {unit}, but target "
                        f"{k} has {true_value:.7g} {unit}; make the two equal, or give the window a width.",
                        stacklevel=1,
                    )
        return list(known)

    def require_measured(self, owner: str, names: Iterable[str]) -> None:
        """Refuse any of the coordinates `names`, which `owner` states, that no link measures."""
        for name in names:
            if not any(name in model_of(link).names for link in self.links.links.values()):
                raise not_measured(owner, name)

    @cached_property
    def _scene(self) -> SceneLike | None:
        if self.spec.scene is None:
            return None
        with inside("scene"):
            return self._build_scene(self.spec.scene)

    def _build_scene(self, entry: Entry) -> SceneLike:
        """Return the scene of `entry`. A user's function takes the generator, and then the entry's keys."""
        factory = self.classes.find(entry.type, catalogue.SCENES)
        arguments = read_options(entry.type, factory, entry.options)
        if catalogue.is_import_path(entry.type) and not isinstance(factory, type):
            return cast(SceneLike, partial(factory, **arguments))
        return construct(factory, arguments, Scene)

    def user_paths(self) -> SceneLike | None:
        """Return the communication user's own channel, if any: paths as in [[targets]], or a [scene]."""
        stated = self.spec.user_paths
        if stated is None:
            return None
        with inside("user_paths"):
            if not isinstance(stated, list):
                return self._build_scene(read(stated, Entry))
            links = [user_link(link) for link in self.links.links.values()]
            tables = read(stated, list[TargetSpec])
            near_field = any(link.near_field for link in links)
            paths = build_targets(Spec(targets=tables, near_field=near_field), self.grid)
            for name in DIRECTIONS:
                is_seen = any(name in model_of(link).names for link in links)
                if any(getattr(path, name) for path in paths) and not is_seen:
                    raise ValueError(
                        f"a path's {name} would be ignored, since a user has one antenna; add a tx_array "
                        "that measures it. A bistatic one measures the departure."
                    )
            return paths

    def target_count(self) -> int:
        """Return how many targets a default estimator looks for: as many as the scene's first draw has."""
        link = self._first_link
        first_draw = Sampler.of(self.targets(), [link]).first(model_of(link).names)
        return max(1, first_draw.gains.size)

    def targets(self) -> SceneLike:
        """Return the scene, from whichever of [[targets]], [scene] and [uniform_targets] is given."""
        uniform = self.spec.uniform_targets
        if uniform is None:
            return self.fixed_targets() if self._scene is None else self._scene
        _ = self.links  # the window needs them, and their errors must not be blamed on [uniform_targets]
        with inside("uniform_targets"):
            gains = [amplitude("gains_db", gain_db) for gain_db in uniform.gains_db.values]
            return UniformTargets(self.window(uniform.window), gains, separation=uniform.separation)

    def fixed_targets(self) -> list[Target]:
        """Return the targets of [[targets]], with the gains that any link budget gives them."""
        targets = build_targets(self.spec, self.grid)
        for table in self.spec.targets or ():
            stated = self.grid.place(table)
            # A Doppler rate of 0 is that of any link.
            self.require_measured(
                "a target's", [key for key in stated if key != "doppler_rate" or stated[key]]
            )
        snr_db = self._budget_snrs
        if not snr_db:
            return targets
        # With clutter a gain of 1 is at 0 dB, so that clutter keeps its ratio to the noise as targets move.
        unit_db = snr_db[0] if self.spec.clutter is None else 0
        return with_gains(targets, snr_db, unit_db)

    def _listed_targets(self) -> list[Target]:
        """Return `fixed_targets`, or none if the scene is random."""
        return self.fixed_targets() if self.spec.targets else []
