from functools import cache

import numpy as np
import pytest
import torch

import kamtorch
from kamtorch.io.stores.weights import SHIPPED, load_weights
from kamtorch.ops.resample import resample
from kamtorch.stages import LearnedDetector
from kamtorch.stages.detection import floor as detector_module
from kamtorch.stages.detection.cues import CUE_GROUPS
from kamtorch.stages.detection.style import ceiling, style_of
from kamtorch.stages.features.bands import DECIBELS, in_octaves
from kamtorch.stages.network import Residual
from kamtorch.stages.repair.learned.surroundings import surroundings
from kamtorch.stages.survey import LevelMeter
from kamtorch.training.material import music as training_music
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

SECONDS, AT = 14, 6.2


@cache
def method(**overrides):
    return kamtorch.load("default", sample_rate=RATE, **overrides).requires_grad_(False)


def on_stage(track):
    return in_hall(track) + room(len(track) / RATE)


@pytest.fixture(scope="module")
def take():
    """Strings, and a cough from the audience that is 10 dB below them."""
    return on_stage(strings(SECONDS)), from_the_audience(SECONDS, (AT, 0.03 * cough()))


def floor_error(audio, music):
    """The decibels by which each octave's floor is off, over the cough and its decay."""
    floors = LevelMeter(sample_rate=RATE)(during(torch.stack([audio, music]), AT, AT + 0.7))[..., 1]
    return DECIBELS * in_octaves(floors[0] - floors[1]).mean(0)


@pytest.mark.parametrize("rate", [22_050, 44_100, 96_000])
def test_a_quiet_cough_in_a_hall_is_found_with_its_decay(take, rate):
    (region,) = kamtorch.detect(resample(sum(take), RATE, rate), rate)
    assert AT - 0.25 < region.start < AT + 0.02 and AT + 0.5 < region.end < AT + 2
    assert region.confidence > 0.8 and region.audibility > 6 and not region.doubtful
    assert region.band[0] < 1500 and region.band[1] > 5000


@pytest.mark.parametrize("level", [2**-12, 1, 2**8])
def test_a_repair_lowers_the_noise_and_digs_no_hole_at_any_level(take, level):
    music, noise = take
    restored = kamtorch.restore(level * (music + noise), RATE, method=method()) / level
    before, after = floor_error(music + noise, music), floor_error(restored, music)
    assert before.max() > 12 and after.mean() < 0.65 * before.mean() and after.min() > -2
    assert decibels(during(restored - music, AT, AT + 0.7), during(noise, AT, AT + 0.7)) < -4


@pytest.mark.xfail(strict=True, reason="the default does not meet these bounds yet")
@pytest.mark.parametrize("level", [2**-12, 1, 2**8])
def test_a_cough_20_db_below_the_music_leaves_neither_noise_nor_hole(take, level):
    music, noise = take[0], from_the_audience(SECONDS, (AT, 0.008 * cough()))
    restored = kamtorch.restore(level * (music + noise), RATE, method=method()) / level
    assert floor_error(restored, music).abs().max() < 3
    assert decibels(during(restored - music, AT, AT + 0.7), during(music, AT, AT + 0.7)) < -24
    assert floor_error(music + noise, music).max() > 15


@pytest.mark.xfail(strict=True, reason="the default is not sure of so quiet a cough yet")
def test_a_cough_20_db_below_the_music_is_found_with_its_decay(take):
    noise = from_the_audience(SECONDS, (AT, 0.008 * cough()))
    (region,) = kamtorch.detect(take[0] + noise, RATE, method=method())
    assert AT - 0.25 < region.start < AT + 0.02 and AT + 0.5 < region.end < AT + 2


def test_restore_repairs_exactly_what_detect_returns(take):
    found = kamtorch.detect(sum(take), RATE, method=method())
    restored = kamtorch.restore(sum(take), RATE, method=method())
    assert found and restored.equal(
        kamtorch.restore(sum(take), RATE, method=method(), regions=found)
    )


