import numpy as np
import pytest
import scipy.signal
import torch

from kamtorch import KamtorchError
from kamtorch.datasets.mixing import Mixer, reverberate, synthetic_hall, through_codec
from tests.sounds import RATE, cough, decibels, during, hiss, strings


def mixed(mixer, music, count=3, rooms=(), seed=0):
    return mixer.mix(
        music, [cough(n) for n in range(count)], RATE, np.random.default_rng(seed), rooms
    )


def test_the_papers_noises_have_their_level_on_their_span_and_nothing_beside_it():
    music = strings(9)[None]
    noise, spans = mixed(Mixer(level=(-6, -6)), music)
    for start, stop in spans:
        assert decibels(noise[:, start:stop], music[:, start:stop]) == pytest.approx(-6, abs=1e-3)
        noise[:, start:stop] = 0
    assert len(spans) == 3 and not noise.any()


def test_a_concerts_noise_is_set_against_the_piece_rings_and_is_no_brighter_than_the_music():
    music = reverberate(hiss(12, 100, 8000).expand(2, -1), torch.ones(1), RATE, 3000)
    hall = synthetic_hall(np.random.default_rng(0), RATE, seconds=1.5, direct=-10)
    mixer = Mixer(level=(-30, -30), against="piece", depth=60)
    noise, ((start, stop),) = mixed(mixer, music, 1, [hall])
    loudest = noise.square().mean(0).unfold(0, RATE // 10, 8).mean(-1).max()
    assert 10 * (loudest / music.square().mean()).log10() == pytest.approx(-30, abs=0.05)
    assert stop - start > 0.55 * RATE and not noise[0].equal(noise[1])
    spectrum = torch.fft.rfft(noise).abs()
    assert decibels(spectrum[:, 12 * 3100 :], spectrum) < -60


def test_noises_seek_the_rests_when_asked():
    music = torch.cat([hiss(5, 100, 8000), 0.01 * hiss(5, 100, 8000)])[None]
    in_rest = {
        place: np.mean([mixed(mixer, music, 1, seed=n).spans[0][0] > 4.7 * RATE for n in range(20)])
        for place, mixer in (("rests", Mixer(in_rests=1)), ("loud", Mixer()))
    }
    assert in_rest["rests"] > 0.9 and in_rest["loud"] < 0.1


def test_a_hall_has_its_reverberation_time_and_direct_share():
    hall = synthetic_hall(np.random.default_rng(1), RATE, seconds=2, direct=-6)
    bass = reverberate(hall, torch.ones(1), RATE, 600)
    assert decibels(during(bass, 0.3, 0.5), during(bass, 1.3, 1.5)) == pytest.approx(30, abs=3)
    assert hall.square().sum(-1).tolist() == pytest.approx([1 + 10**0.6] * 2, rel=0.05)


def test_reverberation_is_scipys_convolution():
    sound, response = torch.randn(2, 300), torch.randn(2, 77)
    expected = scipy.signal.fftconvolve(sound, response, axes=-1)
    np.testing.assert_allclose(reverberate(sound, response, RATE), expected, atol=1e-4)


@pytest.mark.parametrize("codec", ["vorbis", "mp3"])
def test_a_codec_changes_the_audio_a_little_and_does_not_shift_it(codec):
    music = strings(2).expand(2, -1)
    assert -60 < decibels(through_codec(music, RATE, codec, 0.5) - music, music) < -15


def test_a_wrong_setting_is_named():
    with pytest.raises(KamtorchError, match="lower one first"):
        Mixer(level=(0, -5))
