import json
import struct
from functools import cache

import numpy as np
import pytest
import soundfile
import torch

import kamtorch
from kamtorch import KamtorchError
from kamtorch.cli import main
from kamtorch.io.audio.reading import read_audio
from kamtorch.io.lists.labels import read_labels
from kamtorch.pipeline.channels import microphones_of
from kamtorch.pipeline.tracks import technical_tracks
from kamtorch.recordings import TensorRecording
from tests.pipeline.stand_ins import Subtracter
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
    tone,
)
from tests.takes import chunk

SECONDS, AT = 10, 4.2


@cache
def pair(seed):
    return in_hall(strings(SECONDS), seed=seed) + room(SECONDS).roll(1000 * seed, -1)


@cache
def noise():
    return from_the_audience(SECONDS, (AT, 0.04 * cough()))


def timecode(frame_rate=25, rate=RATE):
    random, sync = np.random.default_rng(0), [0, 0, *[1] * 12, 0, 1]
    bits = np.concatenate(
        [[*(random.random(64) < 0.2), *sync] for _ in range(frame_rate * SECONDS)]
    )
    levels = np.stack([np.ones_like(bits), bits], 1).cumsum() % 2 - 0.5
    return torch.from_numpy(levels[np.arange(SECONDS * rate) * 160 * frame_rate // rate]).float()


def click():
    beep = torch.sin(2 * torch.pi * 1000 * times(0.03)) * (-times(0.03) / 0.006).exp()
    return placed(SECONDS, *((n / 2, beep * (0.3 if n % 4 else 0.5)) for n in range(2 * SECONDS)))


@pytest.mark.parametrize(
    ("track", "holds"),
    [
        (timecode, "timecode"),
        (lambda: 0.01 * timecode(30) + 1e-4 * hiss(SECONDS, 20, 1e4), "timecode"),
        (lambda: timecode(24).diff(prepend=torch.zeros(1)) + 0.2 * timecode(24), "timecode"),
        (click, "a click"),
        (lambda: torch.sin(2 * torch.pi * 1000 * times(SECONDS)), None),
        (lambda: hiss(SECONDS, 800, 2000), None),
        (lambda: placed(SECONDS, (AT, cough())), None),
        (
            lambda: placed(SECONDS, *((n, (1 + n % 5) * tone(60, 0.2)) for n in range(SECONDS))),
            None,
        ),
        (lambda: placed(SECONDS), None),
    ],
)
def test_timecode_and_clicks_are_recognised_and_nothing_else_is(track, holds):
    recording = TensorRecording(torch.cat([pair(0), track()[None]]), RATE)
    assert technical_tracks(recording) == ({2: holds} if holds else {})


def test_timecode_is_passed_through_and_costs_the_pair_nothing():
    noisy = pair(0) + noise()
    restored = kamtorch.restore(torch.cat([timecode()[None], noisy]), RATE)
    assert restored[0].equal(timecode())
    assert restored[1:].equal(kamtorch.restore(noisy, RATE)) and not restored[1:].equal(noisy)


def test_a_cough_on_one_of_eight_channels_gains_as_alone_and_the_others_stay_bit_identical():
    music = torch.cat([pair(seed) for seed in range(4)])
    noisy = music.clone()
    noisy[5] += noise()[0]
    together, alone = (kamtorch.restore(x, RATE) for x in (noisy, noisy[5]))
    assert decibels(alone - music[5], noise()[0]) < -6
    assert decibels(together[5] - music[5], alone - music[5]) == pytest.approx(0, abs=1)
    assert (together != noisy).any(1).tolist() == [channel == 5 for channel in range(8)]


def test_a_pairs_image_stays_where_it_was():
    music = pair(0) * torch.tensor([[1], [0.4]])
    restored = during(kamtorch.restore(music + noise(), RATE), AT, AT + 0.8)
    clean = during(music, AT, AT + 0.8)
    assert decibels(*restored) == pytest.approx(decibels(*clean), abs=0.5)
    alike = [float(torch.cosine_similarity(*x, 0)) for x in (restored, clean)]
    assert alike[0] == pytest.approx(alike[1], abs=0.05)


@pytest.mark.parametrize(
    ("channels", "groups"),
    [
        (None, [[0], [1], [2], [3]]),
        ("1+2,4", [[0, 1], [3]]),
        ("2-3", [[1], [2]]),
        ([(3, 0)], [[3, 0]]),
    ],
)
def test_channels_pick_microphones(channels, groups):
    recording = TensorRecording(torch.randn(4, 100), RATE)
    assert [list(x.chosen) for x in microphones_of(recording, channels, True)[0]] == groups


@pytest.mark.parametrize("channels", ["0", "5", "1,1+2", "3-2", "left", [], [4], [0.5], 1])
def test_wrong_channels_are_refused(channels):
    with pytest.raises(KamtorchError, match="channels"):
        kamtorch.restore(torch.randn(4, 100), RATE, method=Subtracter(), channels=channels)


def write_bwf(path, audio, clock, rate=RATE):
    soundfile.write(path, audio.T, rate, "PCM_24")
    bext = chunk(b"bext", bytes(338) + struct.pack("<Q", round(clock * rate)) + bytes(256))
    path.write_bytes(chunk(b"RIFF", b"WAVE" + bext + path.read_bytes()[12:]))
    return str(path)


SPARED = pytest.mark.xfail(strict=True, reason="a microphone with so faint a cough is spared")


@pytest.mark.parametrize("in_main", [0.2, pytest.param(0.1, marks=SPARED)])
def test_linked_files_are_aligned_share_one_list_and_get_an_output_each(tmp_path, capsys, in_main):
    """The main pair starts a second late. One spot microphone hears the cough, and one does not."""
    near, far = pair(1)[:1] + noise()[:1], during(pair(2)[:1], 2, 8)
    files = [
        write_bwf(tmp_path / "main.wav", during(pair(0) + in_main * noise(), 1, 9), 3601),
        write_bwf(tmp_path / "near.wav", near, 3600),
        write_bwf(tmp_path / "far.wav", far, 3602),
    ]
    out = tmp_path / "out"
    assert (
        main(["restore", "--linked", *files, f"-o{out}/", "--json", "--markers", "--report"]) == 0
    )
    printed, said = capsys.readouterr()
    (entry,) = json.loads(printed)["files"]
    (region,) = entry["regions"]
    assert region["start"] == pytest.approx(AT - 1, abs=0.2)
    assert "near.wav starts 1.000 s before" in said
    assert sorted(x.name for x in out.iterdir()) == ["far.wav", "main.html", "main.wav", "near.wav"]
    for name, lead, is_reached in (("main", 1, True), ("near", 0, True), ("far", 2, False)):
        before, after = (read_audio(folder / f"{name}.wav")[0] for folder in (tmp_path, out))
        changed = (before != after).any(0).nonzero() / RATE + lead - 1
        assert bool(len(changed)) == is_reached
        assert ((changed > region["start"] - 0.011) & (changed < region["end"] + 0.011)).all()
        (marker,) = (x for x in read_labels(out / f"{name}.wav") if not x.doubtful)
        assert marker.start == pytest.approx(region["start"] + 1 - lead, abs=1e-3)


@pytest.mark.parametrize(
    ("clock", "rate", "cause"), [(0, 48_000, "one sample rate"), (99, RATE, "share no moment")]
)
def test_files_of_different_takes_are_refused_with_nothing_written(tmp_path, clock, rate, cause):
    first = write_bwf(tmp_path / "a.wav", during(pair(0), 0, 1), 0)
    second = write_bwf(tmp_path / "b.wav", during(pair(0), 0, 1), clock, rate)
    with pytest.raises(KamtorchError, match=f"b.wav.*{cause}"):
        kamtorch.restore_file(first, linked=[second], method="nothing")
    assert len(list(tmp_path.iterdir())) == 2


def test_a_given_region_in_which_no_noise_is_detected_is_repaired_on_every_microphone():
    audio, model = torch.cat([pair(0), pair(1)[:1]]), Subtracter()
    model.by_microphone = True
    assert not during(kamtorch.restore(audio, RATE, method=model, regions=[(2, 3)]), 2, 3).any()


def test_damage_in_a_linked_file_is_told(tmp_path, capsys):
    first, second = (write_bwf(tmp_path / f"{x}.wav", during(pair(0), 0, 1), 0) for x in "ab")
    (tmp_path / "b.wav").write_bytes((tmp_path / "b.wav").read_bytes()[:100_000])
    assert main(["restore", "--linked", first, second, "--method=nothing"]) == 0
    assert "b.wav: the file is cut short" in capsys.readouterr().err
    result = kamtorch.restore_file(first, linked=[second], method="nothing", overwrite=True)
    assert "b.wav: the file is cut short" in result.notes[0]
