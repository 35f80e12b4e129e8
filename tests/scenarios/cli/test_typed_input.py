"""Flags and files as people type or paste them."""

import json
import tomllib
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

from scenarios import Scenario
from scenarios._cli.parser import parse
from scenarios._cli.values import entries, snr_values
from scenarios._files import MAX_NESTING, parse_json
from scenarios._scenario.text import parse_toml

SPACES = "\u00a0\u202f\u2009\u2007\u3000"
CLEAN = (
    'preset = "paper"\nsnr_db = [-5, 10]  # it\'s a "list"\nwaveforms = [{ type = "afdm", n_wraps = 5 }]\n'
)
LINE = "bound --waveform afdm,c2=-0.5 ofdm -N 32 --doppler -1e3 --snr-db -5 10 --doppler-window -2e3 2e3"


@pytest.mark.parametrize(
    ("word", "values", "advice"),
    [
        ("0:5:20", [0], "0:20:5"),
        ("-10:2.5:30", [-10], "-10:30:2.5"),
        ("0:-5:-20", [0], "0:-20:-5"),
        ("0:3:20", [0], "0:20:3"),
        ("-20:5:20", [-20, 0], "-20:20:5"),
        ("0:20:5", [0, 5, 10, 15, 20], None),
        ("0:10:4", [0, 4, 8], None),
        ("-5:15:20", [-5, 15], None),
        ("5:5:1", [5], None),
        ("0:2", [0, 1, 2], None),
    ],
)
def test_ranges_keep_their_meaning_and_matlabs_order_is_noticed(word, values, advice):
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert snr_values([word]) == values
    assert [str(each.message).endswith(f"pass {advice}.") for each in caught] == [True] * bool(advice)


@pytest.mark.parametrize(("word", "advice"), [("10:5:30", "10:30:5"), ("-10:2:0", "-10:0:2")])
def test_an_impossible_range_names_the_other_order(word, advice):
    with pytest.raises(ValueError, match=f"never leads.*unlike MATLAB's.*pass {advice}"):
        snr_values([word])


def test_pasted_flags(wavebound):
    wanted = wavebound(*LINE.split())
    assert (wanted.status, wanted.err) == (0, "")
    command, rest = LINE.split(" ", 1)
    for words in (
        [LINE.replace(" ", "\u00a0")],
        [command, *rest.replace(" --", "\u202f--").split(" ")],
        LINE.replace("afdm,c2=-0.5 ", "afdm,c2=-0.5\u00a0").replace("-5 10", "-5\u200910\u200b").split(" "),
        LINE.replace("--", "\u2013").replace(" -1", " \u22121").replace("=-", "=\u2212").split(),
    ):
        assert wavebound(*words) == wanted


def test_paths_and_names_keep_their_spaces():
    for flags in (["--trials", "5"], ["--trials\u00a05"]):
        found = parse(["compare", "--out", "my\u00a0dir", "--waveform", "ofdm,name=A\u00a0B\u2212", *flags])
        assert (found.out, found.trials) == ("my\u00a0dir", 5)
        assert entries("", found.waveform) == [{"type": "ofdm", "name": "A\u00a0B\u2212"}]


def test_options_hold_lists_tables_and_quoted_commas():
    words = [
        'afdm,name="a, b",symbols={type="comb",stagger=[0,1]}',
        "otfs,symbols=embedded,symbols.guard=[1,2]",
    ]
    assert entries("", words) == [
        {"type": "afdm", "name": "a, b", "symbols": {"type": "comb", "stagger": [0, 1]}},
        {"type": "otfs", "symbols": {"type": "embedded", "guard": [1, 2]}},
    ]


@pytest.mark.parametrize(
    "text",
    [
        *(CLEAN.replace(" ", each) for each in SPACES),
        CLEAN.replace("=", "\u200b=\ufeff"),
        CLEAN.replace("-5", "\u22125"),
        CLEAN.replace('"paper"', "\u201cpaper\u201d").replace('"afdm"', "\u2018afdm\u2019"),
    ],
)
def test_pasted_files(text):
    assert parse_toml(text) == tomllib.loads(CLEAN)


@given(st.text(SPACES + "\u2212\u200b\u201c\u2019\"'#\\\na.=["))
def test_text_in_quotes_stays_as_typed(name):
    basic = json.dumps(name, ensure_ascii=False)
    literal = name.replace("'", "").replace("\n", "")
    text = f"a~=~{basic}\nb~=~'{literal}'\nc~=~\"\"{basic}\"\"\nd~=~'''{literal}''''~# '\ne~=~1"
    assert parse_toml(text.replace("~", "\u00a0")) == tomllib.loads(text.replace("~", " "))


def test_a_quoted_version():
    assert Scenario({"Version": "1", "preset": "paper"})._spec() == Scenario({"preset": "paper"})._spec()
    with pytest.raises(ValueError, match=r"version='2'.*upgrade wavebound"):
        Scenario({"version": "2"})


@pytest.mark.parametrize("depth", [MAX_NESTING + 1, 5000])
def test_deep_nesting_is_one_line(wavebound, tmp_path, depth):
    deep, file = "[" * depth + "1" + "]" * depth, tmp_path / "deep.toml"
    runs = [
        wavebound("bound", "--symbols", f"qam,nulls={deep}"),
        wavebound("bound", "--rx", f"positions={deep}"),
    ]
    for text in (
        f"snr_db = {deep}",
        "a = " + "{a = " * depth + "1" + "}" * depth,
        "[sweep" + '."a"' * depth + "]",
    ):
        file.write_text(text)
        runs.append(wavebound("bound", file))
    for done in runs:
        assert (done.status, done.err.count("\n"), f"limit of {MAX_NESTING}" in done.err) == (2, 1, True)
    with pytest.raises(ValueError, match=f"limit of {MAX_NESTING}"):
        parse_json(f'{{"rows": {deep}}}')


def test_the_deepest_scenario_fits_in_stored_results():
    content = parse_toml("a = " + "[" * (MAX_NESTING - 1) + "]" * (MAX_NESTING - 1))
    assert parse_json(json.dumps({"scenario": content})) == {"scenario": content}
    content["a"].append(content)
    with pytest.raises(ValueError, match="nested past the limit"):
        Scenario(content)
