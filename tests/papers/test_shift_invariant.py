from itertools import product

import pytest
import torch

import kamtorch
from experiments.benchmark import shift
from experiments.benchmark.case import Setting
from kamtorch.metrics.ratios import normalised
from kamtorch.papers import midi
from kamtorch.papers.shift_invariant import causes, scoring, takes
from kamtorch.papers.shift_invariant.experiment import main
from kamtorch.sweep.tables import gather


def test_the_set_has_the_papers_960_tracks():
    axes = takes.PIECES, takes.INSTRUMENTS, scoring.CLASSES, takes.POSITIONS
    assert len(list(product(*axes))) == 960
    assert [piece.kind for piece in takes.PIECES.values()] == ["melody"] * 5 + ["chords"] * 5


@pytest.mark.parametrize("piece", takes.PIECES.values(), ids=takes.PIECES)
def test_the_positions_are_what_they_are_called(piece):
    assert 5 <= piece.seconds <= 10
    assert piece.steps.count(piece.steps[piece.repeated]) > 1
    assert piece.steps.count(piece.steps[piece.single]) == 1


@pytest.mark.parametrize("study", causes.STUDIES.values(), ids=causes.STUDIES)
def test_a_study_takes_distinct_takes_of_its_own_kinds(study):
    sample = causes.sample(list(product(takes.PIECES, takes.INSTRUMENTS)), study)
    assert len(set(sample)) == len(study.kinds) * study.pieces * study.instruments
    assert {takes.PIECES[title].kind for title, _ in sample} == set(study.kinds)


def test_the_corpus_has_a_noise_of_each_class(corpus):
    noises = scoring.corpus_noises(corpus)
    assert {label: len(noise) for label, noise in noises.items()} == dict.fromkeys(
        scoring.CLASSES, 22050
    )


def test_sharing_the_transform_scores_what_restore_returns():
    music, noise = torch.randn(132300).cumsum(0).sin(), scoring.synthetic_noises()["burst"]
    track, span = scoring.disturb(music, takes.PIECES["melody-1"], noise, "repeated")
    segment = slice(*span.tolist())
    assert 20 * torch.log10(music[segment].norm() / track.norm()) == pytest.approx(12, abs=1e-3)
    models = [kamtorch.load(name, sample_rate=44100) for name in ("kam", "prop02")]
    shared = scoring.score_tracks(models, music, track[None], span[None]).sdr[1]
    regions = [(span / 44100).tolist()]
    restored = kamtorch.restore(music + track, 44100, method="prop02", regions=regions)
    sources = torch.stack([music, track])[None, :, None, segment]
    alone = normalised(sources, restored[None, None, None, segment]).sdr
    torch.testing.assert_close(shared, alone, atol=1e-3, rtol=0)


@pytest.mark.skipif(not midi.can_render(), reason="needs FluidSynth and a sound font")
def test_an_instrument_plays_the_pitch_that_a_plain_tone_has():
    for instrument in (takes.INSTRUMENTS["clarinet"], None):
        first = takes.render(takes.PIECES["melody-2"], instrument)[:22050]
        assert 2 * torch.fft.rfft(first)[:400].abs().argmax() == pytest.approx(440, abs=4)


def test_the_quick_mode_gives_the_table_and_resumes(tmp_path, capsys, monkeypatch):
    main(["--quick", "-o", str(tmp_path)])
    table = capsys.readouterr().out
    assert "on 4 tracks" in table
    assert (tmp_path / "shift-invariant.png").read_bytes().startswith(b"\x89PNG")
    once = {
        line.title: next(r["nsdr"] for r in line.rows if r["label"] == "melody, not repeated")
        for line in gather(tmp_path)
    }
    assert min(once[method] for method in scoring.METHODS[1:]) > once["kam"] + 5
    studied = (line.split("|") for line in table.splitlines())
    kam = {
        x[1].strip(): float(x[2].split()[0])
        for x in studied
        if x[1:] and x[1].strip() in ("Unchanged", "0.25 s")
    }
    assert kam["Unchanged"] == pytest.approx(once["kam"], abs=0.01)
    assert kam["0.25 s"] > kam["Unchanged"] + 5  # the rest of the note is clean

    monkeypatch.setattr(scoring, "render", None)
    main(["--quick", "-o", str(tmp_path)])
    assert capsys.readouterr().out == table


def test_the_benchmarks_loops_find_what_the_search_does():
    pytest.importorskip("scipy")
    case = shift.CASES["prop01-search"](Setting(torch.device("cpu"), scale=0.1))
    for loop in case.peers.values():
        torch.testing.assert_close(loop(), case.ours().distances[0], atol=0, rtol=1e-3)
