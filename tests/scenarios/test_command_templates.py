"""Input decks."""

import json
from pathlib import Path
from xml.etree import ElementTree

import pytest
from scipy import stats

import harness
from harness.scenarios import command

LABEL = """a "wet" {{speed}} ${seed} & 'icy' \\1 road"""
INPUTS = {
    "speed": stats.norm(25, 1),
    "road": harness.Categorical({LABEL: 0.5, "dry": 0.5}),
    "noise": harness.Series(stats.norm(), 2),
}
ROW = [[25.5, 0, 0.25, -1e-7]]


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def filled(content, name="deck.inp", inputs=INPUTS, row=ROW):
    """The bytes that the program finds in the file that its argument names."""
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    program = ["sh", "-c", 'cp "$0" "$1"; echo 1', name, Path("seen.log").absolute()]
    command(program, inputs, templates=[name]).margin(row, seeds=[7])
    return Path("seen.log").read_bytes()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_placeholders_are_filled_and_nothing_else_changes(encoding):
    own = "° {speed} {{1, 2}, {3}} ${HOME} ${n} $speed {{}}\r\n"
    deck = "{{speed}} ${speed} {{ speed:10.4f }}|{{{seed}}} {{noise[0]}} {{noise[1]:.1e}} [{{noise}}] {{road}}\n"
    expected = f"25.5 25.5    25.5000|{{7}} 0.25 -1.0e-07 [0.25, -1e-07] {LABEL}\n"
    assert filled((own + deck).encode(encoding)) == (own + expected).encode(encoding)


def test_an_input_named_like_a_placeholder_reaches_the_program():
    inputs = dict.fromkeys(["python", "seed", "{{gap}}", "gap", "a:b"], stats.norm())
    deck = "{{python}} {{seed}} {{{{gap}}}} {{gap}} ${a:b}"
    assert filled(deck, inputs=inputs, row=[[1, 2, 3, 4, 5]]) == b"1.0 2.0 3.0 4.0 5.0"


def test_a_label_stays_text_in_xml_and_json():
    assert ElementTree.fromstring(filled('<a road="{{road}}"/>', "deck.xosc")).get("road") == LABEL
    assert json.loads(filled('{"a": {"road": "{{road}}"}}', "deck.json")) == {"a": {"road": LABEL}}


@pytest.mark.parametrize(
    ("deck", "message"),
    [
        ("{{speed}}\n{{sped}}", "Line 2 .* Did you mean speed"),
        ("{{speed}} ${SPEED}", "Did you mean speed"),
        ("${speed} ${velocity}", "names no input"),
        ("{speed} $speed", "no placeholder"),
        ("{{speed * 2}}", "computes nothing"),
        ("{{speed.__class__}}", "computes nothing"),
        ("{{speed[0]}}", "no series"),
        ("{{noise[2]}}", "from 0 to 1"),
        ("{{speed:F10.4}}", "format is not known"),
        ("{{road:.2f}}", "does not suit"),
    ],
)
def test_a_mistaken_template_is_refused_before_any_call(deck, message):
    Path("deck").write_text(deck)
    with pytest.raises(harness.ConfigError, match=message):
        command(["true"], INPUTS, templates="deck")


def test_a_number_that_would_shift_fixed_columns_is_a_fault():
    with pytest.raises(ValueError, match="wider than"):
        filled("{{speed:5.2f}}", row=[[125.5, 0, 0, 0]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"templates": ["none.tpl"]}, "no template file"),
        ({"templates": 3}, "Give a list of files"),
        ({"templates": {"../deck": "deck.tpl"}}, "relative name"),
        ({"templates": ["deck.tpl", "./deck.tpl"]}, "written as deck"),
        ({"templates": ["deck.tpl"], "output_file": "deck"}, "both a template"),
        ({"templates": ["deck.tpl"], "command": ["cat", "deck.tpl"]}, "filled copy, deck"),
    ],
)
def test_mistaken_options_are_refused(options, message):
    Path("deck.tpl").write_text("{{speed}}")
    with pytest.raises(harness.ConfigError, match=message):
        command(**{"command": ["true"], "inputs": INPUTS, **options})


def test_yaml_and_the_command_line_give_one_result_and_an_edited_template_resumes_no_run(cli):
    Path("deck.csv.template").write_text("time,gap\n0,5\n1,${x}\n")
    Path("conf/scenario").mkdir(parents=True)
    Path("conf/scenario/mine.yaml").write_text("""
defaults: [command]
command: [cp, deck.csv, out.csv]
inputs: {x: {distribution: norm}}
templates: [deck.csv.template]
output_file: out.csv
criteria:
  apart: always[0, 1](gap > 0)
severity: abs(x)
""")
    overrides = [
        "scenario=command",
        "scenario.command=[cp,in.csv,out.csv]",
        "scenario.inputs={x:{distribution:norm}}",
        "scenario.templates={in.csv:deck.csv.template}",
        "scenario.output_file=out.csv",
        "scenario.criteria={apart:'always[0, 1](gap > 0)'}",
        "scenario.severity='abs(x)'",
    ]
    for folder, arguments in {"yaml": ["--config-dir", "conf", "scenario=mine"], "line": overrides}.items():
        code, _, errors = cli(*arguments, "estimator=naive_mc", "budget=8", f"hydra.run.dir={folder}")
        assert code == 0, errors
        result = harness.load(folder)
        assert 0 < result.estimate.value == (result.table()["x"] <= 0).mean()
    Path("deck.csv.template").write_text("time,gap\n0,6\n1,${x}\n")
    code, _, errors = cli("resume", "yaml", "budget=9")
    assert code == 2 and "code differs" in errors
