"""Builds an object from an entry's `type` and options: a built-in by name, or a user's by import path."""

import importlib
import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import estimators
import waveforms
from scenarios._scenario.names import fold, inside, match, match_keys
from scenarios._scenario.schema import BudgetSpec, Entry, Table, synonyms
from scenarios._scenario.text import plain
from waveforms._core import PROFILES, checks

Factory = Callable[..., object]
T = TypeVar("T")

WAVEFORMS: dict[str, Factory] = {
    "afdm": waveforms.AFDM,
    "ofdm": waveforms.OFDM,
    "ocdm": waveforms.OCDM,
    "otfs": waveforms.OTFS,
    "dft-s-ofdm": waveforms.DFTSpreadOFDM,
    "single-carrier": waveforms.SingleCarrier,
    "linear-chirp": waveforms.LinearChirp,
    "gfdm": waveforms.GFDM,
    "fbmc": waveforms.FBMC,
    "nr": waveforms.NewRadio,
}
CHANNELS: dict[str, Factory] = {
    "band-limited": waveforms.BandLimitedChannel,
    "cyclic": waveforms.CyclicChannel,
    "chirp": waveforms.ChirpChannel,
    "lyu-shi": waveforms.ChirpChannel.lyu_shi,
}
SOURCES: dict[str, Factory] = {
    "psk": waveforms.PSK,
    "qam": waveforms.QAM,
    "gaussian": waveforms.Gaussian,
    "pilot": waveforms.Pilot,
    "constant": waveforms.Constant,
    "constellation": waveforms.Constellation,
    "time-division": waveforms.TimeDivision,
    "doppler-division": waveforms.DopplerDivision,
    "bpsk": partial(waveforms.PSK, 2),
    "qpsk": partial(waveforms.PSK, 4),
}
FRAMES: dict[str, Factory] = {
    "embedded": waveforms.PilotFrame.embedded,
    "superimposed": waveforms.PilotFrame.superimposed,
    "comb": waveforms.PilotFrame.comb,
    "block": waveforms.PilotFrame.block,
    "positioning": waveforms.PilotFrame.positioning,
    "pilot-frame": waveforms.PilotFrame,
}
ESTIMATORS: dict[str, Factory] = {
    "ml": estimators.MaximumLikelihood,
    "detector": estimators.Detector,
    "matched-filter": estimators.MatchedFilter,
    "periodogram": estimators.Periodogram,
    "pilot-peak": estimators.PilotPeak,
    "music": estimators.MUSIC,
    "cfar": estimators.CellAveragingCFAR,
    "pilot-aided-ml": estimators.PilotAidedML,
    "pilot-threshold": estimators.PilotThreshold,
    "comb-periodogram": estimators.CombPeriodogram,
    "matching-pursuit": estimators.MatchingPursuit,
}
SCENES: dict[str, Factory] = {
    "multipath": waveforms.Multipath,
    **{name.lower(): partial(waveforms.Multipath.profile, name) for name in PROFILES},
}
IMPAIRMENTS: dict[str, Factory] = {
    "rapp": waveforms.RappAmplifier,
    "phase-noise": waveforms.PhaseNoise,
    "iq-imbalance": waveforms.IQImbalance,
    "frequency-offset": waveforms.FrequencyOffset,
    "quantiser": waveforms.Quantiser,
}
DETECTORS: dict[str, Factory] = {"lmmse": estimators.LMMSE, "one-tap": estimators.OneTap}


def is_import_path(kind: str) -> bool:
    """Return whether a `type` names a user's class, as "module:Class" or "module.Class"."""
    return ":" in kind or "." in kind


def find_ours(kind: str, ours: Mapping[str, Factory]) -> Factory | None:
    """Return the built-in factory that `kind` names, if any. A class may also be named as in Python."""
    by_name = {fold(name): factory for name, factory in ours.items()}
    for factory in ours.values():
        if isinstance(factory, type):
            by_name[fold(factory.__name__)] = factory
    return by_name.get(fold(plain(kind)))


def implied_keys(entry: Entry) -> set[str]:
    """Return the keys that a sweep may set in `entry`, although the entry does not state them."""
    if find_ours(entry.type, WAVEFORMS) is waveforms.AFDM:
        return set(synonyms("n_wraps"))
    factory = find_ours(entry.type, FRAMES | SCENES | IMPAIRMENTS)
    if isinstance(entry, BudgetSpec):
        factory = waveforms.LinkBudget
    if factory is None:
        return set()
    keys = set(parameters(factory)) - {"waveform", "source"}
    if factory is FRAMES["comb"]:
        keys.remove("guard")  # a swept guard is the embedded pilot's, and far too wide for a comb beside it
    return keys


