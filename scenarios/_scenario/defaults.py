"""The ready operating points, as scenario fragments, and how a scenario is completed from one."""

from typing import Any

import attrs

from scenarios._scenario.names import match
from scenarios._scenario.schema import CONVERTER, Entry, Spec, overlay

_PAPER_GRID = {"n_subcarriers": 128, "sample_rate": 1 / 52.08e-9, "prefix_length": 4}
_PAPER_STUDY = {
    "window": {"doppler_bins": [-5, 5]},
    "snr_db": {"start": -15, "stop": 30, "step": 5},
    "trials": 1000,
}

PRESETS: dict[str, dict[str, Any]] = {
    # The paper's k + κ = 4.2 is −4.2 here, since its input-output relation has the opposite sign.
    "paper": {"grid": _PAPER_GRID, "targets": {"delay_samples": 1.31, "doppler_bins": -4.2}, **_PAPER_STUDY},
    "vehicular": {
        "grid": {
            "n_subcarriers": 1024,
            "subcarrier_spacing": 120e3,
            "prefix_length": 72,
            "n_symbols": 14,
            "carrier": 28e9,
        },
        "targets": {"range": 50, "speed": 250 / 3.6},
        "window": {"doppler": [-20e3, 20e3]},
        "snr_db": {"start": -35, "stop": 0, "step": 5},
        "trials": 100,
    },
    "leo": {
        "grid": {**_PAPER_GRID, "carrier": 12.5e9},
        "targets": {"delay_samples": 1.31, "speed": 7560},
        **_PAPER_STUDY,
    },
}
WRAPS = {"paper": 9, "vehicular": 1, "leo": 9}  # 2α + 1 for each target's Doppler


def complete(spec: Spec) -> Spec:
    """`spec` with whatever it leaves out taken from its preset, or from the general defaults."""
    name = None if spec.preset is None else match("preset", spec.preset, PRESETS)
    base = Spec(trials=1000) if name is None else CONVERTER.structure(PRESETS[name], Spec)
    drawn = spec.uniform_targets is not None
    if drawn and spec.targets is not None:
        raise ValueError("targets and uniform_targets are both given; keep one.")
    return attrs.evolve(
        spec,
        preset=name,
        snr_db=spec.snr_db or base.snr_db,
        trials=base.trials if spec.trials is None else spec.trials,
        grid=overlay(base.grid, spec.grid),
        window=overlay(base.window, spec.window),
        targets=base.targets if spec.targets is None and not drawn else spec.targets,
        waveforms=[Entry("afdm"), Entry("ofdm")] if spec.waveforms is None and name else spec.waveforms,
        channels=[Entry("band-limited")] if spec.channels is None else spec.channels,
        estimators=[Entry("ml")] if spec.estimators is None else spec.estimators,
    )
