import json
from pathlib import Path

import pytest
import soundfile
import torch

import kamtorch
from kamtorch import KamtorchError, Region
from kamtorch.cli.arguments import build_parser
from kamtorch.cli.commands.review import serving
from kamtorch.io.audio import read_audio
from kamtorch.stages.survey.performances import PitchMeter
from tests.rehearsals import END, RATE, START, buried, during, played
from tests.sounds import decibels

BORROW = Region(START, END, tool="borrow")


def written(name, audio, rate=RATE):
    soundfile.write(name, audio.T.numpy(), rate, "FLOAT")
    return name


def listed(*tools):
    rows = (f"{START + 3 * n},{END + 3 * n},{tool}" for n, tool in enumerate(tools))
    Path("marks.csv").write_text("\n".join(["start,end,tool", *rows]))
    return "--labels=marks.csv"


def test_each_item_of_a_batch_borrows_from_its_own_take_and_nothing_else_changes():
    music = torch.stack([played(tune=0), played(tune=1)])
    noisy, take = buried(music), torch.nn.functional.pad(music / 2, (777, 0))
    repaired = kamtorch.restore(noisy, RATE, regions=[[BORROW]] * 2, takes=[take])
    assert decibels(during(repaired - music), during(music)) < -60
    for span in ((0, START - 0.011), (END + 0.011, 12)):
        assert torch.equal(during(repaired, *span), during(noisy, *span))


def test_a_region_longer_than_an_excerpt_is_borrowed_whole():
    music = torch.cat([played(tune=tune) for tune in range(3)], -1)
    region = Region(5, 29, tool="borrow")
    repaired = kamtorch.restore(buried(music, 5, 29), RATE, regions=[region], takes=[music])
    assert decibels(repaired - music, music) < -60


def test_all_microphones_get_one_splice_from_takes_that_are_analysed_once(run, monkeypatch):
    def microphones(name, audio, main):
        return written(f"{name}.wav", main.expand(2, -1)), written(f"{name}-spot.wav", audio / 4)

    rehearsal, noisy = played(player=1, tempo=1.1), buried(buried(played()), 8.0, 8.8)
    inputs = microphones("concert", played(), noisy)  # the spot has no noise
    takes = microphones("rehearsal", rehearsal, rehearsal)
    measure, lengths = PitchMeter.__call__, []

    def counted(meter, recording, start, frames):
        lengths.extend([recording.samples] * (start == 0))
        return measure(meter, recording, start, frames)

    monkeypatch.setattr(PitchMeter, "__call__", counted)
    done = run("restore", "--linked", *inputs, listed(*["borrow"] * 2), "--json", "--takes", *takes)
    assert lengths == [noisy.shape[-1], rehearsal.shape[-1]]
    notes = [region["note"] for region in json.loads(done.out)["files"][0]["regions"]]
    assert "from rehearsal.wav at 0:04.5" in notes[0] and "rehearsal.wav at 0:07.2" in notes[1]
    main, spot = (read_audio(f"{x}-restored.wav")[0] for x in ("concert", "concert-spot"))
    assert decibels(during(4 * spot - played()), during(played())) > -6
    assert decibels(during(4 * spot - main[0]), during(main[0])) < -60


@pytest.mark.parametrize("is_listed", [True, False])
def test_the_second_match_can_be_picked_and_the_report_repeats_the_takes(run, is_listed):
    takes = written("copy.wav", played()), written("slow.wav", played(player=1, tempo=0.8))
    source = written("a.wav", buried(played()))
    choice = [listed("borrow:2")] if is_listed else [f"--at={START}-{END}", "--tool=borrow:2"]
    done = run("restore", source, *choice, "--report", "--takes", *takes)
    assert "from slow.wav at 0:06.2" in done.err and "borrow:1 is copy.wav" in done.err
    assert "--takes copy.wav slow.wav" in Path("a-restored.html").read_text(encoding="utf-8")


def test_a_refusal_is_explained_and_a_take_is_never_used_unasked():
    source, take = written("a.wav", buried(played())), written("b.wav", played(cents=-100))
    (region,) = kamtorch.restore_file(source, regions=[BORROW], takes=[take]).regions
    assert region.tool == "learned" and "in b.wav at 0:05.00" in region.note
    assert "another pitch" in region.note
    written(take, played())
    done = kamtorch.restore_file(source, "c.wav", regions=[(START, END)], takes=[take])
    assert "borrow" not in done.regions[0].tool and "takes were not used" in done.notes[0]


def test_the_review_previews_and_writes_with_its_takes():
    source, take = written("a.wav", buried(played())), written("b.wav", played())
    options = build_parser()[1]["review"].parse_args([source, listed("borrow"), "--takes", take])
    with serving(options) as server:
        (review,) = server.session.takes
        (patch,) = review.pipeline.patches([review.survey], [[BORROW]])
        assert "borrowed from b.wav" in patch.verified[BORROW].note
        review.output.write([BORROW], lambda share: None)
    assert decibels(read_audio("a-restored.wav")[0] - played(), played()) < -60


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--takes", "fast.wav"], "fast.wav is at 16000 Hz and a.wav at 8000 Hz"),
        (["--takes", "wide.wav"], "wide.wav: the take's channels are 2 and the recording's 1"),
        (["wide.wav", "--linked", "--takes", "b.wav"], "are 1 and the recording's 1+2"),
        (["--takes", "absent.wav"], "absent.wav: cannot be read"),
        (["--takes", "b.wav", "-o", "b.wav", "--force"], "b.wav is an input"),
    ],
)
def test_unfit_takes_are_refused_and_none_is_overwritten(run, flags, cause):
    for name, channels, rate in [("a", 1, 1), ("b", 1, 1), ("fast", 1, 2), ("wide", 2, 1)]:
        written(f"{name}.wav", played().expand(channels, -1), rate * RATE)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = run("restore", "a.wav", *flags)
    assert done.status == 1 and cause in done.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_unfit_takes_are_refused_from_python():
    for takes, cause in [
        (played(), "give a list of tensors"),
        ([played().expand(2, -1)], "take 1 has the shape"),
        ([played(), played() / 0], "take 2: the audio holds NaN"),
    ]:
        with pytest.raises(KamtorchError, match=cause):
            kamtorch.restore(played(), RATE, regions=[BORROW], takes=takes)
    source, take = written("a.wav", played()), written("b.wav", played())
    with pytest.raises(KamtorchError, match="is an input"):
        kamtorch.restore_file(source, take, takes=[take], overwrite=True)
    with pytest.raises(KamtorchError, match="give a list of files"):
        kamtorch.restore_file(source, takes=take)
