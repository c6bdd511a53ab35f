"""The pipeline and the commands on the pretend GPU, with the audio of `kamtorch check`."""

import json

import pytest
import soundfile
import torch

from kamtorch.cli import main
from kamtorch.cli.checks.material import Material
from kamtorch.cli.checks.pipeline import pipeline_trials
from kamtorch.cli.checks.trials import agreement
from kamtorch.regions import TOOLS

MATERIAL = Material(8000, 1)
# The default repairs with `learned`, so the test of linked files covers that tool.
ROWS = [f"tool {x}" for x in TOOLS if x not in ("auto", "keep", "learned")]
ROWS += ["detect with a profile"]


@pytest.mark.parametrize("row", ROWS)
def test_a_step_gives_the_cpus_result(row, request):
    trial = pipeline_trials(MATERIAL, torch.device("cuda"))[row]()
    expected, counts = trial.on_cpu(), request.getfixturevalue("pretend")
    assert agreement(trial.on_device().values, expected.values) > 40
    assert counts.launches


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    audio = MATERIAL.concert[:, 2 * MATERIAL.rate : 6 * MATERIAL.rate]
    for name, channels in ("main.wav", audio), ("spot.wav", audio[:1]):
        soundfile.write(name, channels.T, MATERIAL.rate, "PCM_24")


def test_linked_files_with_a_report_and_patches(files, pretend, capsys, tmp_path):
    outputs = "-oout/", "--patches=patches", "--report", "--json"
    assert main(["restore", "--linked", "main.wav", "spot.wav", *outputs]) == 0
    assert json.loads(capsys.readouterr().out)["files"][0]["regions"]
    assert pretend.launches and list(tmp_path.glob("patches/**/*.wav"))
    before, after = (soundfile.read(x)[0] for x in ("main.wav", "out/main.wav"))
    assert after.std() < before.std()


@pytest.mark.parametrize(
    "call",
    [
        "detect main.wav --method v3",
        "separate main.wav --method hpss -o out/",
        "learn main.wav -o out/noise.npz",
    ],
    ids=lambda call: call.split()[0],
)
def test_a_command_uses_the_gpu_unasked(call, files, pretend):
    assert main(call.split()) == 0
    assert pretend.launches
