"""The detectors that need no training: clicks and dropouts, tones, thumps, and applause's ends."""

from functools import cache

import numpy as np
import pytest
import soundfile
import torch

from kamtorch import KamtorchError
from kamtorch.building.configs import build
from kamtorch.stages import ClickDetector, ThumpDetector, ToneDetector
from kamtorch.stages.detection.applause import applause_end, applause_start
from kamtorch.stages.detection.events import Decimator, power_spectrogram, running_max
from tests.sounds import RATE, hiss, in_hall, placed, room, strings, times, tone

SECONDS, AT = 8, 4.2
DETECTORS = [ClickDetector, ToneDetector, ThumpDetector]
TUNE = [1010.0, 1272.5, 1513.3, 1133.7, 1698.6]  # one scale, 39 cents above the strings'


@cache
def music():
    return in_hall(strings(SECONDS)) + room(SECONDS)


def with_sound(sound, decibels, at=AT, is_dry=False):
    """The music, and a sound whose peak is so many decibels over the music's level."""
    track = placed(SECONDS, (at, sound))
    heard = track if is_dry else in_hall(track, seed=1)
    return music() + heard / heard.abs().max() * music().std() * 10 ** (decibels / 20)


def found(detector, audio, rate=RATE, **settings):
    return detector(rate, **settings).events(audio[None], torch.tensor([audio.shape[-1]]))[0]


def sure(events):
    return [event for event in events if not event.doubtful]


def beep(hertz, seconds, third=0.0):
    time = times(seconds)
    wave = torch.sin(2 * torch.pi * hertz * time) + third * torch.sin(6 * torch.pi * hertz * time)
    return wave * (torch.minimum(time, seconds - time) / 0.005).clamp(max=1)


def struck(partials, decay, noise=0.3, seconds=2.0):
    time = times(seconds)
    ring = sum(torch.sin(2 * torch.pi * hertz * time) for hertz in partials) / len(partials)
    stick = noise * hiss(seconds, 300, 9000) * torch.exp(-time / 0.008)
    return (ring * torch.exp(-time / decay) + stick) * (1 - time / seconds)


def footfall():
    return struck([31, 44, 58, 69], 0.09, noise=0, seconds=1) * (times(1) / 0.015).clamp(max=1)


def watch(third=0.0):
    return placed(1.2, *((n / 4, beep(3040, 0.1, third)) for n in range(4)))


def resampled(audio, rate):
    return torch.fft.irfft(torch.fft.rfft(audio), SECONDS * rate) * rate / RATE


