"""The command `wavebound precode`, which designs the transmit beams and draws accuracy against SINR."""

from argparse import Namespace
from pathlib import Path

from scenarios._cli.flags import Content
from scenarios._cli.tradeoff import GRID, given_flags, scenario_of
from scenarios._cli.values import array_table, entries, snr_values
from scenarios._files import brief_notes, write_text
from scenarios._output import reserved
from scenarios._plots.canvas import offscreen, save
from scenarios._precoding.choice import best_design
from scenarios._precoding.curve import TRIALS, checked_levels, trace_curve
from scenarios._precoding.curve_result import PrecoderCurve
from scenarios._precoding.design import PrecoderDesign
from scenarios._precoding.reporting import PrecoderJudge
from scenarios._precoding.search import PrecoderSearch, UnsolvedError
from scenarios._record import OwnFiles, figure_files
from scenarios._scenario.names import fold, inside, replaced
from scenarios._scenario.precoding import build_problem, build_window
from scenarios._scenario.scenario import Scenario
from scenarios._scenario.usage import PRECODING
from scenarios._study.workers import one_thread

_SCENE_FLAGS = ("waveform", "channel", "tx", "rx", "angle_deg", "users_deg", *GRID)
_FILES = (
    "precoder.json",
    "precoder.mat",
    "precoder.txt",
    "curve.csv",
    "curve.json",
    *figure_files("beams", "curve"),
)
_MIN_SINR_DB = 10.0
_USER_SNR_DB = 20.0
_TARGET_DEG = 20.0
_USERS_DEG = (-40.0, -12.0, 26.0)
_MAX_NOTE_LINES = 3  # precoder.txt holds all the notes


def precode(arguments: Namespace) -> None:
    """Design a precoder and the curve of accuracy against SINR, write them, and print the verdict."""
    scenario = _with_flags(scenario_of(arguments, _SCENE_FLAGS, _content), arguments)
    with inside(scenario.path):
        scenario._check_keys(PRECODING)
    with reserved(arguments.out) as folder:
        own_files = OwnFiles(folder, "precode", lambda _: ())
        own_files.check_new("a precoder", _FILES, arguments.overwrite)
        try:
            with inside(scenario.path), one_thread():
                design, curve = _designs(scenario, arguments.trials)
        except UnsolvedError as error:
            raise ValueError(str(error)) from error
        with own_files.replacing() as staged:
            _write(design, curve, staged)
    print(design)
    written = "precoder.json, precoder.mat, precoder.txt and beams.png"
    if curve is not None:
        further_notes = [note for note in curve.notes if not note.endswith(design.notes)]
        print(curve.summary(), *brief_notes(further_notes, _MAX_NOTE_LINES), sep="\n")
        written = f"curve.png, curve.csv, curve.json, {written}"
    print(f"Wrote {written} to {arguments.out}")


def _designs(scenario: Scenario, trials: int | None) -> tuple[PrecoderDesign, PrecoderCurve | None]:
    """Return the design at the scenario's SINRs, and the curve if there are users."""
    builder = next(scenario._builders()).builder
    problem = build_problem(builder)
    request = builder.spec.precoding
    has_users = len(problem.users) > 0
    if request.sinrs_db is not None and not has_users:
        raise ValueError("sinrs_db is given, but there are no users; add them, or leave it out.")
    levels_db = None if request.sinrs_db is None else checked_levels(request.sinrs_db.values)
    if request.min_sinr_db is None:
        wanted_db = problem.users.wanted_db(_MIN_SINR_DB if has_users else None)
    else:
        values = request.min_sinr_db.values
        wanted_db = problem.users.wanted_db(values[0] if len(values) == 1 else values)
    if trials is None:
        trials = builder.spec.trials if scenario._states("trials") else TRIALS
    assert trials is not None

    judge = PrecoderJudge(problem, build_window(builder, problem), trials, progress=None)
    search = PrecoderSearch(problem)
    design = best_design(search, judge, wanted_db)
    return design, trace_curve(search, judge, levels_db) if has_users else None


def _write(design: PrecoderDesign, curve: PrecoderCurve | None, folder: Path) -> None:
    design.save(folder / "precoder.json")
    design.to_mat(folder / "precoder.mat")
    figure, ax = offscreen(1)
    design.plot(ax=ax)
    save(figure, folder, "beams")
    text = f"{design}\n"
    if curve is not None:
        curve.save(folder / "curve.json")
        curve.to_csv(folder / "curve.csv")
        figure, ax = offscreen(1)
        curve.plot(ax=ax)
        save(figure, folder, "curve")
        text += f"\n{curve._report(note_lines=len(curve.notes))}\n"
    write_text(folder / "precoder.txt", text)


def _with_flags(scenario: Scenario, arguments: Namespace) -> Scenario:
    """Return `scenario` with the flags that may replace a file's keys."""
    flagged = given_flags(arguments, ("min_sinr_db", "min_gain_db"))
    if arguments.sinrs_db is not None:
        flagged["sinrs_db"] = snr_values(arguments.sinrs_db, "--sinrs-db")
    stated: Content = next((value for key, value in scenario.content.items() if fold(key) == "precoding"), {})
    changes = given_flags(arguments, ("user_snr_db",)) | {"precoding": replaced(stated, **flagged)}
    return Scenario(replaced(scenario.content, **changes), scenario.path)


def _content(arguments: Namespace) -> Content:
    """Return the scenario that the flags describe: one target, and users in line of sight."""
    users_deg = _USERS_DEG if arguments.users_deg is None else arguments.users_deg
    target_deg = _TARGET_DEG if arguments.angle_deg is None else arguments.angle_deg
    content = {
        "preset": "paper",
        "snr_db": 0,
        "grid": {"n_subcarriers": 64} | given_flags(arguments, GRID),
        "waveforms": entries("--waveform", [arguments.waveform or "ofdm"]),
        "channels": entries("--channel", [arguments.channel or "cyclic"]),
        "tx_array": array_table("--tx", arguments.tx or "16"),
        "rx_array": array_table("--rx", arguments.rx or "20"),
        "targets": [{"delay_samples": 1.31, "doppler_bins": 0.2, "angle_deg": target_deg}],
        "window": {"doppler_bins": [-1, 1]},
        "users": [{"angle_deg": angle} for angle in users_deg],
    }
    if users_deg:
        content["user_snr_db"] = _USER_SNR_DB
    return content
