import math

import pytest
import soundfile
import torch

import kamtorch
from kamtorch.metrics.ratios import snr
from kamtorch.papers.cache import ScoreCache
from kamtorch.papers.post_smoothing import experiment, recordings, trials
from kamtorch.papers.post_smoothing.claims import rivals
from kamtorch.papers.post_smoothing.levels import active_level
from kamtorch.papers.post_smoothing.published import PAPER, SMOOTHED_GAINS
from kamtorch.papers.post_smoothing.recordings import RATE, Data, read_data


def row(path, label):
    lines = (line.split("|")[1:-1] for line in path.read_text(encoding="utf-8").splitlines())
    cells = next(cells for cells in lines if cells and cells[0].strip() == label)
    return [float(cell.split()[0]) for cell in cells[1:]]


def test_the_quick_run_fills_every_table_and_resumes(tmp_path, monkeypatch, capsys):
    experiment.main(["--quick", "-o", str(tmp_path)])
    tables = tmp_path / "tables.md"
    for variant in PAPER:
        figures = row(tables, str(variant))
        assert len(figures) == 6 and figures[-1] > figures[0]
    untouched = row(tables, "mixture")
    assert untouched[-1] - untouched[0] == pytest.approx(25, abs=0.02)
    assert row(tables, "oracle")[0] > row(tables, "mask")[0] > untouched[0]
    assert (tmp_path / "post-smoothing.png").stat().st_size > 0

    first = capsys.readouterr().out
    monkeypatch.setattr(kamtorch, "learn", None)
    experiment.main(["--quick", "-o", str(tmp_path)])
    assert capsys.readouterr().out == first


def test_a_trial_scores_what_the_public_functions_return(tmp_path):
    data, setup = read_data(None), trials.paper_setup(4, 6)
    scores = trials.Trials(ScoreCache(tmp_path)).scores(data, setup, [SMOOTHED_GAINS], 20)
    sources = {
        name: kamtorch.learn([(x, RATE) for x in clips], preset="source", **setup.learning)
        for name, clips in data.training.items()
    }
    settings = {**setup.separating, "sources": sources, "gain_smoother.duration": 13 * 0.012}
    model = kamtorch.load("supervised", sample_rate=RATE, **settings)
    speech, music = data.pairs[0]
    found = kamtorch.separate(speech + music / 10, RATE, method=model)["speech"]
    expected = float(snr(speech[None, None], found[None, None]))
    assert scores[str(SMOOTHED_GAINS)][0] == pytest.approx(expected, abs=1e-3)


def test_the_claims_are_read_from_the_right_columns():
    margins = {claim: PAPER[a][1] - PAPER[b][1] for claim, (a, b) in rivals(0).items()}
    assert margins["Smoothing the mask helps"] == pytest.approx(10.86 - 10.37)
    assert margins["Smoothing along frequency hurts"] == pytest.approx(10.72 - 10.47)
    assert margins["Smoothed gains need the mask"] == pytest.approx(10.95 - 9.11)


def test_settings_are_chosen_without_the_test_clips_and_on_clips_that_were_not_learned():
    clips = list(torch.randn(16, RATE, generator=torch.Generator().manual_seed(0)))
    training = {"speech": clips[:8], "music": clips[8:12]}
    one, other = (Data(training, [(clips[n], clips[n + 1])]).held_out() for n in (12, 14))
    assert one.digest == other.digest
    learned = {x.data_ptr() for each in one.training.values() for x in each}
    assert not learned & {x.data_ptr() for couple in one.couples for x in couple}


def test_a_second_speaker_is_split_by_name(tmp_path, corpus, monkeypatch):
    monkeypatch.setattr(recordings, "TRAINING_UTTERANCES", 2)
    monkeypatch.setattr(recordings, "TEST_UTTERANCES", 1)
    with pytest.raises(kamtorch.KamtorchError, match="holds 0 WAV files"):
        recordings.read_speaker(tmp_path, corpus)
    for number in (1, 2, 3, 4):
        soundfile.write(tmp_path / f"{number}.wav", torch.arange(number * 8000).sin() / 2, 8000)
    data = recordings.read_speaker(tmp_path, corpus)
    assert [len(x) / RATE for x in data.training["speech"]] == [1, 2]
    assert [x.shape for x in data.pairs] == [(2, 4 * RATE)]


def test_the_active_level_leaves_out_long_pauses_but_not_short_ones():
    time = torch.arange(20 * 8000) / 8000
    tone, level = 0.1 * torch.sin(2 * math.pi * 500 * time), 10 * math.log10(0.005)
    assert active_level(tone, 8000) == pytest.approx(level, abs=0.02)
    assert active_level(tone * (time < 10), 8000) == pytest.approx(level, abs=0.15)
    assert active_level(tone * (time % 0.2 < 0.1), 8000) == pytest.approx(level - 3, abs=0.05)
    assert active_level(tone * 0, 8000) == -math.inf
