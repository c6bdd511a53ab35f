import math

import numpy as np
import pytest
import soundfile
import torch

from experiments.detection_tables import Detections, budgets, recurring, thresholds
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


def test_the_channels_distances_are_joined_before_they_are_rated():
    import zimtohrli

    music = 0.03 * torch.sin(0.05 * torch.arange(24_000)).repeat(2, 1)
    heard = music + torch.tensor([[0.02], [0]]) * torch.randn(24_000)
    left = zimtohrli.Pyohrli().distance(music[0].numpy(), heard[0].numpy())
    expected = zimtohrli.mos_from_zimtohrli(left / math.sqrt(2))
    assert opinion(music, heard, 48_000) == pytest.approx(expected, abs=1e-3)


def test_a_weighted_mean_is_that_of_the_repeated_values():
    weighted = mean_interval([1, 4, 2, math.nan], list("abcd"), [1, 3, 2, 0])
    assert weighted == pytest.approx(mean_interval([1, 4, 4, 4, 2, 2], list("abbbcc")))


def test_the_quick_form_shows_the_default_at_work(tmp_path):
    assert main(["sweep", "data=synthetic-concerts", "data.count=2", f"output={tmp_path}"]) == 0
    (line,) = gather(tmp_path)
    assert line.interval("recall").mean >= 0.5 and line.interval("false_an_hour").mean == 0
    assert line.interval("mos").mean > line.interval("mos_before").mean + 0.1
    stored = Detections.of(line)
    repaired = [x for x in stored.events if not x["doubtful"]]
    assert repaired and all(x["on_noise"] and not x["in_clean"] for x in repaired)
    assert float(stored.recall(0)) == pytest.approx(line.interval("listed").mean, abs=0.01)


def test_the_detection_tables_on_a_hand_worked_case():
    noises = [{"mixture": "a", "confidence": x, "recall": x > 0.6} for x in (0.9, 0.7, 0.4, 0)]
    false = [{"confidence": x, "in_clean": 1} for x in (0.3, 0.8, 0.55)]
    found = Detections(noises, false, hours=0.1)
    assert list(thresholds(found))[2] == {"Above": "0.5", "Recall": "0.50", "False an hour": "20"}
    assert list(next(budgets(found)).values()) == ["0.50", "0.75", "0.75"]
    assert next(recurring(found))["Recall"] == "0.33"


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


def test_a_live_noise_is_measured_against_the_audio_around_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    hiss, gain = 0.01 * torch.randn(80_000), torch.ones(80_000)
    gain[32_000:48_000] = 10
    (tmp_path / "tool").mkdir()
    soundfile.write("take.wav", hiss * gain, 16_000, "FLOAT")
    soundfile.write("tool/take.wav.wav", hiss / gain.sqrt(), 16_000, "FLOAT")  # a hole of 10 dB
    (tmp_path / "noises.csv").write_text("file,start,end\ntake.wav,2,3\n")
    sweep = ["sweep", "data=live", "data.root=.", "data.events=noises.csv"]
    assert main([*sweep, "-m", "method=nothing,tool/", "data.sample_rate=16000"]) == 0
    nothing, tool = (line.rows[0] for line in gather(tmp_path / "runs"))
    assert (nothing["off_before"], nothing["off_after"]) == pytest.approx((20, 20), abs=1.5)
    assert (tool["off_after"], tool["recall"], nothing["recall"]) == pytest.approx((10, 1, 0), 0.15)

    (tmp_path / "noises.csv").write_text("file,start,end\ntake.wav,3,2\n")
    assert main([*sweep, "method=nothing"]) == 2
    assert "noises.csv: not a table" in capsys.readouterr().err


def test_held_back_concerts_come_from_several_folders_and_leave_short_clips_out(tmp_path, write):
    free, restricted = "CC0-1.0", "CC-BY-NC-4.0"
    files = {
        "a": [("long", "music", restricted, 25), ("short", "music", restricted, 5)],
        "b": [("trained", "music", free, 25), ("whole", "piece", free, 25)],
        "c": [("cough", "noise", restricted, 0.3), ("hall", "room", restricted, 0.2)],
    }
    for folder, rows in files.items():
        lines = ["file,kind,label,split,recording,licence"]
        for name, kind, licence, seconds in rows:
            write(tmp_path / folder / f"{name}.wav", seconds)
            lines.append(f"{name}.wav,{kind},,train,{name},{licence}")
        (tmp_path / folder / "credits.csv").write_text("\n".join(lines))
    roots = ",".join(f"'{tmp_path / folder}'" for folder in files)
    data = ["data=held-back", f"data.root=[{roots}]", "data.sample_rate=8000"]
    assert main(["sweep", "method=nothing", *data, f"output={tmp_path / 'out'}"]) == 0
    assert [row["recording"] for row in gather(tmp_path)[0].rows] == ["long.wav", "whole.wav"]
