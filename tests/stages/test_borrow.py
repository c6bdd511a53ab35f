import math
from itertools import accumulate, product
from pathlib import Path

import pytest
import torch
from omegaconf import OmegaConf

from kamtorch import Region
from kamtorch.recordings import TensorRecording
from kamtorch.stages import Borrow
from kamtorch.stages.repair.borrow import Donor
from kamtorch.stages.repair.splicing import stretched
from kamtorch.stages.repair.tool import Box, CannotRepair
from kamtorch.stages.survey import BandLevels, Performances, Survey
from kamtorch.stages.survey.performances import Query, _path, _warp
from kamtorch.stages.transforms.stft import STFT
from tests.rehearsals import END, RATE, START, buried, during, played
from tests.sounds import decibels

CONFIG = Path(__file__).parents[2] / "conf/method/tools/borrow.yaml"
SETTINGS = OmegaConf.to_container(OmegaConf.load(CONFIG).borrow)


def tool(**changed):
    own = {name: x for name, x in SETTINGS.items() if name != "_target_"}
    return Borrow(**own | {"sample_rate": RATE} | changed)


def performances(audio, *takes):
    named = {f"take {number}": TensorRecording(x, RATE) for number, x in enumerate(takes, 1)}
    return Performances(TensorRecording(audio, RATE), named)


def borrowed(audio, *takes, region=None, others=()):
    """The audio after the tool, faded at the region's edges as the pipeline does, and the note."""
    region, every = region or Region(START, END), performances(audio, *takes)
    survey = Survey(every.recordings[0], BandLevels(*torch.empty(2, 0, 0)), 1, {}, every)
    donor, note, _ = tool().gather(survey, region, [region, *others])
    removed = tool()(audio[None], Box.of(region, others, RATE, audio), donor)[0]
    time = torch.arange(audio.shape[-1]) / RATE
    fade = (torch.minimum(time - region.start, region.end - time) / 0.01 + 1).clamp(0, 1)
    return audio - fade * removed, note


def best_match(audio, *takes):
    query = Query(round(START * RATE), round(END * RATE), 4 * RATE, (), audio.shape[-1])
    return tool().matches(performances(audio, *takes), query)[0]


def magnitudes(audio):
    return STFT(sample_rate=RATE)(during(audio)).abs()


def test_a_copy_is_aligned_to_the_sample_whatever_its_level_and_polarity():
    music = played()
    copy = torch.nn.functional.pad(-0.4 * music, (12_345, 0))
    match = best_match(buried(music), copy)
    assert match.is_copy and match.at(torch.tensor([40_000, 45_000])).tolist() == [52_345, 57_345]
    repaired, note = borrowed(buried(music), copy)
    assert decibels(during(repaired - music), during(music)) < -60
    assert note.startswith("borrowed from take 1 at 0:06.54 (match 1.00)")


@pytest.mark.parametrize("tempo", [0.8, 1.0, 1.2])
def test_another_performance_is_followed_at_its_tempo_and_keeps_its_pitch(tempo):
    music, take = played(), played(tempo=tempo, player=1, lead=1.7)
    times = torch.linspace(START, END, 5)
    match = best_match(buried(music), take)
    assert not match.is_copy
    torch.testing.assert_close(
        match.at(times * RATE) / RATE, 1.7 + times / tempo, atol=0.01, rtol=0
    )
    repaired = borrowed(buried(music), 0.3 * take)[0]
    # The other player differs from the music even when perfectly in time.
    error, least = (magnitudes(x) - magnitudes(music) for x in (repaired, played(player=1)))
    assert decibels(error, least) < 3


def test_the_buried_part_has_no_say_in_the_match():
    take = played(tempo=1.1, player=1)
    one, other = (best_match(buried(played(), seed=seed), take) for seed in (0, 1))
    assert one.score == pytest.approx(other.score, abs=1e-5)
    torch.testing.assert_close(one.other, other.other, atol=0.5, rtol=0)


