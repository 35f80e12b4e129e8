"""From an entry's `type` and options to an object: one of ours by name, or a user's by import path."""

import importlib
import inspect
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import estimators
import waveforms
from scenarios._scenario.names import fold, match, match_keys
from waveforms._core import checks

Factory = Callable[..., Any]

WAVEFORMS: dict[str, Factory] = {
    "afdm": waveforms.AFDM,
    "ofdm": waveforms.OFDM,
    "ocdm": waveforms.OCDM,
    "otfs": waveforms.OTFS,
    "dft-s-ofdm": waveforms.DFTSpreadOFDM,
    "single-carrier": waveforms.SingleCarrier,
    "linear-chirp": waveforms.LinearChirp,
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
    "bpsk": partial(waveforms.PSK, 2),
    "qpsk": partial(waveforms.PSK, 4),
}
ESTIMATORS: dict[str, Factory] = {
    "ml": estimators.MaximumLikelihood,
    "detector": estimators.Detector,
    "matched-filter": estimators.MatchedFilter,
    "periodogram": estimators.Periodogram,
    "pilot-peak": estimators.PilotPeak,
}


def is_import_path(kind: str) -> bool:
    """Whether a `type` names a user's class, as "module:Class" or "module.Class"."""
    return ":" in kind or "." in kind


class Catalogue:
    """Finds factories. A user's module is looked for beside the scenario file first."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.modules = folder, dict[str, Any]()

    def find(self, kind: str, ours: Mapping[str, Factory]) -> Factory:
        """The factory that `kind` names. Our classes also answer to their Python names."""
        if not is_import_path(kind):
            by_class = {fold(each.__name__): each for each in ours.values() if isinstance(each, type)}
            return by_class.get(fold(kind)) or ours[match("type", kind, ours)]
        module, _, name = kind.strip().rpartition(":" if ":" in kind else ".")
        module = module.removesuffix(".py")
        if module not in self.modules:
            self.modules[module] = self._import(module, kind)
        public = [
            key for key, value in vars(self.modules[module]).items() if callable(value) and key[0] != "_"
        ]
        return getattr(
            self.modules[module], name if name in public else match(f"class in {module}", name, public)
        )

    def _import(self, module: str, kind: str) -> Any:
        """Modules from the scenario's folder are then forgotten by `sys.modules`. That makes their
        classes travel to workers by value, so the workers need no copy of the file."""
        before = set(sys.modules)
        sys.path.insert(0, str(self.folder))
        try:
            importlib.invalidate_caches()
            return importlib.import_module(module)
        except Exception as error:
            raise ValueError(
                f"type={kind!r} cannot be imported ({type(error).__name__}: {error}); write "
                "'module:Class', with the module installed or beside the scenario file."
            ) from error
        finally:
            sys.path.remove(str(self.folder))
            for name in set(sys.modules) - before:
                top, file = name.partition(".")[0], Path(getattr(sys.modules[name], "__file__", None) or "")
                if file == self.folder / f"{top}.py" or file.is_relative_to(self.folder / top):
                    del sys.modules[name]


def parameters(factory: Factory) -> dict[str, inspect.Parameter]:
    """The arguments that `factory` takes by name."""
    found = inspect.signature(factory).parameters
    return {
        name: each
        for name, each in found.items()
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
    }


def read_options(
    kind: str, factory: Factory, options: Mapping[str, Any], extra: tuple[str, ...] = ()
) -> dict[str, Any]:
    """`options` under the names of the factory's arguments, or of `extra`."""
    known = parameters(factory)
    matched = match_keys(options, [*known, *extra])
    for key, value in matched.items():
        if key in known and known[key].annotation in (int, "int") and isinstance(value, float):
            matched[key] = checks.integer(key, value, -(2**63))
        elif key in known and isinstance(value, str) and not is_import_path(kind):
            matched[key] = fold(value).replace("_", "-")
    return matched


def construct(factory: Factory, arguments: Mapping[str, Any], base: type) -> Any:
    """Call `factory`, which must give a `base`."""
    missing = [
        name
        for name, each in parameters(factory).items()
        if each.default is each.empty and name not in arguments
    ]
    if missing:
        raise ValueError(f"the key {missing[0]} is missing; add {missing[0]} = ….")
    made = factory(**arguments)
    if not isinstance(made, base):
        raise ValueError(
            f"type names {type(made).__name__}, which is not a {base.__name__}; subclass {base.__name__}."
        )
    return made