def test_a_region_around_no_noise_comes_back_all_but_unchanged(take):
    music, _ = take
    restored = kamtorch.restore(music, RATE, method=method(), regions=[(AT, AT + 0.7)])
    assert floor_error(restored, music).abs().max() < 1
    assert decibels(during(restored - music, AT, AT + 0.7), during(music, AT, AT + 0.7)) < -30


def sung(seed):
    """A line with a consonant or a breath before each note."""
    random, sounds = np.random.default_rng(seed), []
    for number, at in enumerate(np.arange(0.5, SECONDS - 1, 1.1)):
        low, high, level = [(4500, 9000, 0.15), (2200, 6000, 0.12), (700, 3000, 0.03)][number % 3]
        consonant = level * hiss(0.14, low, high, number) * torch.hann_window(len(times(0.14)))
        sounds += [(at, consonant), (at + 0.12, tone(random.integers(60, 72), 0.95, vibrato=0.03))]
    return 0.03 * placed(SECONDS, *sounds)


def plucked(click, seed):
    """Notes that each begin with the sound of a finger or a key."""
    random, sounds = np.random.default_rng(seed), []
    for number, at in enumerate(np.cumsum(random.choice([0.25, 0.5, 1], 22))):
        force, attack = (
            random.uniform(0.4, 1),
            hiss(0.04, *click, number) * (-times(0.04) / 0.006).exp(),
        )
        note = tone(random.integers(45, 70), 1.5, 0.002, decay=2.5, vibrato=0, partials=30)
        sounds += [(at, force * note), (at, 0.3 * force * attack)]
    return 0.04 * placed(SECONDS, *sounds)


def tutti():
    return 0.06 * sum(
        tone(x, 1.2, 0.02, decay=1, partials=24) for x in (36, 48, 55, 60, 64, 67, 72)
    )


def crash():
    return 0.03 * hiss(2.5, 3000, 11_000) * (-times(2.5) / 0.7).exp()


OWN_SOUNDS = {
    "a phrase between rests": lambda: on_stage(strings(SECONDS, 1, 5, 8)),
    "a phrase in digital silence": lambda: strings(SECONDS, 2, 6, 8)[None],
    "the first notes after a long wait": lambda: on_stage(strings(40, 3, 29)),
    "the last notes": lambda: on_stage(strings(SECONDS, 4, 0, 4)),
    "fades": lambda: on_stage(strings(SECONDS, 5)) * torch.hann_window(SECONDS * RATE) ** 2,
    "a clip cut in mid-note": lambda: during(on_stage(strings(SECONDS, 6)), 2.3, 11.1),
    "consonants and breaths": lambda: on_stage(sung(0) + 0.5 * strings(SECONDS)),
    "a choir's entry": lambda: on_stage(
        0.3 * strings(SECONDS) + sum(map(sung, range(4))) * (times(SECONDS) > 7.05)
    ),
    "one loud chord": lambda: on_stage(0.4 * strings(SECONDS) + placed(SECONDS, (6, tutti()))),
    "one cymbal": lambda: on_stage(strings(SECONDS) + placed(SECONDS, (6, tutti()), (6, crash()))),
    "a guitar's plucks": lambda: on_stage(plucked((2000, 9000), 0)),
    "a piano's keys": lambda: on_stage(plucked((80, 1200), 1)),
}


@pytest.mark.parametrize("name", OWN_SOUNDS)
def test_the_musics_own_sounds_are_left_alone(name):
    assert kamtorch.detect(OWN_SOUNDS[name](), RATE, method=method()) == []


def test_applause_is_listed_and_left_alone_unless_asked_for():
    rate = training_music.RATE
    clapping = training_music._applause(np.random.default_rng(1), 9 * rate, 16 * rate)
    audio = on_stage(strings(16, 0, 0, 8)) + 0.02 * during(resample(clapping, rate, RATE), 0, 16)
    (event,) = kamtorch.detect(audio, RATE, method=method(), doubtful=True)
    assert (event.kind, event.doubtful) == ("applause", True)
    assert 8.5 < event.start < 10.5 and event.end > 15
    assert kamtorch.restore(audio, RATE, method=method()).equal(audio)
    (asked,) = kamtorch.detect(audio, RATE, method=method(), only=["applause"])
    assert tuple(asked) == tuple(event)


