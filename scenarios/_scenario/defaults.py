"""The ready operating points, as scenario fragments, and how a scenario is completed from one."""

import attrs

from scenarios._scenario.catalogue import WAVEFORMS, find_ours, parameters
from scenarios._scenario.names import fold, inside, match, match_keys
from scenarios._scenario.reading import read
from scenarios._scenario.schema import Entry, Spec, Table, overlay
from scenarios._study.monte_carlo import DATA
from waveforms import AFDM, OTFS, LinearChirp, LinkBudget
from waveforms._core import FLUCTUATIONS, GAIN_PHASES

_PAPER_GRID = {"n_subcarriers": 128, "sample_rate": 1 / 52.08e-9, "prefix_length": 4}
_PAPER_STUDY = {
    "window": {"doppler_bins": [-5, 5]},
    "snr_db": {"start": -15, "stop": 30, "step": 5},
    "trials": 1000,
}

PRESETS: dict[str, Table] = {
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
# AFDM's C = 2α + 1, where α is the Doppler of the preset's target in whole subcarrier spacings.
WRAPS = {"paper": 9, "vehicular": 1, "leo": 9}

# One pilot share for all default frames, or a wide guard would win by its pilot's energy alone.
_PILOT_SHARE = 0.25


def _with_frame(waveform: Entry) -> Entry:
    """Return `waveform` with the pilots that are usual for it, unless it states symbols or has no data."""
    kind = find_ours(waveform.type, WAVEFORMS)
    if kind is LinearChirp or "symbols" in map(fold, waveform.options):
        return waveform
    frame = {"type": "embedded" if kind in (AFDM, OTFS) else "comb", "pilot_share": _PILOT_SHARE}
    return attrs.evolve(waveform, options={**waveform.options, "symbols": frame})


def _default_estimators(spec: Spec, data: str) -> list[Entry]:
    """Return the estimators to use if none is named. The builder replaces a count of None by the scene's."""
    if data == "known":
        return [] if spec.bit_errors or spec.detectors else [Entry("ml")]
    pilot_aided = Entry("pilot-aided-ml", options={"n_targets": None, "data": "unknown"})
    if data == "unknown":
        return [pilot_aided]
    return [Entry("ml", options={"n_targets": None, "data": "known"}), pilot_aided]


def _with_budget_carrier(spec: Spec) -> Spec:
    """Return `spec` with any carrier of its link budget moved to the grid, where speeds need it too."""
    if spec.link_budget is None:
        return spec
    for key in ("snr_db", "snr_reference", "uniform_targets", "scene"):
        if getattr(spec, key) is not None:
            raise ValueError(
                f"{key} does not go with link_budget, which sets the SNR from each target's range and rcs; "
                "keep one."
            )
    with inside("link_budget"):
        options = match_keys(spec.link_budget.options, parameters(LinkBudget))
        carrier = read(options.pop("carrier"), float) if "carrier" in options else spec.grid.carrier
        if spec.grid.carrier not in (None, carrier):
            raise ValueError(f"carrier={carrier:g} is not the grid's, {spec.grid.carrier:g}; keep one.")
    budget = attrs.evolve(spec.link_budget, options=options)
    return attrs.evolve(spec, link_budget=budget, grid=attrs.evolve(spec.grid, carrier=carrier))


def complete(spec: Spec) -> Spec:
    """Return `spec` with whatever it leaves out taken from its preset, or from the general defaults."""
    spec = _with_budget_carrier(spec)
    name = None if spec.preset is None else match("preset", spec.preset, PRESETS)
    base = Spec(trials=1000) if name is None else read(PRESETS[name], Spec)
    scenes = [key for key in ("targets", "uniform_targets", "scene") if getattr(spec, key) is not None]
    if len(scenes) > 1:
        raise ValueError(f"{scenes[0]} and {scenes[1]} are both given; keep one.")
    is_random = spec.uniform_targets is not None or spec.scene is not None
    data = match("data", spec.data, DATA)
    waveforms = spec.waveforms
    if waveforms is None and name is not None:
        waveforms = [Entry("afdm"), Entry("ofdm")]
    if data != "known" and spec.symbols is None and waveforms:
        waveforms = [_with_frame(waveform) for waveform in waveforms]
    if data != "known" and not is_random:
        # Pilots cannot tell the preset's many Doppler bins apart, so `Builder.sides` chooses fewer.
        base = attrs.evolve(base, window=attrs.evolve(base.window, doppler_bins=None))
    return attrs.evolve(
        spec,
        preset=name,
        data=data,
        gain_phase=match("gain_phase", spec.gain_phase, GAIN_PHASES),
        fluctuation=match("fluctuation", spec.fluctuation, FLUCTUATIONS),
        snr_db=spec.snr_db or base.snr_db,
        trials=base.trials if spec.trials is None else spec.trials,
        grid=overlay(base.grid, spec.grid),
        window=overlay(base.window, spec.window),
        targets=base.targets if spec.targets is None and not is_random else spec.targets,
        waveforms=waveforms,
        channels=[Entry("band-limited")] if spec.channels is None else spec.channels,
        estimators=_default_estimators(spec, data) if spec.estimators is None else spec.estimators,
    )
