"""The repair tools, and the choice among them, through the public functions."""

from functools import cache

import numpy as np
import pytest
import scipy.signal
import soundfile
import torch

import kamtorch
from kamtorch import KamtorchError, Region
from kamtorch.cli import main
from kamtorch.pipeline import ByMicrophone, Pipeline, marked_regions
from kamtorch.recordings import TensorRecording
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


@cache
def default():
    return kamtorch.load("default", sample_rate=RATE).requires_grad_(False)


def restored(audio, *regions, **options):
    return kamtorch.restore(audio, RATE, method=default(), regions=regions or None, **options)


def chosen(audio, *regions):
    (take,) = ByMicrophone(Pipeline(default())).survey([TensorRecording(audio, RATE)], False)
    return [region.tool for region in marked_regions(default(), take, regions)]


@cache
def music(seconds=6):
    return in_hall(strings(seconds)) + room(seconds)


@cache
def with_rest():
    """Strings to 2.5 s, a rest, and strings again from 9 s."""
    return in_hall(strings(12, 0, 0, 2.5) + strings(12, 1, 9)) + room(12)


def octaves(audio):
    hertz, power = scipy.signal.welch(audio.numpy(), RATE, nperseg=4096)
    bands = [(hertz >= low) & (hertz < 2 * low) for low in 62.5 * 2 ** np.arange(8)]
    return np.array([10 * np.log10(power[..., band].mean()) for band in bands])


def level_error(audio, truth, start, end):
    return abs(octaves(during(audio, start, end)) - octaves(during(truth, start, end))).max()


def line(audio, hertz):
    """The amplitude of a steady sinusoid."""
    turning = torch.exp(-2j * torch.pi * hertz * times(audio.shape[-1] / RATE))
    return float(2 * (audio * turning).mean(-1).abs().mean())


def with_click(audio, at, channel=slice(None)):
    clicked = audio.clone()
    clicked[channel, round(at * RATE) :][..., :12] += 0.2 * torch.randn(12)
    return clicked


@pytest.mark.parametrize("is_marked", [True, False])
def test_a_cough_in_a_rest_gives_way_to_the_rooms_tone(is_marked):
    noisy = with_rest() + from_the_audience(12, (6, 0.05 * cough()))
    out = restored(noisy, *[Region(5.9, 8)] * is_marked)
    assert level_error(noisy, with_rest(), 5.9, 8) > 25
    assert level_error(out, with_rest(), 5.9, 8) < 1.5
    assert during(out, 0, 5.4).equal(during(noisy, 0, 5.4))


