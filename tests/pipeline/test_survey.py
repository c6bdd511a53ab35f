from functools import cache

import pytest
import torch

import kamtorch
from kamtorch import Region
from kamtorch.pipeline.detect import veto_if_repeated
from kamtorch.pipeline.survey import survey
from kamtorch.recordings import TensorRecording
from kamtorch.stages.survey import LevelMeter
from tests.pipeline.stand_ins import Subtracter
from tests.sounds import (
    RATE,
    cough,
    during,
    from_the_audience,
    hiss,
    in_hall,
    placed,
    room,
    strings,
    times,
)

SECONDS, REPEAT = 100, 72.3  # the first 12 s are played again from here


@cache
def piece():
    theme = strings(12)
    return placed(
        SECONDS, (0, theme), (12, strings(50, 1)), (REPEAT, 0.8 * theme), (85, strings(15, 2))
    )


def heard(*sounds):
    return in_hall(piece() + placed(SECONDS, *sounds)) + room(SECONDS)


def surveyed(audio):
    return survey(Subtracter(), [TensorRecording(audio, RATE)], search=False, measure=True)[0]


@pytest.fixture(scope="module")
def repeats():
    return kamtorch.load("default", sample_rate=RATE).repeats


def test_levels_from_excerpts_equal_those_of_the_whole():
    audio = during(heard(), 0, 70)
    levels, expected = surveyed(audio).levels, LevelMeter(sample_rate=RATE)(audio[None])[0]
    assert len(expected) - len(levels.energy) == 1  # the frame that is centred past the end
    torch.testing.assert_close(torch.stack(levels, -1), expected[:-1])


def test_the_rooms_tone_is_that_of_the_quietest_moments_and_not_of_digital_silence():
    audio = torch.cat([heard(), torch.zeros(2, 20 * RATE)], -1)
    assert (surveyed(audio).room_tone - surveyed(room(20)).levels.floor.mean(0)).abs().max() < 1


@pytest.mark.parametrize(
    ("again", "is_music"), [(REPEAT + 5, True), (REPEAT + 7, False), (40, False)]
)
def test_a_crash_is_music_only_if_the_repeat_has_it_at_the_same_place(repeats, again, is_music):
    crash = 0.02 * hiss(1, 2000, 10_000) * (-times(1) / 0.25).exp()
    event = Region(4.95, 5.9, confidence=0.9)
    event = veto_if_repeated(surveyed(heard((5, crash), (again, 0.8 * crash))), event, repeats)
    assert event.doubtful == is_music
    assert event.note.startswith("the music at 1:17.") == is_music


def test_a_repair_is_shown_the_far_repeat_and_the_quietest_moment(repeats):
    audio, model = heard(), Subtracter()
    model.repeats = repeats
    restored = kamtorch.restore(audio, RATE, method=model, regions=[(5, 5.5)])
    (seen,) = model.seen[0]
    assert seen.shape[-1] == 32 * RATE and during(seen, 0, 25).equal(during(audio, 0, 25))
    pieces = seen[0].unfold(0, 64, 1)
    assert (pieces == during(audio[0], REPEAT + 5.2, SECONDS)[:64]).all(1).any()
    assert during(seen, 31, 32).std() < 2 * room(1).std()
    assert during(restored, 5.6, SECONDS).equal(during(audio, 5.6, SECONDS))


def with_creaks(*other_noises):
    """One chair creaks five times. Returns the audio, the first creak's region, and all starts."""
    ticks = torch.sin(2 * torch.pi * 9 * times(0.45)).relu() ** 4
    chair, moments = 0.004 * hiss(0.45, 3500, 6000) * ticks, (10.1, 33.7, 52.4, 66.0, 91.2)
    creaks = [(at, gain * chair) for at, gain in zip(moments, (1, 0.6, 1.5, 1, 0.8), strict=True)]
    audio = heard() + from_the_audience(SECONDS, *creaks, *other_noises)
    return audio, [(10.05, 10.8)], [x - 0.05 for x in moments]


@pytest.mark.xfail(strict=True, reason="without a detector, only near copies are sure")
def test_likeness_alone_finds_a_noise_that_recurs_and_no_other_noise():
    audio, example, starts = with_creaks((20, 0.02 * cough()))
    found = kamtorch.detect(audio, RATE, method="nothing", like=example)
    assert [region.start for region in found] == pytest.approx(starts, abs=0.1)


def test_another_noise_is_not_listed_as_like_the_example():
    audio, example, _ = with_creaks((20, 0.02 * cough()))
    listed = kamtorch.detect(audio, RATE, method="nothing", like=example, doubtful=True)
    assert not any(x.overlaps(Region(20, 21)) for x in listed)


def test_a_noise_that_recurs_is_found_from_one_example_and_no_music_is_taken_for_it():
    audio, example, starts = with_creaks()
    # With no detector for a second opinion, only what is all but the same is sure.
    listed = kamtorch.detect(audio, RATE, method="nothing", like=example, doubtful=True)
    assert all(any(abs(x.start - start) < 0.1 for x in listed) for start in starts)
    assert all(x.doubtful or min(abs(x.start - y) for y in starts) < 0.1 for x in listed)
    found = kamtorch.detect(audio, RATE, like=example, only=[])
    assert [region.start for region in found] == pytest.approx(starts, abs=0.2)
