import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from kamtorch.cli.arguments import build_parser
from tests.takes import write_take

COMMANDS = ("demo", "restore", "review", "detect", "separate", "learn", "download", "check")


def test_help_lists_every_command_without_importing_torch():
    command = [sys.executable, "-X", "importtime", "-m", "kamtorch", "--help"]
    answer = subprocess.run(command, capture_output=True, text=True, check=True)
    assert re.findall(r"^    (\w+) ", answer.stdout, re.MULTILINE) == [
        *COMMANDS,
        "sweep",
        "status",
        "train",
        "table",
        "paper",
    ]
    imported = re.findall(r"\| +(\S+)$", answer.stderr, re.MULTILINE)
    assert "kamtorch.cli" in imported
    assert not {"torch", "numpy", "hydra"} & set(imported)


@pytest.mark.parametrize("command", COMMANDS)
def test_each_help_has_examples_that_parse(run, command):
    answer = run(command, "--help")
    examples = re.findall(rf"^  kamtorch {command} ([^>\n]*)", answer.out, re.MULTILINE)
    assert answer.status == 0
    assert examples
    for example in examples:
        build_parser()[1][command].parse_args(shlex.split(example))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ("mend a.wav", "invalid choice: 'mend'"),
        ("restore", "required: IN"),
        ("restore a.wav --method v9", "unknown method 'v9'"),
        ("restore a.wav --method hpss", "not a restorer"),
        ("restore a.wav --interference sneezle", "unknown interference 'sneezle'"),
        ("restore a.wav --interference a.wav", "not a kamtorch dictionary"),
        ("restore a.wav --examples nowhere", "nowhere: .*No such file"),
        ("restore a.wav --device tpu", "unknown device 'tpu'"),
        ("restore a.wav --at 3-2", "start first"),
        ("restore a.wav --at soon", "'soon' is not a time"),
        ("restore a.wav --strength 2", "from 0 to 1"),
        ("restore a.wav -o b.m4a", "must end in"),
        ("restore a.wav -o b.wav --format flac", "contradicts"),
        ("restore a.wav b.wav -o c.wav", "give a folder"),
        ("restore a.wav b.wav --removed c.wav", "one recording"),
        ("detect a.wav --sensitivity nan", "from 0 to 1"),
        ("separate a.wav --method v1", "not a separator"),
        ("separate a.wav --source piano", "NAME=FILE"),
        ("separate a.wav --source ../x=cough --source y=door", "'../x'"),
        ("separate a.wav --source x=cough --source x=door", "same name"),
        ("learn a.wav", "-o FILE"),
        ("learn a.wav -o x.npz --preset best", "unknown dictionary 'best'"),
        ("demo --method v9", "unknown method 'v9'"),
    ],
)
def test_a_wrong_call_gets_one_line_and_status_two(run, call, cause):
    write_take(Path("a.wav"))
    answer = run(*call.split())
    assert (answer.status, answer.out) == (2, "")
    assert re.fullmatch(f"kamtorch: error: .*{cause}.*\n", answer.err)
    assert list(Path().iterdir()) == [Path("a.wav")]


def test_a_name_cannot_steer_the_terminal(run):
    answer = run("detect", "a\x1b[2J\nb.wav", "--method", "v1")
    assert answer.err.startswith(r"kamtorch: error: a\x1b[2J\nb.wav: cannot be read")
