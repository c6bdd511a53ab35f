"""The default on recorded music and recorded noises, from the corpus's test split."""

import csv

import pytest

import kamtorch
from kamtorch.io.audio.reading import read_audio
from tests.sounds import decibels

SECONDS, AT = 16, 8.0
CLIPS = range(4)


def recordings(corpus, kind, label=None):
    with (corpus / "credits.csv").open(encoding="utf-8") as file:
        rows = [x for x in csv.DictReader(file) if (x["kind"], x["split"]) == (kind, "test")]
    return sorted(corpus / x["file"] for x in rows if label in (None, x["label"]))


def music_of(corpus, number):
    audio, rate = read_audio(recordings(corpus, ("solo", "ensemble")[number % 2])[number // 2])
    return audio[:, : SECONDS * rate], rate


def with_cough(corpus, number):
    """The music, the same with a cough as loud as it, the cough's samples, and the rate."""
    music, rate = music_of(corpus, number)
    cough = read_audio(recordings(corpus, "interference", "cough")[number])[0]
    span = slice(round(AT * rate), round(AT * rate) + cough.shape[-1])
    noisy = music.clone()
    noisy[:, span] += cough * music[:, span].std() / cough.std()
    return music, noisy, span, rate


@pytest.mark.parametrize("number", CLIPS)
def test_a_marked_cough_falls_by_6_db_and_the_rest_stays_bit_for_bit(corpus, number):
    music, noisy, span, rate = with_cough(corpus, number)
    restored = kamtorch.restore(noisy, rate, regions=[(AT - 0.05, span.stop / rate + 0.05)])
    assert decibels(restored - music, noisy - music) < -6
    changed = (restored != noisy).any(0).nonzero() / rate
    assert changed.min() > AT - 0.061 and changed.max() < span.stop / rate + 0.061


@pytest.mark.parametrize("number", CLIPS)
def test_a_cough_is_found_and_falls_unasked(corpus, number):
    music, noisy, span, rate = with_cough(corpus, number)
    found = kamtorch.detect(noisy, rate)  # a recorded cough may be several bursts
    assert found and all(x.overlaps(kamtorch.Region(AT, span.stop / rate)) for x in found)
    assert decibels(kamtorch.restore(noisy, rate) - music, noisy - music) < -3


@pytest.mark.parametrize("number", CLIPS)
def test_clean_music_comes_back_bit_for_bit(corpus, number):
    music, rate = music_of(corpus, number)
    assert kamtorch.restore(music, rate).equal(music)