def test_sensitivity_moves_both_lines(take):
    music, noise = take
    levels, outcomes = np.geomspace(0.12, 0.5, 8), {}
    batch = torch.stack([music + level * noise for level in levels])
    for sensitivity in (0, 1):
        found = kamtorch.detect(batch, RATE, sensitivity=sensitivity, doubtful=True)
        outcomes[sensitivity] = [
            sum(map(bool, found)),
            sum(not x.doubtful for y in found for x in y),
        ]
    assert outcomes[0][0] < outcomes[1][0] and outcomes[0][1] < outcomes[1][1]


def test_the_first_releases_calls_on_the_default_still_work(take):
    files = {name: {"source": str(SHIPPED / f"{name}.npz")} for name in ("repair", "detector")}
    settings = {"weights": files["repair"], "detector": {"weights": files["detector"]}}
    model = kamtorch.load("default", sample_rate=RATE, without=["nmf"], **settings)
    old = kamtorch.load("evidence", sample_rate=RATE)
    noisy = take[0] + 10 * take[1]
    assert isinstance(model.detector, LearnedDetector)
    assert all(map(torch.equal, model.detect(noisy)[:2], old.detect(noisy)[:2]))
    assert decibels(kamtorch.restore(noisy, RATE, method=model) - take[0], 10 * take[1]) < -5


@pytest.mark.parametrize("group", CUE_GROUPS)
def test_each_group_of_cues_is_used(take, group):
    audio = during(sum(take), 4, 9)
    whole = method().detect(audio).confidence
    without = kamtorch.load("default", sample_rate=RATE, detector={"without": [group]})
    assert (without.detect(audio).confidence - whole).abs().max() > 0.01


def test_an_excerpts_style_is_that_of_its_own_frames():
    odds, valid = torch.full((2, 100, 2), -3.0), torch.ones(2, 100, dtype=torch.bool)
    odds[:, 40:, 1], valid[1, 40:] = 9, False
    assert style_of(odds, valid).round().tolist() == [[0, 1], [0, 0]]


def test_treble_alone_bears_out_a_noise_only_where_nobody_sings():
    lift, valid = torch.zeros(3, 40, 48), torch.ones(3, 40, dtype=torch.bool)
    lift[:, 18:24, 30:] = lift[2, 18:24, 10:] = 20
    highest = ceiling(lift, torch.tensor([[0.0], [1], [1]]), valid)
    line = method().detector.sure_from
    assert (highest.amax(1) > line).tolist() == [True, False, True] and highest[:, 0].max() < line


def test_the_second_detector_runs_only_where_the_first_finds_something(take):
    model, asked = kamtorch.load("default", sample_rate=RATE).requires_grad_(False), []
    model.detector.second.novelty.register_forward_hook(lambda *_: asked.append(True))
    alone = model.detect(room(SECONDS)).confidence
    assert not asked
    together = model.detect(torch.stack([room(SECONDS), sum(take)])).confidence
    assert asked
    torch.testing.assert_close(together[0], alone.squeeze(0), atol=1e-4, rtol=0)


def distilled(sample_rate):
    weights = {x: y for x, y in load_weights("floor-detector").items() if x.startswith("network.")}
    model = kamtorch.load("default", sample_rate=sample_rate)
    model.detector.load_state_dict(weights | {"distilled": torch.ones(())}, strict=False)
    return model


def test_a_distilled_detector_is_one_network_that_asks_no_second(take):
    model, asked = distilled(RATE), []
    model.detector.second.novelty.register_forward_hook(lambda *_: asked.append(True))
    assert model.detect(take[0] + 10 * take[1]).flags.any()
    assert not asked and not model.detector.ensemble


