import csv

import numpy as np
import pytest
import soundfile
import torch
from hydra import compose, initialize_config_module

import kamtorch
from experiments.training import material
from experiments.training.composer import Composer
from experiments.training.effects import in_unison
from experiments.training.loop import train
from experiments.training.mixtures import with_prominence
from experiments.training.noises import SYNTHESISERS
from experiments.training.perceptual_loss import PerceptualLoss
from experiments.training.signals import RATE
from kamtorch.datasets import layouts
from kamtorch.io.credits import read_credits
from kamtorch.io.stores.weights import load_weights
from kamtorch.metrics.perception import prominence
from kamtorch.papers import midi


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


def run(task, corpus, output, steps):
    settings = [f"task={task}", f"steps={steps}", "rendered=0", "sung=0", "ahead=0", "fresh=1"]
    settings += ["sampler.seconds=[4,4]", "cool_down=0", "device=cpu", "bfloat16=false"]
    with initialize_config_module("experiments.training.conf", version_base="1.3"):
        config = compose("train", settings)
    config.corpora, config.output, config.cache = [str(corpus)], str(output), str(output)
    return train(config)


@pytest.mark.parametrize(("task", "key"), [("repair", "weights"), ("detector", "detector.weights")])
def test_a_resumed_run_equals_an_unbroken_one(task, key, tiny_corpus, tmp_path):
    first_step = load_weights(run(task, tiny_corpus, tmp_path / "broken", 1))
    resumed = run(task, tiny_corpus, tmp_path / "broken", 3)
    unbroken = load_weights(run(task, tiny_corpus, tmp_path / "whole", 3))
    torch.testing.assert_close(load_weights(resumed), unbroken, rtol=0, atol=0)
    assert any(not unbroken[name].equal(first_step[name]) for name in unbroken)
    kamtorch.load("evidence", sample_rate=RATE, **{f"{key}.source": str(resumed)})


@pytest.mark.parametrize(
    ("task", "key"), [("levelling", "levelling"), ("floor-detector", "detector")]
)
def test_a_task_that_replays_resumes_and_gives_the_default_its_weights(
    task, key, tiny_corpus, tmp_path
):
    first_step = load_weights(run(task, tiny_corpus, tmp_path, 1))
    path = run(task, tiny_corpus, tmp_path, 2)
    stage = getattr(
        kamtorch.load("default", sample_rate=RATE, **{f"{key}.weights.source": str(path)}), key
    )
    trained = {name: x for name, x in stage.state_dict().items() if not name.startswith("second.")}
    torch.testing.assert_close(trained, load_weights(path), rtol=0, atol=0)
    assert any(not values.equal(first_step[name]) for name, values in trained.items())


def test_held_back_recordings_are_never_trained_on(corpus):
    kinds = *material.MUSIC, *material.NOISES
    heard = [row for _, row in material.entries([corpus], *kinds)]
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
