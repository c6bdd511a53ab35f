import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch

import kamtorch
from kamtorch.datasets import layouts
from kamtorch.io.credits import read_credits
from kamtorch.io.stores.weights import NETWORKS, SHIPPED, load_weights, replaced_network
from kamtorch.metrics.perception import prominence
from kamtorch.metrics.perceptual_loss import PerceptualLoss
from kamtorch.papers import midi
from kamtorch.training.material import recordings
from kamtorch.training.material.composer import Composer
from kamtorch.training.material.effects import in_unison
from kamtorch.training.material.mixtures import with_prominence
from kamtorch.training.material.noises import SYNTHESISERS
from kamtorch.training.material.signals import RATE
from tests.training.running import refusal, state, train

SMALL = ["rendered=0", "sung=0", "ahead=0", "fresh=1", "sampler.seconds=[4,4]", "cool_down=0"]
SMALL += ["sampler.short_share=0", "bfloat16=false"]


@pytest.fixture(scope="module")
def tiny_corpus(tmp_path_factory):
    root, random = tmp_path_factory.mktemp("corpus"), np.random.default_rng(0)
    entries = [("varied", "band", 5), ("speech", "speech", 3), ("interference", "cough", 0.4)]
    with (root / "credits.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["file", "kind", "label", "split", "recording", "licence"])
        for kind, label, seconds in entries:
            soundfile.write(root / f"{kind}.wav", random.normal(0, 0.1, int(seconds * RATE)), RATE)
            writer.writerow([f"{kind}.wav", kind, label, "train", kind, "CC0-1.0"])
        # Neither exists, so reading one would fail the run.
        writer.writerow(["restricted.wav", "varied", "band", "train", "x", "CC-BY-NC-4.0"])
        writer.writerow(["unseen.wav", "varied", "band", "test", "y", "CC0-1.0"])
    return root


def run(task, corpus, output, steps, *more):
    folders = f"corpora=['{corpus}']", f"cache={output}", "validation.mixtures=0"
    return train(output, f"task={task}", f"steps={steps}", *SMALL, *folders, *more)


@pytest.mark.parametrize(("task", "key"), [("repair", "weights"), ("detector", "detector.weights")])
def test_a_resumed_run_equals_an_unbroken_one(task, key, tiny_corpus, tmp_path):
    first_step = load_weights(run(task, tiny_corpus, tmp_path / "broken", 1))
    moved = shutil.copytree(tiny_corpus, tmp_path / "moved")
    resumed = run(task, moved, tmp_path / "broken", 3)
    unbroken = load_weights(run(task, tiny_corpus, tmp_path / "whole", 3))
    torch.testing.assert_close(load_weights(resumed), unbroken, rtol=0, atol=0)
    assert any(not unbroken[name].equal(first_step[name]) for name in unbroken)
    by_key = kamtorch.load("evidence", sample_rate=RATE, **{f"{key}.source": str(resumed)})
    by_file = kamtorch.load("evidence", sample_rate=RATE, weights=resumed)
    torch.testing.assert_close(by_key.state_dict(), by_file.state_dict(), rtol=0, atol=0)


@pytest.mark.parametrize(
    ("task", "key"), [("levelling", "levelling"), ("floor-detector", "detector")]
)
def test_a_task_that_replays_resumes_and_gives_the_default_its_weights(
    task, key, tiny_corpus, tmp_path
):
    first_step = load_weights(run(task, tiny_corpus, tmp_path, 1))
    path = run(task, tiny_corpus, tmp_path, 2)
    stage = getattr(kamtorch.load(tmp_path / "method.yaml", sample_rate=RATE), key)
    trained = {name: x for name, x in stage.state_dict().items() if not name.startswith("second.")}
    torch.testing.assert_close(trained, load_weights(path), rtol=0, atol=0)
    assert any(not values.equal(first_step[name]) for name, values in trained.items())
    with pytest.raises(kamtorch.KamtorchError, match=f"is a {task} network"):
        kamtorch.load("v3", sample_rate=RATE, weights=path)


def test_distilling_starts_from_the_ensembles_mean_and_gives_one_network(tiny_corpus, tmp_path):
    path = run("distillation", tiny_corpus, tmp_path, 1, "task.batch=2", "warm_up=1", "averaging=0")
    student = kamtorch.load("default", sample_rate=RATE, weights=path).detector
    teacher = kamtorch.load("default", sample_rate=RATE).detector
    assert student.distilled and not student.ensemble and teacher.distilled is None
    mean = sum(x.head.weight for x in (teacher.network, *teacher.ensemble)) / 3
    assert 0 < (student.network.head.weight - mean).abs().max() < 1e-3


def test_a_shipped_network_is_tuned_on_a_labs_own_folders(tmp_path, write, capsys):
    names = [f"take {number}.wav" for number in range(30)]
    for is_held in (True, False):
        name = next(
            x for x in names if is_held == layouts.is_held_back({"recording": x, "kind": ""})
        )
        write(tmp_path / "my music" / name, 5)
    write(tmp_path / "noises/cough/a.wav", 0.4)
    folders = [f"music={tmp_path / 'my music'}", f"cache={tmp_path}", "task=detector", *SMALL]
    assert "no noises to train on" in refusal(capsys, tmp_path / "out", *folders)
    more = f"noises={tmp_path / 'noises'}", "weights=detector", "validation.mixtures=1", "sung=3"
    tuned = load_weights(train(tmp_path / "out", *folders, *more, "steps=1", "snapshots=[1]"))
    assert "step 0: validation loss" in capsys.readouterr().err
    torch.testing.assert_close(tuned, load_weights("detector"), rtol=0, atol=1e-3)
    torch.testing.assert_close(tuned, load_weights(tmp_path / "out/weights.1.npz"))


def test_a_task_of_ones_own_is_one_class_and_one_yaml_file(tiny_corpus, tmp_path):
    (tmp_path / "task").mkdir()
    (tmp_path / "task/student.yaml").write_text(
        "# @package _global_\ndefaults: [detector, _self_]\nname: student\nreplaces: detector\n"
        "task: {_target_: tests.training.own.Distilling}\n"
    )
    more = f"--config-dir={tmp_path}", "rate=0.5", "warm_up=1", "averaging=0", "optimiser=adamw"
    assert load_weights(run("student", tiny_corpus, tmp_path, 1, *more))["weight"] == 0.5


@pytest.mark.parametrize("name", NETWORKS)
def test_a_file_from_before_kamtorch_train_replaces_its_network(name):
    assert replaced_network(SHIPPED / f"{name}.npz") == name


def test_a_checkpoint_is_refused_once_a_recording_has_changed(tiny_corpus, tmp_path, capsys):
    corpus = shutil.copytree(tiny_corpus, tmp_path / "corpus")
    settings = "task=detector", *SMALL, f"corpora={corpus}", f"cache={tmp_path}", "steps=1"
    train(tmp_path, *settings, "validation.mixtures=0")
    soundfile.write(corpus / "interference.wav", np.full(9000, 0.1), RATE)
    changes = "task.false_alarm_weight=2", "validation.mixtures=0"
    assert "task, the recordings changed" in refusal(capsys, tmp_path, *settings, *changes)


ROUNDED = pytest.mark.xfail(strict=True, reason="Muon's bfloat16 magnifies the order of a sum")


@pytest.mark.skipif(not torch.distributed.is_available(), reason="needs torch.distributed")
@pytest.mark.parametrize(
    ("streams", "rtol", "atol"), [(2, 1e-5, 1e-7), pytest.param(4, 1e-3, 1e-4, marks=ROUNDED)]
)
def test_two_processes_of_torchrun_train_the_weights_of_one(
    tiny_corpus, tmp_path, streams, rtol, atol
):
    more = ["task=floor-detector", *SMALL, "ahead=1", "task.batch=2", "warm_up=1", "steps=2"]
    more += ["sampler.seconds=[3,3]", "fresh=0.25"]
    more += [f"corpora={tiny_corpus}", f"cache={tmp_path}", "validation.mixtures=0"]
    # With one stream each, both runs add the gradients in the same order.
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
    torchrun += ["--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
    command = ["-m", "kamtorch", "train", *more, f"streams={streams}", "device=cpu"]
    done = subprocess.run(
        [*torchrun, *command, f"output={tmp_path / 'two'}"],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr.count("step 2:")) == (0, 1), done.stderr
    together = state(train(tmp_path / "one", *more, f"streams={streams}").parent)
    alone = state(train(tmp_path / "alone", *more, "streams=1").parent)
    torch.testing.assert_close(state(tmp_path / "two"), together, rtol=rtol, atol=atol)
    assert not all(torch.allclose(together[x], alone[x], rtol=1e-2, atol=1e-3) for x in alone)


def test_held_back_recordings_are_never_trained_on(corpus):
    kinds = *recordings.MUSIC, *recordings.NOISES
    heard = [row for _, row in recordings.listed([corpus])[0] if row["kind"] in kinds]
    files = {clip.name for clip in layouts.corpus(corpus, split="held-back").clips}
    held = [row for row in read_credits(corpus, "train", *kinds) if row["file"] in files]
    assert len(held) == len(files)
    assert held and not {row["recording"] for row in heard} & {row["recording"] for row in held}
    assert {row["split"] for row in heard + held} == {"train"}
    assert not any("NC" in row["licence"] or "SA" in row["licence"] for row in heard)


@pytest.mark.parametrize("synthesise", dict.fromkeys(SYNTHESISERS))
def test_synthetic_noises_are_seeded_and_audible(synthesise):
    first, again = (synthesise(np.random.default_rng(3)) for _ in range(2))
    assert first.equal(again) and first.isfinite().all() and first.abs().max() > 0


@pytest.mark.skipif(not midi.can_render(), reason="needs FluidSynth and a sound font")
def test_a_rendered_note_has_its_pitch_and_a_composed_piece_sounds():
    flute = midi.render([midi.Part(73, [midi.Note(0, 1, 69)])], 1)
    assert abs(int(torch.fft.rfft(flute).abs().argmax()) - 440) <= 3
    assert midi.render(Composer(np.random.default_rng(0), 3).piece(), 3).std() > 1e-4


def test_each_noise_is_brought_to_its_own_height_over_the_floor():
    music, noise = 0.01 * torch.randn(2, 3 * RATE), torch.zeros(2, 3 * RATE)
    events = [(RATE // 2, RATE), (2 * RATE, 5 * RATE // 2)]
    for (start, stop), level in zip(events, (0.02, 3), strict=True):
        noise[:, start:stop] = level * torch.randn(2, stop - start)
    noisy = music + with_prominence(music, noise, events, np.array([18, 12]))
    heights = [prominence(music[:, a:b], noisy[:, a:b], RATE) for a, b in events]
    assert heights == pytest.approx([18, 12], abs=2)


def test_a_choir_made_of_one_voice_keeps_its_pitch_and_is_wide():
    voice = torch.sin(2 * torch.pi * 440 * torch.arange(4 * RATE) / RATE)[None]
    choir = in_unison(voice, np.random.default_rng(0), 6)
    power = torch.fft.rfft(choir).abs().square().sum(0)
    assert power[4 * 420 : 4 * 460].sum() > 0.99 * power.sum() > 2 * power.max()
    assert torch.corrcoef(choir)[0, 1] < 0.99


def test_the_loss_minds_a_noise_most_where_the_ear_does():
    music = torch.randn(RATE)
    hertz = torch.fft.rfftfreq(RATE, 1 / RATE)

    def distance(centre):
        gains = 1 + 3 * ((hertz / centre).log2().abs() < 0.5)
        return PerceptualLoss()(torch.fft.irfft(torch.fft.rfft(music) * gains), music).level.mean()

    assert distance(5000) > 4 * distance(700) > 0
