from functools import cache

import pytest
import torch

import kamtorch
from kamtorch import Region
from kamtorch.pipeline.detect import kind_of, rechecked
from kamtorch.pipeline.survey import survey
from kamtorch.recordings import TensorRecording
from kamtorch.stages.detection.style import body
from kamtorch.stages.features.conditioning import without_faults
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

AT = 4.1


@cache
def model():
    return kamtorch.load("default", sample_rate=RATE, event_detectors=None)


@cache
def take():
    music = in_hall(strings(9)) + room(9)
    return music, music + from_the_audience(9, (AT, 0.05 * cough()))


def with_wild_sample(audio):
    return audio.index_put((torch.tensor(0), torch.tensor(RATE)), torch.tensor(1e6))


FAULTS = {
    "polarity": lambda audio: audio * torch.tensor([[1], [-1]]),
    "offset": lambda audio: audio + torch.tensor([[0.2], [-0.05]]),
    "wild sample": with_wild_sample,
}


@cache
def outcome(fault):
    audio = FAULTS.get(fault, lambda x: x)(take()[1])
    found = kamtorch.detect(audio, RATE, method=model())
    (event,) = filter(Region(AT, AT + 0.3).overlaps, found)
    removed = audio - kamtorch.restore(audio, RATE, method=model(), regions=[(AT - 0.1, AT + 1)])
    return event, removed * torch.tensor([[1], [-1 if fault == "polarity" else 1]])


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_of_the_wiring_changes_neither_the_event_nor_its_repair(fault):
    (event, removed), (expected, reference) = outcome(fault), outcome(None)
    assert tuple(event) == pytest.approx(tuple(expected), abs=0.1)
    assert event.confidence == pytest.approx(expected.confidence, abs=0.02)
    assert decibels(removed - reference, reference) < -25


def test_an_offset_is_taken_from_the_sound_and_not_from_silence_or_padding():
    sound = torch.randn(2, 1, 1024, generator=torch.Generator().manual_seed(0)) + 3
    sound[0, :, :256] = sound[1, :, 1000:] = 0
    centred = without_faults(sound, torch.tensor([1024, 1000]))
    for own, before, kept in zip(centred, sound, (slice(256, None), slice(1000)), strict=True):
        torch.testing.assert_close(own[:, kept], before[:, kept] - before[:, kept].mean())
    assert not centred[sound == 0].any()


def test_a_borderline_event_gets_the_same_confidence_wherever_the_recording_is_cut():
    audio = in_hall(strings(38)) + room(38) + from_the_audience(38, (19, 0.012 * cough()))
    found = []
    for cut in (0, 101_371):
        recording = TensorRecording(audio[:, cut : -1 - cut // 2], RATE)
        (whole,) = survey(model(), [recording], search=False)
        whole.scores.update({(0, 1): None, (1, 2): None})  # searched, in more than one excerpt
        event = Region(18.9 - cut / RATE, 19.8 - cut / RATE, confidence=0.6, doubtful=True)
        found.append(rechecked(model(), model().detector, whole, event).confidence)
    assert found[0] != 0.6 and 0.2 < found[0] < 0.95
    assert found[1] == pytest.approx(found[0], abs=1e-4)


def swell(seconds, low, high):
    return hiss(seconds, low, high) * torch.hann_window(len(times(seconds)))


@cache
def around_a_pause():
    return strings(20, end=6) + strings(20, 1, start=14)


@pytest.mark.parametrize(
    ("at", "sound", "is_noise"),
    [
        (10, 1.5e-3 * swell(2, 200, 900), True),  # a passing car, too slow for a sudden lift
        (10, 4e-4 * swell(0.4, 5000, 9000), True),
        (10, 2e-3 * tone(69, 0.5), False),
        (13.35, 4e-4 * swell(0.55, 800, 3000), False),  # the breath before the entry
    ],
    ids=["rumble", "rustle", "note", "breath"],
)
def test_all_that_sounds_in_a_pause_is_found_but_for_a_note_or_a_breath(at, sound, is_noise):
    audio = in_hall(around_a_pause() + placed(20, (at, sound))) + room(20)
    found = kamtorch.detect(audio, RATE, method=model())
    middle = at + len(sound) / RATE / 2
    assert [x.start < middle < x.end for x in found] == [True] * is_noise


def test_strokes_between_rests_are_not_taken_for_noises_in_a_pause():
    stroke = 0.05 * hiss(0.3, 300, 5000) * (-times(0.3) / 0.04).exp()
    audio = in_hall(placed(12, *((at, stroke) for at in (1.5, 5, 8.5)))) + room(12)
    (whole,) = survey(model(), [TensorRecording(during(audio, 0, 12), RATE)], search=False)
    assert model().detector.pauses(whole) == []


def test_only_a_lasting_and_unusual_lift_below_the_treble_counts_as_body():
    lift, valid = torch.zeros(4, 100, 48), torch.ones(4, 100, dtype=torch.bool)
    lift[0, 40:55] = lift[1, 40:55, 30:] = lift[2, 40] = lift[3] = 9
    assert body(lift, valid).amax(1).tolist() == pytest.approx([9, 0, 1, 0], abs=1e-5)


@pytest.mark.parametrize(
    ("chances", "kind"),
    [
        ((0.2, 0.2, 0.4, 0.1, 0.1, 0), "unknown"),
        ((0.1, 0.2, 0.55, 0.1, 0.05, 0), "knock"),
        ((0.3, 0.1, 0.35, 0.05, 0.2, 0), "cough"),
        ((0.2, 0.1, 0.3, 0.05, 0.35, 0), "unknown"),
    ],
)
def test_a_kind_is_named_only_where_it_is_likely(chances, kind):
    assert kind_of(torch.tensor(chances)) == kind
