import json
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
import soundfile
import torch

import kamtorch
from kamtorch import KamtorchError, Profile, Region
from kamtorch.cli import main
from kamtorch.io.stores.archive import read_archive, write_archive
from kamtorch.pipeline import ByMicrophone, EventPool, Pipeline
from kamtorch.recordings import TensorRecording
from tests.sounds import RATE, cough, from_the_audience, hiss, in_hall, room, strings, times

SECONDS = 30
CREAKS, COUGHS = (2.2, 7.1, 11.9, 16.3, 21.4, 26.2), (4.6, 14.1, 23.8)


@cache
def piece(seed, creak=4e-4):
    """A faint creak that the detector mostly doubts, and loud coughs that it is sure of."""
    shape = torch.hann_window(len(times(0.3)))
    creaks = [(at, creak * hiss(0.3, 5000, 8000, seed + int(at)) * shape) for at in CREAKS]
    coughs = [(at, 0.05 * cough(seed + int(at))) for at in COUGHS]
    noises = from_the_audience(SECONDS, *creaks, *coughs)
    return in_hall(strings(SECONDS, seed)) + room(SECONDS) + noises


@cache
def pool(seed):
    pipeline = ByMicrophone(Pipeline(kamtorch.load("default", sample_rate=RATE)))
    with torch.no_grad():
        (take,) = pipeline.survey([TensorRecording(piece(seed), RATE)], measure=True)
    return EventPool.of(pipeline, take)


def drawn(starts):
    return [Region(at - 0.05, at + 0.5) for at in starts]


def taught(accepted=(), rejected=()):
    profile = Profile()
    profile.replace(pool(0).recording, pool(0).examples(drawn(accepted), drawn(rejected)))
    return profile


def sure_of(events, starts):
    return [any(x.overlaps(y) and not y.doubtful for y in events) for x in drawn(starts)]


def test_without_decisions_a_profile_changes_nothing():
    assert pool(1).events(taught()) == pool(1).events(Profile()) == pool(1).events()
    found = kamtorch.detect(piece(1), RATE, doubtful=True, profile=Profile())
    assert [x.confidence for x in found] == [x.confidence for x in pool(1).events()]


def confidences(events, starts):
    return np.array(
        [max((y.confidence for y in events if x.overlaps(y)), default=0) for x in drawn(starts)]
    )


def test_noises_drawn_in_one_piece_are_found_in_the_next_and_nothing_else_is():
    cold, events = pool(1).events(), pool(1).events(taught(CREAKS + COUGHS))
    assert sum(sure_of(cold, CREAKS)) <= 1 and not confidences(cold, CREAKS).all()
    assert sum(sure_of(events, CREAKS)) >= 5 and confidences(events, CREAKS + COUGHS).min() > 0.5
    assert len(events) == len(CREAKS + COUGHS) and all(0 < x.confidence < 1 for x in events)
    assert all(x.end <= y.start for x, y in pairwise(events))


def test_a_sound_that_was_rejected_falls_behind_one_that_was_accepted():
    cold, events = pool(1).events(), pool(1).events(taught(CREAKS, COUGHS))
    assert all(sure_of(cold, COUGHS)) and not any(sure_of(events, COUGHS))
    for starts, sign in ((COUGHS, -1), (CREAKS, 1)):
        moves = sign * (confidences(events, starts) - confidences(cold, starts))
        assert moves.min() > 0.1 and moves.mean() > 0.2


@pytest.mark.parametrize("decision", [(CREAKS[1:2], ()), ((), COUGHS[:1])])
def test_one_decision_moves_the_confidences_a_little(decision):
    cold = pool(1).events()
    starts = [x.start + 0.1 for x in cold]
    moves = confidences(pool(1).events(taught(*decision)), starts) - confidences(cold, starts)
    assert 0.02 < abs(moves).max() < 0.25


def test_wrong_decisions_among_right_ones_spoil_nothing():
    events = pool(1).events(taught([9.5, *CREAKS, *COUGHS[1:]], COUGHS[:1]))
    assert all(sure_of(events, COUGHS)) and sum(sure_of(events, CREAKS)) >= 5
    assert sum(not x.doubtful for x in events) == sum(sure_of(events, CREAKS + COUGHS))


def test_a_later_decision_on_the_same_moment_replaces_the_earlier():
    profile = taught(CREAKS[:3])
    profile.add(
        piece(0), RATE, accepted=[(CREAKS[0], CREAKS[0] + 0.3)], rejected=drawn(CREAKS[2:4])
    )
    assert (profile.accepted, profile.rejected, len(profile.examples)) == (2, 2, 1)
    assert pool(0).recording != pool(1).recording


def test_the_commands_use_a_saved_profile_and_never_overwrite_it(tmp_path, capsys):
    profile, path, take = taught(CREAKS + COUGHS), tmp_path / "hall.npz", tmp_path / "take.wav"
    profile.save(path)
    assert pool(1).events(Profile.load(path)) == pool(1).events(profile)
    soundfile.write(take, piece(1).T, RATE, "FLOAT")
    assert main(["detect", str(take), "--json", "--profile", str(path)]) == 0
    (entry,) = json.loads(capsys.readouterr().out)["files"]
    expected = [x.start for x in pool(1).events(profile) if not x.doubtful]
    assert [x["start"] for x in entry["regions"]] == pytest.approx(expected)
    with pytest.raises(KamtorchError, match="is an input"):
        kamtorch.restore_file(take, profile=path, report=path, overwrite=True)


@pytest.mark.parametrize(
    ("version", "change", "cause"),
    [
        (2, {}, "newer"),
        (1, {"0.labels": np.array([1])}, "damaged"),
        (1, {"0.logits": np.array("text")}, "damaged"),
    ],
)
def test_a_damaged_or_newer_file_is_refused_by_name(tmp_path, version, change, cause):
    taught(CREAKS).save(path := tmp_path / "hall.npz")
    header, arrays = read_archive(path, "profile", 1)
    write_archive(path, "profile", version, {"recordings": header["recordings"]}, arrays | change)
    with pytest.raises(KamtorchError, match=f"hall.npz.*{cause}"):
        Profile.load(path)


@pytest.mark.parametrize("samples", [1, 3000, 2 * RATE])
@pytest.mark.parametrize("method", ["default", "nothing"])
def test_silence_and_short_clips_can_teach_and_be_ranked(samples, method):
    profile, silence = taught(CREAKS), torch.zeros(samples)
    profile.add(silence, RATE, rejected=[(0, 0), (0, 1)], method=method)
    assert kamtorch.detect(silence, RATE, method=method, profile=profile, doubtful=True) == []


def test_what_is_no_profile_or_no_single_recording_is_refused():
    with pytest.raises(KamtorchError, match="or its file"):
        kamtorch.detect(torch.zeros(RATE), RATE, profile=3)
    with pytest.raises(KamtorchError, match="one recording at a time"):
        Profile().add(torch.zeros(2, 1, RATE), RATE)
    with pytest.raises(KamtorchError, match="outside the recording"):
        Profile().add(torch.zeros(RATE), RATE, accepted=[(2, 3)])