def test_a_long_fill_keeps_the_hum_and_the_image_and_neither_loops_nor_dips():
    shared, hum = 2e-4 * hiss(44, 100, 3000, 9), 4e-4 * torch.sin(2 * torch.pi * 151.3 * times(44))
    clean = room(44) + shared * torch.tensor([[1], [-0.5]]) + hum
    crowd = 0.05 * torch.stack([hiss(38, 20, 9000, seed) for seed in (5, 6)])
    noisy = clean + torch.nn.functional.pad(crowd, (5 * RATE, RATE))
    fill, truth = (during(x, 5, 43) for x in (restored(noisy, Region(4.9, 43.1)), clean))
    assert level_error(fill, truth, 0, 38) < 1
    for start in (2, 15.4, 31.4):  # the last two seconds span a handover between excerpts
        assert line(during(fill, start, start + 1), 151.3) == pytest.approx(4e-4, rel=0.15)
    assert abs(torch.corrcoef(fill)[0, 1] - torch.corrcoef(truth)[0, 1]) < 0.05
    treble = fill[0].diff(n=4)
    echoes = torch.fft.irfft(torch.fft.rfft(treble, 2 * len(treble)).abs().square())
    assert echoes[RATE // 10 : len(treble)].abs().max() < 0.05 * echoes[0]
    levels = treble[: 37 * RATE].view(-1, RATE // 20).std(-1)
    assert levels.max() < 1.3 * levels.min()


def test_a_dying_note_is_carried_on_under_the_noise():
    note = 0.05 * torch.sin(2 * torch.pi * 440 * times(5)) * 10 ** (-times(5))
    clean = room(12) + placed(12, (3, note))
    out = restored(clean + placed(12, (4, 0.1 * hiss(6, 100, 9000))), Region(3.99, 10.05))
    for start in (4, 4.5):
        assert abs(decibels(*(during(x, start, start + 0.5) for x in (out, clean)))) < 3
    assert level_error(out, clean, 8, 10) < 1.5


def test_without_a_quiet_stretch_room_tone_says_so_and_falls_back(tmp_path):
    noisy = during(music(), 0.5, 5.5) + from_the_audience(5, (2, 0.05 * cough()))
    soundfile.write(tmp_path / "a.wav", noisy.T, RATE, "FLOAT")
    regions = [Region(1.9, 3, tool="room-tone")]
    (region,) = kamtorch.restore_file(tmp_path / "a.wav", regions=regions, method=default()).regions
    assert region.tool == "learned" and "no quiet stretch" in region.note and region.reduction > 6


def test_auto_reads_each_regions_length_band_and_surroundings():
    noises = from_the_audience(12, (5, 0.05 * cough()), (10.5, 0.05 * cough()))
    audio = with_click(with_rest() + noises, 1.3)
    expected = {
        Region(0.5, 0.51): "learned",  # short, but with no click in it
        Region(1.295, 1.305): "interpolate",
        Region(1.6, 2, low=1980, high=2060): "attenuate",
        Region(1.7, 2.1, high=120): "attenuate+learned",
        Region(4.9, 6.5): "room-tone",
        Region(10.4, 11.2): "learned",
    }
    assert chosen(audio, *expected) == list(expected.values())
    assert chosen(audio, Region(1.2, 1.45)) == ["interpolate"]


def test_a_short_chord_between_two_rests_is_not_taken_for_a_pause():
    chord = 0.03 * sum(tone(pitch, 0.3, 0.01, vibrato=0) for pitch in (48, 55, 64))
    assert chosen(with_rest() + in_hall(placed(12, (5.5, chord))), Region(5.4, 7.3)) == ["learned"]


def test_a_cough_that_rings_into_an_entry_takes_two_tools_and_the_entry_stays():
    noisy, region = with_rest() + from_the_audience(12, (8.3, 0.05 * cough())), Region(8.2, 9.6)
    assert chosen(noisy, region) == ["room-tone+learned"]
    out = restored(noisy, region)
    assert level_error(out, with_rest(), 8.25, 8.8) < 2.5
    assert decibels(during(out - with_rest(), 9, 9.6), during(with_rest(), 9, 9.6)) < -20


@pytest.mark.parametrize("is_marked", [True, False])
def test_a_click_is_rebuilt_on_its_own_channel_only(is_marked):
    noisy = with_click(music(), 3, channel=1)
    out = restored(noisy, *[Region(2.995, 3.005)] * is_marked)
    assert decibels(out - music(), noisy - music()) < -35 and out[0].equal(noisy[0])
    assert (out != noisy).sum() < 0.004 * RATE


def test_a_dropout_of_the_longest_length_is_still_filled():
    noisy = music().clone()
    during(noisy, 3.2, 3.254).zero_()
    out = restored(noisy, Region(3.15, 3.35))
    assert decibels(during(out, 3.2, 3.254), during(music(), 3.2, 3.254)) > -10


def test_samples_that_repeat_by_chance_in_16_bits_are_no_dropout():
    noisy = with_rest() + from_the_audience(12, (6, 0.01 * cough()))
    assert chosen((noisy * 2**15).round() / 2**15, Region(5.97, 6.45)) == ["room-tone"]


@pytest.mark.parametrize("region", [Region(4.4, 9.5), Region(4.2, 12)])
def test_room_tone_leaves_the_last_chord_of_a_long_region_to_the_learned_repair(region):
    chord = sum(tone(x, 3, 0.01, decay=1.5, vibrato=0) for x in (48, 55, 64))
    audio = in_hall(strings(14, start=2, end=4.3) + placed(14, (4.3, 0.03 * chord))) + room(14)
    by_auto, by_learned = (
        during(restored(audio, region, tool=tool) - audio, 4, 7) for tool in ("auto", "learned")
    )
    assert chosen(audio, region) == ["room-tone+learned"] and decibels(by_auto, by_learned) < 0.1


def test_a_thump_in_a_box_of_one_octave_is_not_taken_for_a_tone():
    thump = 0.2 * torch.sin(2 * torch.pi * 80 * times(0.4)) * (-times(0.4) / 0.05).exp()
    audio = room(6) + placed(6, (3, thump), (3.4, 0.05 * tone(42, 0.5, vibrato=0)))
    out = restored(audio, Region(2.95, 4, low=60, high=120, tool="attenuate"))
    of_thump, of_note = (
        decibels(during(out, x, x + 0.3), during(audio, x, x + 0.3)) for x in (3, 3.5)
    )
    assert of_thump < -10 and of_note > -1


def test_a_dropout_is_rebuilt():
    noisy = music().clone()
    during(noisy, 3.2, 3.208).zero_()
    assert decibels(restored(noisy) - music(), noisy - music()) < -15


def test_a_beep_goes_with_its_harmonic_and_ring_and_a_partial_in_its_box_stays():
    shape = (times(0.2) / 0.005).clamp(max=1) * (times(0.2).flip(0) / 0.005).clamp(max=1)
    beep = shape * sum(torch.sin(2 * torch.pi * 2000 * n * times(0.2)) / n for n in (1, 3))
    partial = 0.01 * torch.sin(2 * torch.pi * 2034 * times(1)) * torch.hann_window(RATE)
    clean, noise = room(6) + placed(6, (2.3, partial)), from_the_audience(6, (2, 0.02 * beep))
    out = restored(clean + noise, Region(1.97, 3.6, low=1960, high=2040))
    for hertz in (2000, 6000):
        assert line(during(out - clean, 2, 2.3), hertz) < 0.05 * line(during(noise, 2, 2.3), hertz)
    assert line(during(out, 2.6, 3), 2034) > 0.85 * line(during(clean, 2.6, 3), 2034)


TAKES_THE_NOTE = pytest.mark.xfail(strict=True, reason="the learned half takes a lone bass note")


@pytest.mark.parametrize("tool", ["attenuate", pytest.param("auto", marks=TAKES_THE_NOTE)])
def test_a_thump_goes_and_a_later_bass_note_in_its_box_stays(tool):
    thump = 0.1 * hiss(0.6, 30, 70) * (-times(0.6) / 0.08).exp() * (times(0.6) / 0.02).clamp(max=1)
    clean = room(6) + placed(6, (2.5, 0.02 * tone(41, 0.5, partials=1, vibrato=0)))
    noisy = clean + placed(6, (2, thump))
    out = restored(noisy, Region(1.95, 3, high=120, tool=tool))
    left, noise = (torch.fft.rfft(during(x - clean, 1.9, 2.4)).abs()[:, :55] for x in (out, noisy))
    assert decibels(left, noise) < -20  # below 110 Hz
    assert decibels(during(out, 2.6, 2.9), during(clean, 2.6, 2.9)) > -1


def test_attenuate_levels_its_box_and_leaves_the_rest():
    noisy = music() + placed(6, (3, 0.02 * hiss(0.4, 100, 15_000)))
    out = restored(noisy, Region(2.95, 3.45, low=7800, tool="attenuate"))
    after, truth, before = (octaves(during(x, 3, 3.4)) for x in (out, music(), noisy))
    assert abs(after[-1] - truth[-1]) < 3 and abs(after[:-2] - before[:-2]).max() < 0.01


def test_a_kept_box_is_protected_in_its_band_and_without_one_bit_for_bit():
    noisy, mark = music() + placed(6, (3, 0.02 * hiss(0.6, 100, 15_000))), Region(2.95, 3.7)
    out = restored(noisy, mark, Region(2.9, 3.8, low=1900, high=4200, tool="keep"))
    change = octaves(during(out, 3, 3.6)) - octaves(during(noisy, 3, 3.6))
    assert abs(change[5]) < 0.05 and change[7] < -10
    out = restored(noisy, mark, Region(3.2, 3.3, tool="keep"))
    assert during(out, 3.2, 3.3).equal(during(noisy, 3.2, 3.3)) and not out.equal(noisy)
    assert restored(noisy, Region(3.2, 3.3, tool="keep")).equal(noisy)


def test_tools_that_overlap_remove_nothing_twice():
    noisy = with_click(music(), 3)
    click = Region(2.995, 3.005, tool="interpolate")
    out = restored(noisy, click, click, Region(2.8, 3.2, tool="learned"))
    assert decibels(out - music(), noisy - music()) < -10


def test_each_repair_says_what_it_achieved_and_an_idle_one_gets_a_note(tmp_path):
    noisy = music() + placed(6, (1, 0.02 * hiss(0.3, 4000, 15_000)))
    soundfile.write(path := tmp_path / "a.wav", noisy.T, RATE, "FLOAT")
    done = kamtorch.restore_file(path, regions=[(0.95, 1.35), (4, 4.4)], method=default())
    after = torch.from_numpy(soundfile.read(done.output.path)[0].T)
    spectra = (
        scipy.signal.spectrogram(during(x, 1, 1.3).numpy(), RATE, "hann", 3000)[2]
        for x in (noisy, after)
    )
    was, now = (10 * np.log10(x[:, 750:1500].mean(0)).mean() for x in spectra)  # 8 to 16 kHz
    noise, idle = done.regions
    assert noise.reduction == pytest.approx(was - now, abs=4) and not noise.note
    assert abs(noise.residual) < 3 and "next to nothing" in idle.note


def test_a_spared_microphone_is_named(tmp_path):
    main_, spot = tmp_path / "main.wav", tmp_path / "spot.wav"
    soundfile.write(main_, (music(8) + from_the_audience(8, (4, 0.05 * cough()))).T, RATE)
    soundfile.write(spot, music(8)[0], RATE)
    done = kamtorch.restore_file(main_, linked=[spot], regions=[(3.9, 5)], method=default())
    assert "no repair on spot.wav" in done.regions[0].note


@pytest.mark.parametrize("tool", ["auto", "room-tone", "attenuate", "interpolate"])
@pytest.mark.parametrize("samples", [1, 50, 4000])
@pytest.mark.parametrize("level", [0, 0.1])
def test_a_region_over_a_whole_tiny_or_silent_clip_is_taken(tool, samples, level):
    audio = level * torch.randn(2, samples)
    out = restored(audio, Region(0, 1, tool=tool))
    assert out.abs().max() <= 2 * audio.abs().max()


def test_the_tool_flag_overrides_auto(tmp_path, capsys):
    soundfile.write(path := tmp_path / "a.wav", during(music(), 0, 3).T, RATE)
    assert main(["restore", str(path), "--at=1-1.4", "--tool=attenuate", "--json"]) == 0
    assert '"tool": "attenuate"' in capsys.readouterr().out


def test_an_unknown_tool_is_refused():
    with pytest.raises(KamtorchError, match="one of auto, learned"):
        Region(0, 1, tool="eraser")


def test_a_method_without_tools_takes_the_defaults_events_but_no_box_to_keep():
    def by_kam(tool):
        regions = [Region(1, 1.2, tool=tool)]
        return kamtorch.restore(during(music(), 0, 2), RATE, method="kam", regions=regions)

    assert by_kam("room-tone+learned").equal(by_kam("auto"))
    with pytest.raises(KamtorchError, match="no tool 'keep'"):
        by_kam("keep")
