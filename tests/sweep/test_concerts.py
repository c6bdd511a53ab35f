import math

import numpy as np
import pytest
import soundfile
import torch

from kamtorch.cli import main
from kamtorch.datasets.concerts import undisturbed
from kamtorch.datasets.synthetic import synthetic_concerts
from kamtorch.metrics.intervals import mean_interval
from kamtorch.metrics.perception import departure, opinion, prominence
from kamtorch.sweep.tables import gather

pytest.importorskip("zimtohrli")

FIGURES = "gain", "mos", "mos_before", "recall", "false_an_hour", "harmed_an_hour"
FIGURES += ("false_percent",)
SIZES = {"count": 2, "seconds": 8, "every": 4, "sample_rate": 16_000}
SWEEP = ["sweep", "data=synthetic-concerts", "data.level=[-15,-5]"]
SWEEP += [f"data.{key}={value}" for key, value in SIZES.items()]


def test_a_concert_has_a_noise_in_each_stretch_at_the_level_asked_for():
    concerts = synthetic_concerts(**SIZES, level=[-20, -20])
    music, noises = concerts[0].sources
    assert torch.equal(concerts[0].sources, concerts[0].sources)
    assert (concerts[0].spans.float().mean(1) // 64_000).tolist() == [0, 1]
    loudest = noises.square().mean(0).unfold(0, 1600, 16).mean(1).max()
    assert 10 * (loudest / music.square().mean()).log10() == pytest.approx(-20, abs=1)
    assert torch.equal(undisturbed(concerts[0]).sources.sum(0), music)


def test_the_measures_of_hearing_on_hiss_that_is_raised_and_lowered():
    hiss, gain = 0.01 * torch.randn(2, 80_000), torch.ones(80_000)
    gain[32_000:48_000] = 10
    assert prominence(hiss, hiss * gain, 16_000) == pytest.approx(20, abs=0.1)
    before, hole, nearby = departure(hiss * gain, hiss / gain, 16_000, (2, 3))
    assert (before, hole) == pytest.approx((20, 20), abs=1.5) and nearby < 2
    same, louder, loudest = (opinion(hiss, hiss * gain**x, 16_000) for x in (0, 0.3, 1))
    assert same == pytest.approx(5) and same > louder > loudest


def test_a_weighted_mean_is_that_of_the_repeated_values():
    weighted = mean_interval([1, 4, 2, math.nan], list("abcd"), [1, 3, 2, 0])
    assert weighted == pytest.approx(mean_interval([1, 4, 4, 4, 2, 2], list("abbbcc")))


def test_the_quick_form_shows_the_default_at_work(tmp_path):
    assert main(["sweep", "data=synthetic-concerts", "data.count=2", f"output={tmp_path}"]) == 0
    (line,) = gather(tmp_path)
    assert line.interval("recall").mean >= 0.5 and line.interval("false_an_hour").mean == 0
    assert line.interval("mos").mean > line.interval("mos_before").mean + 0.1


def test_another_tools_outputs_are_scored_as_a_methods_are(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main([*SWEEP, "-m", "method=nothing,oracle", "export=mixtures", "output=out"]) == 0
    (tmp_path / "tool").mkdir()
    for path in (tmp_path / "mixtures").glob("*+nothing.wav"):
        music, rate = soundfile.read(path)
        noisy = path.stem.replace("nothing", "noises")
        soundfile.write(f"tool/{noisy}-clean.wav", music, rate, "FLOAT")  # a perfect repair
        music[rate : 2 * rate] = 0  # and one false region, which is a hole
        soundfile.write(f"tool/{path.stem}.flac", music, rate)
    assert main([*SWEEP, "method=tool/", "output=out"]) == 0
    lines = {line.title.strip("/"): line for line in gather(tmp_path / "out")}
    nothing, oracle, tool = (
        {name: lines[x].interval(name).mean for name in FIGURES}
        for x in ("nothing", "oracle", "tool")
    )
    assert nothing["mos"] == nothing["mos_before"] < oracle["mos"] < tool["mos"]
    assert (nothing["gain"], nothing["false_an_hour"], tool["recall"]) == (0, 0, 1)
    assert tool["false_an_hour"] == tool["harmed_an_hour"] == pytest.approx(3600 / 8)
    assert (nothing["false_percent"], tool["false_percent"]) == pytest.approx((0, 100 / 8), abs=0.5)

    soundfile.write(f"tool/{noisy}-clean.wav", np.zeros(100), rate)
    assert main([*SWEEP, "method=tool/", "output=out"]) == 1
    assert "100 samples" in capsys.readouterr().err
