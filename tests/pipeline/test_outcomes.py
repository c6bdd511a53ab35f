import json

import pytest
import soundfile
import torch

import kamtorch
from kamtorch import KamtorchError, Region
from kamtorch.cli import main, method
from kamtorch.io.lists.labels import DIALECTS, format_labels, read_labels
from kamtorch.pipeline.events import merged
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
)

EVENTS = [
    Region(1, 1.5, kind="cough"),
    Region(2, 2.5, kind="creak", doubtful=True),
    Region(3, 3.5, kind="knock"),
    Region(4, 5, kind="applause"),
]
AUDIO = torch.full((1, 6 * RATE), 0.25)


def changed(audio, restored):
    return [not during(restored, *event).equal(during(audio, *event)) for event in EVENTS]


@pytest.mark.parametrize(
    ("choice", "repaired"),
    [
        ({}, [1, 0, 1, 0]),
        ({"keep": ["knock"]}, [1, 0, 0, 0]),
        ({"only": "knock"}, [0, 0, 1, 0]),
        ({"only": ["applause", "creak", "cough"], "keep": ["cough"]}, [0, 0, 0, 1]),
    ],
)
def test_sure_events_of_the_chosen_kinds_are_repaired_and_the_rest_are_listed(choice, repaired):
    given = {"method": Subtracter(*EVENTS), **choice}
    assert changed(AUDIO, kamtorch.restore(AUDIO, RATE, **given)) == repaired
    listed = kamtorch.detect(AUDIO, RATE, **given, doubtful=True)
    assert [(*x, x.kind) for x in listed] == [(*x, x.kind) for x in EVENTS]
    assert [not x.doubtful for x in listed] == repaired
    assert kamtorch.detect(AUDIO, RATE, **given) == [x for x in listed if not x.doubtful]


def test_a_doubtful_event_that_is_passed_back_is_repaired():
    listed = kamtorch.detect(AUDIO, RATE, method=Subtracter(*EVENTS), doubtful=True)
    restored = kamtorch.restore(AUDIO, RATE, method=Subtracter(), regions=listed[1:2])
    assert changed(AUDIO, restored) == [0, 1, 0, 0]


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"only": ["sneeze"]}, "one of cough"),
        ({"keep": ["cough"], "regions": [(1, 2)]}, "detected"),
    ],
)
def test_a_wrong_choice_is_named(choice, message):
    with pytest.raises(KamtorchError, match=message):
        kamtorch.restore(AUDIO, RATE, method=Subtracter(), **choice)