@pytest.mark.parametrize(
    ("settings", "frames"),
    [
        ({}, (29, 42)),
        ({"extent_from": -3}, (29, 52)),
        ({"least_length": 0.3}, None),
        ({"hmm": {"lead": 0.1, "decay": 0}}, (26, 39)),
        ({"hmm": {"peak": 30}}, None),
        ({"hmm": {"switch_cost": 1}}, None),
        ({"least_length": None}, (29, 42)),
    ],
)
def test_each_setting_of_the_decoding_acts(settings, frames):
    detector = kamtorch.load("default", sample_rate=RATE, detector=settings).detector
    noise, extent = torch.full((2, 1, 90), -9.0)
    noise[0, 33], extent[0, 30:40], extent[0, 40:50] = detector.sure_from + 1, 2, -2
    logits = detector.logits(torch.zeros(1, 90, 48, 28))
    logits = logits._replace(noise=noise, extent=extent, applause=0 * noise - 9)
    flagged = detector.decide(logits, torch.ones(1, 90, dtype=torch.bool)).flags[0].nonzero()
    assert flagged[:, 0].tolist() == (list(range(frames[0], frames[1] + 1)) if frames else [])


def test_the_detectors_constants_agree_with_the_shipped_hmm():
    detector = kamtorch.load("default", sample_rate=8000).detector
    hmm, middle = detector.hmm, detector.hmm.high_threshold
    assert middle == hmm.summit == detector_module._SURE_SCORE
    assert hmm.switch_cost == detector_module._SWITCH_COST
    hmm.sensitivity = 1
    shift = (middle - hmm.high_threshold) / detector_module._SCORE_SLOPE
    assert shift + detector_module._SENSITIVITY_SHIFT == pytest.approx(5)


def test_a_state_dict_with_the_released_keys_loads_into_a_whole_method():
    model, old = distilled(8000), kamtorch.load("default", sample_rate=8000).state_dict()
    state = {name.replace(".ensemble.", ".colleagues."): x + 1 for name, x in old.items()}
    model.load_state_dict(state)
    assert model.detector.ensemble[1].head.bias.equal(state["detector.colleagues.1.head.bias"])
    assert model.state_dict().keys() == old.keys()


def test_the_second_detector_cannot_lift_an_event_past_the_ceiling(take, monkeypatch):
    detector = method().detector
    monkeypatch.setattr(detector_module, "ceiling", lambda *_: torch.tensor(5.0))
    highest = method().detect(take[0] + 10 * take[1]).confidence.max()
    assert highest.logit() == pytest.approx(5 * detector.slope + detector.offset, abs=1e-4)


@pytest.mark.parametrize("sensitivity", [0, 0.2, 0.5, 1])
def test_each_tenth_of_sensitivity_lowers_the_lines_by_one_in_log_odds(sensitivity):
    detector = method(**{"detector.hmm.sensitivity": sensitivity}).detector
    logits, valid = detector.logits(torch.zeros(4, 60, 48, 28)), torch.ones(4, 60, dtype=torch.bool)
    lines = torch.tensor([[detector.sure_from], [detector.doubtful_from]]) + 5 - 10 * sensitivity
    noise = (lines + torch.tensor([0.1, -0.1])).view(4, 1).expand(4, 60)
    logits = logits._replace(noise=noise, applause=0 * noise - 9)
    found = detector.decide(logits, valid)
    assert found.flags.any(1).tolist() == [True, False, False, False]
    assert found.details.doubtful.any(1).tolist() == [True, True, True, False]


def test_surroundings_are_means_of_the_nearest_undisturbed_frames():
    levels, usable = torch.randn(1, 200, 3), torch.ones(1, 200, dtype=torch.bool)
    usable[0, 90:100] = usable[0, 102:110] = False
    beside = surroundings(levels, usable, torch.tensor([[95]])).beside[0, 0]
    before, after = levels[0, :90], levels[0, 100:][usable[0, 100:]]
    expected = [x.mean(0) for x in (before[-4:], after[:4], before[-44:], after[:44])]
    torch.testing.assert_close(beside, torch.stack(expected, -1))


@pytest.mark.parametrize(("rows", "dilation"), [(1, 1), (5, 4), (1, 27)])
def test_trainings_convolution_equals_torchs(rows, dilation):
    layer, values = Residual(6, rows, dilation), torch.randn(2, 30, rows, 6)
    torch.testing.assert_close(layer.train()(values, None), layer.eval()(values, None))
