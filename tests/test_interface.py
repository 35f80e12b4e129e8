"""The public names, and the README's promises."""

import importlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

# The names that the README, the manual or the examples show, now or in a release. Users' programs rely on
# them, so removing one needs a step in CHANGELOG.md. A name that only the API reference lists is not here.
SHOWN = {
    "waveforms": """
        AFDM Allocation BandLimitedChannel Channel ChirpChannel Clutter ConformanceError ConformanceWarning
        AntennaArray PlanarArray
        Constant Constellation CyclicChannel DFTSpreadOFDM DopplerDivision FBMC FrequencyOffset GFDM Gaussian
        IQImbalance Impairment LinearArray LinearChirp LinearWaveform Link LinkBudget Multipath NewRadio OCDM
        OFDM OTFS PSK PhaseNoise Pilot PilotFrame PulseShaped QAM Quantiser RadarPair RappAmplifier Scene
        SingleCarrier SymbolSource Target TimeDivision UniformTargets Waveform
        ambiguity_function check_channel check_waveform papr spectrum
    """,
    "bounds": """
        UnidentifiableWarning
        achievable_rate crb fisher_information misspecified_crb position_crb tracking_crb ziv_zakai
    """,
    "bounds.lyu_shi": """
        ApproximationWarning Mechanism
        coupling delay_std eta_exact smallest_wraps
    """,
    "estimators": """
        AmbiguityWarning CellAveragingCFAR CombPeriodogram DataDetector Detector Estimate Estimator LMMSE
        MUSIC MatchedFilter MatchingPursuit MaximumLikelihood OneTap Periodogram PilotAidedML PilotPeak
        PilotThreshold SearchWindow UnsuitableLinkError
        check_estimator locate
    """,
    "scenarios": """
        BitErrorRates Coverage Design MonteCarlo Multipath Results Row Scenario StudyWarning Sweep Tradeoff
        PrecoderCurve PrecoderDesign Tracking UniformTargets
        design_precoder precoder_curve
        bit_error_rate compare_frames coverage_map design_frame find_occurrences open_capture plot_ambiguity
        plot_ambiguity_cut plot_beam_pattern plot_frame plot_papr plot_range_angle_map plot_spectrum preset
        plot_beam_focus plot_beam_map tradeoff write_frame
    """,
}


@pytest.mark.parametrize("package", SHOWN)
def test_the_names_that_the_docs_show_are_exported(package):
    exported = importlib.import_module(package).__all__
    assert not set(SHOWN[package].split()) - set(exported)


@pytest.mark.parametrize("package", SHOWN)
def test_every_exported_name_exists_and_is_documented(package):
    module = importlib.import_module(package)
    for name in module.__all__:
        assert getattr(module, name).__doc__, name


def test_the_readmes_code_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S)
    names = {}
    exec(code, names)
    assert abs(names["estimate"].delay.mean() - 68e-9) < 5e-11
    assert "Delay | OFDM, band-limited channel | ML" in capsys.readouterr().out
    assert (tmp_path / "rmse.png").exists()