def test_doubtful_events_reach_the_terminal_the_json_the_lists_and_the_page(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(method, "restorer", lambda *_, **__: Subtracter(*EVENTS))
    monkeypatch.chdir(tmp_path)
    soundfile.write("a.wav", AUDIO.T, RATE)
    assert main(["restore", "a.wav", "--json", "--report", "--markers", "--list=reaper"]) == 0
    out, err = capsys.readouterr()
    (entry,) = json.loads(out)["files"]
    assert [[x["start"] for x in entry[key]] for key in ("regions", "doubtful")] == [[1, 3], [2, 4]]
    assert "0:02.00-0:02.50  creak (40%), 9 dB" in err
    titles = ["cough (90%)", "doubtful creak (40%)", "knock (90%)", "doubtful applause (40%)"]
    for name in (entry["list"], entry["output"]):
        assert [(*x, x.label) for x in read_labels(name)] == [
            (*x, y) for x, y in zip(EVENTS, titles, strict=True)
        ]
    for name in (entry["list"], entry["output"]):
        again = kamtorch.restore_file(
            "a.wav", "b.wav", labels=name, method="nothing", overwrite=True
        )
        assert [[x.start for x in part] for part in (again.regions, again.doubtful)] == [
            [1, 3],
            [2, 4],
        ]
    page = (tmp_path / entry["report"]).read_text()
    assert (page.count('type="checkbox"'), page.count(" checked ")) == (4, 2)
    for flags, count in (([], 2), (["--doubtful"], 4)):
        assert main(["detect", "a.wav", *flags]) == 0
        assert len(capsys.readouterr().out.splitlines()) == count
    assert main(["restore", "a.wav", "--force"]) == 0
    err = capsys.readouterr().err
    assert all(f"a-restored.{x} is older than this a-restored.wav" in err for x in ("html", "csv"))


def checking(*regions, rule):
    model = Subtracter(*regions, rule=rule)
    model.check = kamtorch.load("default", sample_rate=RATE).check
    return model


def harmed(tmp_path, music, is_marked, **check):
    """Take nine tenths of the music for a noise. Returns the region, before and after."""
    path, span = tmp_path / "a.wav", Region(2.3, 2.9, kind="cough")
    soundfile.write(path, music.T, RATE, "FLOAT")
    model, regions = checking(span, rule=lambda audio: 0.9 * audio), [span] if is_marked else None
    vars(model.check).update(check)
    result = kamtorch.restore_file(path, method=model, regions=regions, overwrite=True)
    after = torch.from_numpy(soundfile.read(result.output.path, dtype="float32")[0].T)
    (region,) = result.regions
    return region, during(music, *span), during(after, *span)


def share_left(before, after):
    return float((before * after).sum() / before.square().sum())


def test_a_repair_that_cuts_partials_is_weakened_unless_the_user_asked_for_it(tmp_path):
    music = in_hall(strings(6)) + room(6)
    region, before, after = harmed(tmp_path, music, is_marked=False)
    assert "takes a partial away" in region.note and region.strength < 1
    assert decibels(after, before) > -6.5
    region, before, after = harmed(tmp_path, music, is_marked=True, hole=100)  # with no fill
    assert "takes a partial away" in region.note and region.strength == 1
    assert decibels(after, before) == pytest.approx(-20, abs=0.01)


@pytest.mark.parametrize("is_marked", [False, True])
def test_a_hole_is_filled_with_new_sound_and_not_with_what_was_removed(tmp_path, is_marked):
    region, before, after = harmed(tmp_path, room(6), is_marked)
    assert region.strength == 1 and -4 < region.residual < 1
    assert -4 < decibels(after, before) < 1 and share_left(before, after) < 0.2


def test_a_perfect_repair_passes_the_check():
    music, noise = in_hall(strings(6)) + room(6), from_the_audience(6, (2.3, 0.1 * cough()))
    model = checking(Region(2.2, 4, kind="cough"), rule=lambda audio: noise[None])
    restored = kamtorch.restore(music + noise, RATE, method=model)
    torch.testing.assert_close(during(restored, 2.2, 4), during(music, 2.2, 4))


def test_each_region_has_its_own_strength():
    regions = [Region(1, 2, strength=0.2), Region(1.5, 3, strength=0.6), Region(4, 5)]
    restored = kamtorch.restore(placed(6) + 1, RATE, method=Subtracter(), regions=regions)
    samples = [round(time * RATE) for time in (0.5, 1.2, 1.7, 2.5, 4.5)]
    assert restored[samples].tolist() == pytest.approx([1, 0.8, 0.4, 0.4, 0])
    assert restored.diff().abs().max() < 2.5 / (0.01 * RATE)  # no click


def test_regions_at_one_time_keep_their_own_strengths_in_their_own_bands():
    audio = hiss(4, 20, 15_000)
    treble, bass = Region(1, 2, low=4000, strength=0.1), Region(1, 2, high=1000)
    both, *alone = (
        audio - kamtorch.restore(audio, RATE, method=Subtracter(), regions=regions)
        for regions in ([treble, bass, Region(1, 2, strength=0)], [treble], [bass])
    )
    torch.testing.assert_close(both, sum(alone))


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_weakened_repair_stays_weakened_in_a_list(tmp_path, dialect):
    regions = [Region(1, 2, low=800, strength=0.75, label="cough"), Region(3, 4, strength=0)]
    (tmp_path / "list").write_text(format_labels(regions, dialect))
    assert read_labels(tmp_path / "list") == regions


def test_a_repair_that_harms_at_any_strength_becomes_doubtful(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", (in_hall(strings(6)) + room(6)).T, RATE, "FLOAT")
    model = checking(Region(2.3, 2.9, kind="cough"), rule=lambda audio: audio)
    model.check.cut_partials = lambda audio, *_: torch.ones(len(audio), 6, 2)
    result = kamtorch.restore_file(path, method=model)
    (event,) = result.doubtful
    assert not result.regions and event.strength == 1 and event.note.startswith("left as it is")
    assert result.output.path.read_bytes() == path.read_bytes()


def test_an_event_that_only_touches_another_keeps_the_rest():
    cough, applause = Region(1, 2.02, kind="cough"), Region(2, 9, kind="applause")
    brief, longer = Region(11, 11.2), Region(10.9, 14, doubtful=True)
    found = merged([cough, applause, brief, longer, Region(4, 5)])
    assert list(map(tuple, found)) == [(1, 2), (2, 9), (11, 11.2), (11.2, 14)]