@cache
def disturbed(detector, rate=RATE):
    if detector is ClickDetector:
        audio = resampled(music(), rate)
        click = torch.tensor([1, -1, 1, 1, -1, 0.5]).repeat_interleave(max(1, rate // RATE))
        audio[1, round(AT * rate) :][: len(click)] += 2 * audio.std() * click
        return audio
    if detector is ToneDetector:
        return resampled(with_sound(watch(), -6), rate)
    return resampled(with_sound(footfall(), 6, is_dry=True), rate)


@pytest.mark.parametrize("detector", DETECTORS)
class TestEveryDetector:
    def test_finds_its_event_and_nothing_else(self, detector):
        (event,) = found(detector, disturbed(detector))
        assert event.kind == detector.kind
        assert AT - 0.15 < event.start < AT < event.end
        assert not event.doubtful
        assert 0.7 <= event.confidence <= 1
        assert event.audibility > 10

    @pytest.mark.parametrize("rate", [11025, 44100, 192000])
    def test_finds_it_at_any_sample_rate(self, detector, rate):
        (event,) = found(detector, disturbed(detector, rate), rate)
        assert AT - 0.15 < event.start < AT < event.end

    @pytest.mark.parametrize(
        "change",
        [
            lambda audio: audio * 1e-5,
            lambda audio: audio * 32768,
            lambda audio: audio + 0.2,
            lambda audio: audio * torch.tensor([[1], [-1]]),
            torch.Tensor.double,
        ],
        ids=["quiet", "loud", "dc", "polarity", "double"],
    )
    def test_ignores_level_dc_polarity_and_precision(self, detector, change):
        (plain,) = found(detector, disturbed(detector))
        (changed,) = found(detector, change(disturbed(detector)))
        assert tuple(changed) == pytest.approx(tuple(plain), abs=1e-3)
        assert changed.confidence == pytest.approx(plain.confidence, abs=0.01)

    @pytest.mark.parametrize("cut", [7, 333, 20011, 60007])
    def test_finds_it_wherever_the_excerpt_begins(self, detector, cut):
        (plain,) = found(detector, disturbed(detector))
        (moved,) = sure(found(detector, disturbed(detector)[:, cut:]))
        slack = 0.001 if detector is ClickDetector else 0.05
        assert moved.start + cut / RATE == pytest.approx(plain.start, abs=slack)

    def test_padding_and_batch_mates_change_nothing(self, detector):
        lengths = torch.tensor([SECONDS * RATE, 6 * RATE + 17, 3 * RATE + 5, 3, 0])
        batch = (disturbed(detector) + 0.1) * (
            torch.arange(SECONDS * RATE) < lengths[:, None, None]
        )
        together = detector(RATE).events(batch, lengths)
        assert list(map(len, together)) == [1, 1, 0, 0, 0]
        (alone,) = found(detector, batch[1, :, : lengths[1]])
        assert tuple(together[1][0]) == pytest.approx(tuple(alone))

    @pytest.mark.parametrize("rate", [8000, 48000])
    def test_short_clips_silence_and_noise_hold_nothing(self, detector, rate):
        shortest = detector(rate).samples(detector(rate).shortest)
        for samples in (1, 5, shortest - 1, shortest, shortest + 1, 2 * rate):
            for audio in (torch.zeros(1, samples), torch.ones(2, samples), torch.randn(3, samples)):
                assert found(detector, audio, rate) == []

    def test_its_config_holds_its_defaults(self, detector):
        built = build("method/event_detectors", detector.kind, {}, sample_rate=RATE)[detector.kind]
        settings = {name: value for name, value in vars(built).items() if name[0] != "_"}
        assert settings.items() <= vars(detector(RATE)).items()
        assert type(built) is detector

    def test_refuses_a_sensitivity_out_of_range(self, detector):
        with pytest.raises(KamtorchError, match="sensitivity is 2"):
            detector(RATE, sensitivity=2)


@pytest.mark.parametrize(
    ("detector", "faint"),
    [(ClickDetector, 0.15), (ThumpDetector, 0.25), (ToneDetector, 0.2)],
)
def test_a_higher_sensitivity_is_sure_of_fainter_events(detector, faint):
    def count(sensitivity):
        gains = faint * 2.0 ** torch.arange(-3, 2, 0.5)
        mixes = music() + gains[:, None, None] * (disturbed(detector) - music())
        lengths = torch.full((len(gains),), SECONDS * RATE)
        return sum(bool(sure(x)) for x in detector(RATE, sensitivity).events(mixes, lengths))

    assert count(0) < count(1)


def test_a_click_gets_a_tight_region():
    (click,) = found(ClickDetector, disturbed(ClickDetector))
    assert 0.001 < AT - click.start < 0.004
    assert 0.001 < click.end - AT < 0.004
    assert click.band == (0, np.inf)


def test_a_click_that_rings_in_the_room_is_only_doubtful():
    time = times(0.1)
    ring = hiss(0.1, 2000, 15000) * (torch.exp(-time / 0.0005) + 0.15 * torch.exp(-time / 0.01))
    (click,) = found(ClickDetector, with_sound(ring, 6, is_dry=True))
    assert click.doubtful
    assert 0.3 <= click.confidence <= 0.6
    assert click.start < AT < AT + 0.05 < click.end


@pytest.mark.parametrize("seconds", [0.002, 0.012, 0.05])
@pytest.mark.parametrize("is_held", [False, True])
@pytest.mark.parametrize("channels", [slice(None), slice(1, 2)], ids=["both", "one"])
def test_a_dropout_is_one_event_with_its_exact_samples(seconds, is_held, channels):
    audio, start = (music() * 32768).round(), round(AT * RATE)
    audio[channels, start : start + round(seconds * RATE)] = audio[channels, start, None] * is_held
    (dropout,) = found(ClickDetector, audio)
    assert tuple(dropout) == pytest.approx((AT - 0.002, AT + seconds + 0.002), abs=1e-4)
    assert not dropout.doubtful


def muted(seconds, fade):
    time = times(SECONDS)
    return music() * (torch.maximum(AT - time, time - AT - seconds) / fade).clamp(0, 1)


def hall_with(sound):
    return lambda: with_sound(sound(), 6)


def series(sound, *pitches, every=0.3):
    return placed(3.5, *((n * every, sound(pitch)) for n, pitch in enumerate(pitches)))


TRIANGLE = [1730, 3130, 4410, 5730, 7170, 8310, 10150, 11630]
NO_EVENTS = {
    "strings": music,
    "an edit's silence": lambda: muted(0.5, fade=1e-9),
    "a short silence with fades": lambda: muted(0.03, fade=0.005),
    "clipping": lambda: music().clamp(-1.5 * music().std(), 1.5 * music().std()),
    "a fade at 8 bits": lambda: (music() * 128 * torch.linspace(1, 0, SECONDS * RATE)).round(),
    "a square wave": lambda: torch.sin(2 * torch.pi * 55 * times(SECONDS)).sign()[None],
    "a triangle": hall_with(lambda: struck(TRIANGLE, 1.0)),
    "a triangle, repeated": hall_with(lambda: series(lambda _: struck(TRIANGLE, 1.0), *range(4))),
    "castanets": hall_with(lambda: series(lambda f: struck([f], 0.004), 2100, 2300, every=0.1)),
    "pizzicato": hall_with(lambda: series(lambda p: tone(p, 1, 0.003, 6, 0), 31, 38, 86, 91)),
    "timpani": hall_with(lambda: struck([62, 98, 147, 196, 240], 0.7, seconds=3)),
    "a kick drum": lambda: with_sound(struck([52], 0.08), 12, is_dry=True),
    "an organ's pedal": hall_with(lambda: tone(26, 2, vibrato=0, partials=2)),
    "a piano's top notes": hall_with(lambda: series(lambda f: struck([f], 0.25), 2093, 2637, 3136)),
    "a flute": hall_with(lambda: series(lambda p: tone(p, 0.3, 0.03, partials=3), 84, 88, 91, 86)),
}


@pytest.mark.parametrize("name", NO_EVENTS)
def test_music_and_edits_are_no_events(name):
    audio = NO_EVENTS[name]()
    assert [event for detector in DETECTORS for event in found(detector, audio)] == []


REAL_MUSIC = [
    "vivaldi-winter-2",  # pizzicato
    "holst-mars",  # timpani
    "offenbach-can-can",  # triangle and cymbals
    "couperin-barricades",  # a harpsichord, whose disc has true clicks
    "chopin-revolutionary-etude",
    "bach-march-fur-die-arche",  # fifes and drums
    "shaw-kicked-up-pumps",  # a drum kit
    "macleod-no-frills-salsa",
    "macleod-faster-does-it",  # a plucked bass
    "macleod-skye-cuillin",
]


@pytest.mark.parametrize("name", REAL_MUSIC)
def test_real_music_has_no_sure_event(corpus, name):
    samples, rate = soundfile.read(
        corpus / "varied" / f"{name}.flac", dtype="float32", always_2d=True
    )
    audio = torch.from_numpy(samples.T)
    detectors = DETECTORS[1:] if name == "couperin-barricades" else DETECTORS
    assert [event for detector in detectors for event in sure(found(detector, audio, rate))] == []


def test_a_beep_is_boxed_with_its_harmonic_and_its_ring():
    boxes = found(ToneDetector, with_sound(watch(third=0.2), -6))
    assert sorted(sum(box.band) / 2 for box in boxes) == pytest.approx([3040, 9120], abs=8)
    for box in boxes:
        assert box.high - box.low == pytest.approx(80)
        assert AT + 1.1 < box.end < AT + 2.3


def test_each_note_of_a_ringtone_is_boxed():
    boxes = sure(found(ToneDetector, with_sound(series(lambda f: beep(f, 0.26), *TUNE), -3)))
    assert [sum(box.band) / 2 for box in boxes] == pytest.approx(TUNE, abs=5)
    assert [box.start for box in boxes] == pytest.approx(AT - 0.05 + 0.3 * np.arange(5), abs=0.07)


def test_a_high_note_in_tune_with_the_music_is_only_doubtful():
    (box,) = found(ToneDetector, with_sound(beep(3136, 1), -6))
    assert box.doubtful


def test_a_trilling_ring_with_inharmonic_partials_is_doubtful():
    time = times(2)
    trill = 0.5 * torch.sin(2 * torch.pi * 6 * time)
    ring = sum(torch.sin(2 * torch.pi * hertz * time + trill) for hertz in (3300, 4700, 5600))
    boxes = found(ToneDetector, with_sound(ring, 0))
    assert boxes
    assert all(box.doubtful and AT - 0.15 < box.start < AT + 0.1 for box in boxes)


def test_a_thump_is_covered_until_it_has_died_away():
    (thump,) = found(ThumpDetector, disturbed(ThumpDetector))
    assert thump.band == (0, 120)
    assert AT + 0.3 < thump.end < AT + 0.9


FIRST_CLAP, LAST_CLAP = 5.0, 10.6


@cache
def applause():
    """Two single claps, four seconds of many, and two more."""
    dense = np.random.default_rng(0).uniform(5.8, 9.5, 300)
    claps = [hiss(0.02, 800, 4000, n) * torch.exp(-times(0.02) / 0.003) for n in range(9)]
    moments = [FIRST_CLAP, 5.4, *dense, 10.0, LAST_CLAP]
    return 0.1 * in_hall(placed(16, *((at, claps[n % 9]) for n, at in enumerate(moments))))


@pytest.mark.parametrize("music_ends", [2.5, 5.0])
def test_applause_starts_just_before_its_first_clap(music_ends):
    audio = applause() + in_hall(strings(16, end=music_ends)) + room(16)
    assert FIRST_CLAP - 0.1 < applause_start(audio, RATE, 6.5) < FIRST_CLAP


def test_applause_ends_after_its_last_claps_ring():
    end = applause_end(applause() + room(16), RATE, 9)
    left = applause()[:, round(end * RATE) :][:, : RATE // 5]
    assert left.std() < room(16).std()
    assert end < LAST_CLAP + 2


def test_applause_does_not_reach_into_the_next_piece():
    audio = applause() + in_hall(strings(16, start=11)) + room(16)
    assert LAST_CLAP < applause_end(audio, RATE, 9) < 11.1


@pytest.mark.parametrize("samples", [0, 5, RATE])
@pytest.mark.parametrize("flagged", [0.0, 0.5, 3.0])
def test_applause_stays_as_flagged_in_silence(samples, flagged):
    assert applause_start(torch.zeros(2, samples), RATE, flagged) == flagged
    assert applause_end(torch.zeros(2, samples), RATE, flagged) == flagged


@pytest.mark.parametrize("factor", [1, 3, 32])
def test_the_decimator_keeps_a_low_tone_in_place_and_drops_a_high_one(factor):
    decimator, samples = Decimator(factor), torch.arange(5000.0)
    high = torch.sin(2 * torch.pi * 0.7 / factor * samples) if factor > 1 else 0
    kept = decimator(torch.sin(0.5 / factor * samples) + high)
    places = decimator.delay + factor * torch.arange(decimator.length(5000))
    torch.testing.assert_close(kept, torch.sin(0.5 / factor * places), atol=3e-3, rtol=0)


def test_the_spectrogram_is_torchs_own_scaled_to_a_sinusoids_power():
    audio, window = torch.randn(2, 3, 1000), torch.hann_window(64)
    spectra = torch.stft(audio.flatten(0, 1), 64, 16, 64, window, False, return_complex=True)
    expected = 2 * (spectra.abs() / window.sum()).square().unflatten(0, (2, 3)).mean(1).mT
    torch.testing.assert_close(power_spectrogram(audio, 64, 16, 20), expected[..., :20])


@pytest.mark.parametrize("reach", [0, 1, 2, 5, 30])
def test_the_running_maximum_matches_a_loop(reach):
    values = torch.randn(20)
    expected = [values[max(0, n - reach) : n + reach + 1].max() for n in range(20)]
    assert torch.equal(running_max(values, reach), torch.stack(expected))


def test_two_notes_of_a_ringtone_are_only_doubtful():
    boxes = found(ToneDetector, with_sound(series(lambda f: beep(f, 0.26), *TUNE[:2]), -3))
    assert len(boxes) == 2 and not sure(boxes)