class Catalogue:
    """Finds the factory that a `type` names. A user's module is looked for in `folder` first."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.modules = dict[str, ModuleType]()

    def find(self, kind: str, ours: Mapping[str, Factory]) -> Factory:
        """Return the factory that `kind` names: one of `ours`, or a user's."""
        if not is_import_path(kind):
            return find_ours(kind, ours) or ours[match("type", kind, ours)]
        separator = ":" if ":" in kind else "."
        module_name, _, name = kind.strip().rpartition(separator)
        module_name = module_name.removesuffix(".py")
        if module_name not in self.modules:
            self.modules[module_name] = self._import(module_name, kind)
        module = self.modules[module_name]
        public = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        if name not in public:
            name = match(f"class in {module_name}", name, public)
        return getattr(module, name)

    def build(self, entry: Entry, ours: Mapping[str, Factory], base: type) -> Any:
        """Return the instance of `base` that `entry` describes, with its options as the arguments."""
        factory = self.find(entry.type, ours)
        return construct(factory, read_options(entry.type, factory, entry.options), base)

    def _import(self, module_name: str, kind: str) -> ModuleType:
        """Import a user's module, and leave no module of the scenario's folder in `sys.modules`.

        Their classes are then pickled by value, so the workers need no copy of the files.
        """
        already_imported = set(sys.modules)
        sys.path.insert(0, str(self.folder))
        try:
            importlib.invalidate_caches()
            return importlib.import_module(module_name)
        except Exception as error:
            raise ValueError(
                f"type={kind!r} cannot be imported ({type(error).__name__}: {error}); write "
                "'module:Class', with the module installed or beside the scenario file."
            ) from error
        finally:
            sys.path.remove(str(self.folder))
            for name in set(sys.modules) - already_imported:
                if self._is_in_folder(name):
                    del sys.modules[name]

    def _is_in_folder(self, module_name: str) -> bool:
        """Return whether an imported module is a file beside the scenario, or in a package there."""
        package = module_name.partition(".")[0]
        file = Path(getattr(sys.modules[module_name], "__file__", None) or "")
        return file == self.folder / f"{package}.py" or file.is_relative_to(self.folder / package)


def build_entries(section: str, entries: Sequence[Entry] | None, build: Callable[[Entry], T]) -> list[T]:
    """Call `build` on each entry of a section, which must have at least one."""
    if not entries:
        raise ValueError(f'there are no {section}; add [[{section}]] with type = "…".')
    built = []
    for k, entry in enumerate(entries):
        with inside(f"{section}: entry {k} ({entry.name or entry.type})"):
            built.append(build(entry))
    return built


def entry_names(section: str, entries: Sequence[Entry] | None, defaults: list[list[str]]) -> list[str]:
    """Return a distinct name for each entry: the one it states, or else one of its `defaults`.

    An entry's defaults run from short to long. It gets the long one if another entry has its short one.
    """
    candidates = [
        default_names if entry.name is None else [entry.name]
        for entry, default_names in zip(entries or (), defaults, strict=True)
    ]
    short_names = [choices[0] for choices in candidates]
    names = [choices[0] if short_names.count(choices[0]) == 1 else choices[-1] for choices in candidates]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f'two {section} are called {name!r}; give each its own name = "…".')
    return names


def parameters(factory: Factory) -> dict[str, inspect.Parameter]:
    """Return the parameters that `factory` takes by name."""
    return {
        name: parameter
        for name, parameter in inspect.signature(factory).parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }


def read_options(kind: str, factory: Factory, options: Table, extra: tuple[str, ...] = ()) -> dict[str, Any]:
    """Return `options` with each key spelt as a parameter of `factory`, or as one of the `extra` keys.

    A whole float becomes an integer where one is wanted. Text for a built-in `kind` is put in lower case.
    """
    accepted = parameters(factory)
    arguments = match_keys(options, [*accepted, *extra])
    for key, value in arguments.items():
        if key not in accepted:
            continue
        if isinstance(value, float) and accepted[key].annotation in (int, "int"):
            arguments[key] = checks.integer(key, value, -(2**63))
        elif isinstance(value, str) and not is_import_path(kind):
            arguments[key] = fold(plain(value)).replace("_", "-")
    return arguments


def construct(factory: Factory, arguments: Table, base: type) -> Any:
    """Call `factory` with `arguments`, and check that it returns an instance of `base`."""
    for name, parameter in parameters(factory).items():
        if parameter.default is parameter.empty and name not in arguments:
            raise ValueError(f"the key {name} is missing; add {name} = ….")
    instance = factory(**arguments)
    if not isinstance(instance, base):
        raise ValueError(
            f"type names {type(instance).__name__}, which is not a {base.__name__}; subclass {base.__name__}."
        )
    return instance