def test_a_duller_take_gets_the_recordings_colour_on_each_channel():
    gains = torch.tensor([[1.0], [0.3]])
    music = gains * played()
    hertz = torch.fft.rfftfreq(music.shape[-1], 1 / RATE)
    dull = torch.fft.irfft(torch.fft.rfft(played(player=1)) / (1 + hertz / 1000))
    repaired = borrowed(buried(music), dull.expand(2, -1))[0]
    for channel in (0, 1):
        for band in (slice(10, 50), slice(100, 350)):
            levels = (magnitudes(x)[channel, band] for x in (repaired, gains * played(player=1)))
            assert abs(decibels(*levels)) < 1


def test_held_notes_cross_the_seams_in_step():
    music = played()
    repaired = borrowed(buried(music, START + 0.01, END - 0.01), played(player=1))[0]
    # Another player's partials have other phases, so a plain cut is as wrong as the music is loud.
    for seam in ((START, START + 0.02), (END - 0.02, END)):
        assert decibels(during(repaired - music, *seam), during(music, *seam)) < -8


def test_a_seam_moves_into_the_region_only_short_of_the_noise():
    music, take, region = played(), played(player=1), Region(START - 0.15, END + 0.2)
    roomy = borrowed(buried(music), take, region=region)[0]
    changed = (roomy - music)[0].abs().gt(1e-5).nonzero()[:, 0] / RATE
    assert changed[0] > region.start or changed[-1] < region.end
    assert abs(decibels(during(roomy), during(music))) < 1


def test_only_the_damaged_band_is_patched():
    music = played()
    hertz = torch.fft.rfftfreq(music.shape[-1], 1 / RATE)

    def below(audio, top):
        return torch.fft.irfft(torch.fft.rfft(audio) * (hertz < top))

    noise = buried(0 * music, START + 0.1, END - 0.1)
    noisy = music + noise - below(noise, 2000)
    marked = borrowed(noisy, played(player=1), region=Region(START, END, low=1900))[0]
    assert decibels(during(below(marked - noisy, 1700)), during(music)) < -30
    assert abs(decibels(during(marked), during(music))) < 1


def test_a_band_without_damage_is_spared_unasked():
    music, time = played(), torch.arange(played().shape[-1]) / RATE
    hertz = torch.fft.rfftfreq(len(time), 1 / RATE)
    rumble = torch.fft.irfft(torch.fft.rfft(buried(0 * music, 0, 20)) * (hertz < 400))
    noisy = music + rumble * torch.exp(-(((time - 5.4) / 0.1) ** 2))
    # The player is the same, but each of the many partials has another phase.
    turned = torch.fft.irfft(torch.fft.rfft(music) * torch.exp(1j * 2 * (hertz / 150).sin()))
    repaired, note = borrowed(noisy, turned)
    assert note.startswith("borrowed from 0 to ")
    change = magnitudes(repaired - noisy)
    assert decibels(change[:, 150:], magnitudes(music)[:, 150:]) < -30
    assert abs(decibels(magnitudes(repaired)[:, :40], magnitudes(music)[:, :40])) < 1


def test_a_repeat_in_the_recording_is_found_unless_it_is_marked_too():
    music = torch.cat([played(), played(player=1)], -1)
    assert "from this recording at 0:17.00" in borrowed(buried(music))[1]
    with pytest.raises(CannotRepair, match=r"no good match.*no takes were given"):
        borrowed(buried(music), others=[Region(17.2, 17.4)])


def test_the_next_best_matches_are_offered_and_can_be_chosen():
    noisy, takes = buried(played()), [played(player=1, tempo=0.8), played()]
    first, note = borrowed(noisy, *takes)
    assert note.startswith("borrowed from take 2 at 0:05.00") and "; borrow:2 is take 1" in note
    second, note = borrowed(noisy, *takes, region=Region(START, END, tool="borrow:2"))
    assert "from take 1 at 0:06.2" in note and "; borrow:1 is take 2" in note
    assert decibels(during(second - first), during(first)) > -10
    with pytest.raises(CannotRepair, match="no match 3; borrow:1 is take 2"):
        borrowed(noisy, *takes, region=Region(START, END, tool="borrow:3"))


