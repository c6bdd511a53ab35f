"""The functions and commands on a GPU, against the CPU. The modules are in test_every_method.py."""

import json
from functools import cache

import pytest
import soundfile
import torch

import kamtorch
from kamtorch import Region
from kamtorch.cli import main
from tests.sounds import (
    RATE,
    cough,
    decibels,
    during,
    from_the_audience,
    hiss,
    in_hall,
    placed,
    room,
    strings,
    times,
)

pytestmark = pytest.mark.cuda
GPU = "cuda"
SECONDS = 44  # two excerpts


@cache
def concert():
    """Coughs over music and in a rest, a click, a dropout, a beep, a thump and applause."""
    music = in_hall(strings(SECONDS, 0, 0, 14) + strings(SECONDS, 1, 20, 34)) + room(SECONDS)
    beep = 0.03 * torch.sin(2 * torch.pi * 4100 * times(0.3))
    thump = 0.1 * hiss(0.5, 30, 70) * (-times(0.5) / 0.08).exp()
    crowd = 0.03 * hiss(6, 500, 4000)
    noises = (6, 0.05 * cough()), (16.5, 0.05 * cough()), (24, beep), (37, crowd)
    audio = music + from_the_audience(SECONDS, *noises)
    audio += placed(SECONDS, (9, 0.3 * hiss(0.001, 100, 16_000)), (28, thump))
    during(audio, 11, 11.006).zero_()
    return audio


def on_both(work):
    return work(GPU), work("cpu")


def assert_same_repair(audio, ours, theirs):
    assert ours.is_cpu and not theirs.equal(audio)
    assert decibels(ours - theirs, audio - theirs) < -25


def assert_same_events(ours, theirs):
    assert theirs and [(x.kind, x.tool) for x in ours] == [(x.kind, x.tool) for x in theirs]
    for first, second in zip(ours, theirs, strict=True):
        assert (*first, first.confidence) == pytest.approx((*second, second.confidence), abs=0.03)


@pytest.mark.parametrize(
    "region",
    [
        Region(5.95, 7.2, tool="learned"),
        Region(16.4, 18.5, tool="room-tone"),
        Region(8.99, 9.01, tool="interpolate"),
        Region(10.99, 11.02, tool="interpolate"),
        Region(23.97, 25.5, low=4060, high=4140, tool="attenuate"),
        Region(27.95, 28.7, high=120),
        Region(5.95, 7.2, tool="borrow"),
    ],
    ids=lambda region: region.tool,
)
def test_each_tool(region):
    audio, takes = concert(), [in_hall(strings(SECONDS, 0, 0, 14)) + room(SECONDS)]
    regions = [region, Region(6.5, 6.7, low=3000, tool="keep")]
    results = on_both(
        lambda x: kamtorch.restore(audio, RATE, regions=regions, takes=takes, device=x)
    )
    assert_same_repair(audio, *results)


@pytest.mark.parametrize("lies_on", ["cpu", GPU])
def test_detection_and_repair_of_a_batch(lies_on):
    batch = torch.stack([concert(), concert().flip(0).roll(RATE, -1)])
    options = {"doubtful": True, "like": [[(5.95, 6.8)], []]}
    found = kamtorch.detect(batch.to(lies_on), RATE, device=GPU, **options)
    for pair in zip(found, kamtorch.detect(batch, RATE, device="cpu", **options), strict=True):
        assert_same_events(*pair)
    restored = kamtorch.restore(batch.to(lies_on), RATE, device=GPU)
    assert restored.device.type == lies_on
    assert_same_repair(batch, restored.cpu(), kamtorch.restore(batch, RATE, device="cpu"))


def test_the_same_input_gives_the_same_output():
    for method in ("default", "v3", "prop01"):
        first, again = (kamtorch.restore(concert(), RATE, method=method, device=GPU) for _ in "12")
        assert first.equal(again), method


def test_a_profile():
    def ranked(device):
        profile = kamtorch.Profile()
        profile.add(concert(), RATE, accepted=[(5.95, 7)], rejected=[(2, 2.5)], device=device)
        return kamtorch.detect(concert(), RATE, profile=profile, doubtful=True, device=device)

    assert_same_events(*on_both(ranked))


def test_linked_files_with_a_report_and_patches(tmp_path, capsys):
    files = [tmp_path / "main.wav", tmp_path / "spot.wav"]
    for path, audio in zip(files, (concert(), concert()[:1]), strict=True):
        soundfile.write(path, audio.T, RATE, "PCM_24")

    def restored(device):
        more = f"-o{tmp_path / device}/", f"--patches={tmp_path / device / 'patches'}", "--force"
        command = ["restore", "--linked", *map(str, files), "--report", "--json", *more]
        assert main([*command, f"--device={device}"]) == 0
        assert json.loads(capsys.readouterr().out)["files"][0]["regions"]
        return torch.from_numpy(
            soundfile.read(tmp_path / device / "main.wav", dtype="float32")[0].T
        )

    assert_same_repair(concert(), *on_both(restored))


def test_a_long_song_is_separated():
    stems = on_both(lambda x: kamtorch.separate(concert(), RATE, method="hpss", device=x))
    assert_same_repair(concert(), *(each["harmonic"] for each in stems))


def test_a_training_step(tmp_path):
    pytest.importorskip("lightning")
    small = "data.sample_rate=8000", "data.seconds=3", "data.count=2", "steps=2"
    assert main(["train", "method=v3", *small, f"device={GPU}", f"output={tmp_path}"]) == 0
    assert (tmp_path / "weights.npz").exists()
