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
WRAPS = {"paper": 9, "vehicular": 1, "leo": 9}  # 2α + 1 for each target's Doppler


def _with_frame(waveform: Entry) -> Entry:
    """`waveform` with the pilots that are usual for it, unless it names symbols or carries no data."""
    kind = find_ours(waveform.type, WAVEFORMS)
    if kind is LinearChirp or "symbols" in map(fold, waveform.options):
        return waveform
    # One share for all, or a wide guard would win by its pilot's energy alone.
    frame = {"type": "embedded" if kind in (AFDM, OTFS) else "comb", "pilot_share": 0.25}
    return attrs.evolve(waveform, options={**waveform.options, "symbols": frame})


def _estimators(spec: Spec, data: str) -> list[Entry]:
    """Those to use if none is named. A count of None is filled in once the scene is built."""
    if data == "known":
        return [] if spec.bit_errors or spec.detectors else [Entry("ml")]
    aided = Entry("pilot-aided-ml", options={"n_targets": None, "data": "unknown"})
    return [Entry("ml", options={"n_targets": None, "data": "known"})] * (data == "both") + [aided]


def _budgeted(spec: Spec) -> Spec:
    """`spec` with any carrier of its link budget moved to the grid, where speeds need it too."""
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
    """`spec` with whatever it leaves out taken from its preset, or from the general defaults."""
    spec = _budgeted(spec)
    name = None if spec.preset is None else match("preset", spec.preset, PRESETS)
    base = Spec(trials=1000) if name is None else read(PRESETS[name], Spec)
    scenes = [key for key in ("targets", "uniform_targets", "scene") if getattr(spec, key) is not None]
    if len(scenes) > 1:
        raise ValueError(f"{scenes[0]} and {scenes[1]} are both given; keep one.")
    drawn = scenes not in ([], ["targets"])
    data = match("data", spec.data, DATA)
    waveforms = [Entry("afdm"), Entry("ofdm")] if spec.waveforms is None and name else spec.waveforms
    if data != "known" and spec.symbols is None and waveforms:
        waveforms = [_with_frame(each) for each in waveforms]
    if data != "known" and not drawn:  # pilots cannot tell so many bins apart: see `Builder.sides`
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
        targets=base.targets if spec.targets is None and not drawn else spec.targets,
        waveforms=waveforms,
        channels=[Entry("band-limited")] if spec.channels is None else spec.channels,
        estimators=_estimators(spec, data) if spec.estimators is None else spec.estimators,
    )