def test_a_second_recorder_with_the_same_noise_comes_last():
    noisy = buried(played())
    assert best_match(noisy, noisy / 2, played(player=1)).performance == 2


@pytest.mark.parametrize("cents", [-100, -40, 50, 200])
def test_another_pitch_is_refused_with_the_interval(cents):
    with pytest.raises(CannotRepair, match="another pitch") as refusal:
        best_match(buried(played()), played(player=1, cents=cents))
    amount, _, direction = str(refusal.value).split()[-3:]
    assert int(amount) == pytest.approx(abs(cents), abs=4)
    assert direction == ("higher" if cents > 0 else "lower")


@pytest.mark.parametrize("take", [played(tune=1), 0 * played(), played()[:, :100]])
def test_other_music_silence_and_a_scrap_are_refused(take):
    with pytest.raises(CannotRepair, match="no good match"):
        best_match(buried(played()), take)


def test_silence_and_regions_without_context_are_refused():
    with pytest.raises(CannotRepair, match="no good match"):
        borrowed(0 * played(), played())
    with pytest.raises(CannotRepair, match="too little clean music"):
        borrowed(played(), played(), region=Region(0.2, 11.8))


@pytest.mark.parametrize("span", [(0.0, 0.5), (10.0, 10.5)])
def test_a_region_at_an_end_is_judged_on_its_one_side(span):
    music = during(played(), 0, 10.5)
    repaired = borrowed(buried(music, *span), played(lead=0.0), region=Region(*span))[0]
    assert decibels(during(repaired - music, *span), during(music, *span)) < -60


def test_a_batch_holds_parts_of_regions_and_has_gradients():
    random = torch.Generator().manual_seed(0)
    audio = torch.randn(2, 1, 4000, generator=random, dtype=torch.float64, requires_grad=True)
    donor = torch.randn(2, 1, 9000, generator=random, dtype=torch.float64, requires_grad=True)
    band, flags = torch.tensor([[0, math.inf]] * 2), torch.ones(2, 4000, dtype=torch.bool)
    box = Box(flags, band, ~flags, torch.tensor([-800, 3000]))
    left = audio - tool().double()(audio, box, Donor(donor, band))
    torch.testing.assert_close(left, torch.stack([donor[0, :, :4000], donor[1, :, 3800:7800]]))
    left.sum().backward()
    assert donor.grad.sum() == pytest.approx(8000) and audio.grad.abs().max() < 1e-9


def test_stretching_keeps_a_tones_pitch_and_level_and_the_delay_between_channels():
    stft, time = STFT(sample_rate=RATE), torch.arange(3 * RATE) / RATE
    tone = torch.stack([torch.sin(math.tau * 441.3 * (time - delay)) for delay in (0, 4 / RATE)])
    places = (0.77 * stft.hop * torch.arange(stft.frame_count(2 * RATE))).long() + RATE // 2
    slower = during(stretched(tone, places, stft, 2 * RATE), 0.5, 1.5)
    assert torch.fft.rfft(slower[0], 10 * RATE).abs().argmax() == 4413
    assert slower.std() == pytest.approx(0.5**0.5, rel=0.01)
    torch.testing.assert_close(slower[0, :-4], slower[1, 4:], atol=1e-2, rtol=0)


def test_time_warping_finds_the_best_of_all_paths():
    similarity = torch.rand(6, 30, generator=torch.Generator().manual_seed(0))
    weights, end = torch.linspace(0.5, 1, 6), 20

    def score(path):
        costs = 0.2 * (torch.tensor(path).diff() != 1)
        return float(weights @ similarity[range(6), path] - weights[1:] @ costs)

    paths = (list(accumulate(x, initial=end))[::-1] for x in product((0, -1, -2), repeat=5))
    best = max(paths, key=score)
    scores, steps = _warp(similarity, weights)
    assert _path(steps, end).tolist() == best and float(scores[end]) == pytest.approx(score(best))
