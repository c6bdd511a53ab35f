import runpy
import sys

import pytest
import soundfile

from kamtorch.datasets.synthetic import synthetic_songs

NAMES = ["interference", "shift-invariant", "kernel-additive", "post-smoothing"]


@pytest.mark.parametrize("name", NAMES)
def test_missing_data_gets_a_message_that_says_how_to_get_it(run, name, tmp_path):
    (tmp_path / "credits.csv").write_text("file,kind,label,split,recording,author,licence\n")
    for corpus in ([], ["nowhere"]):
        result = run("paper", name, *corpus)
        assert result.status == 2 and "kamtorch download DIR --train" in result.err
    result = run("paper", name, tmp_path)
    assert result.status == 1 and "credits.csv" in result.err


def test_an_unknown_paper_gets_the_list(run):
    result = run("paper", "imm")
    assert result.status == 2 and all(name in result.err for name in NAMES)


def test_ccmixter_is_read_in_place(run, tmp_path):
    song = synthetic_songs(count=1, seconds=2, sample_rate=44_100)[0].sources
    (tmp_path / "set/track").mkdir(parents=True)
    for name, source in zip(("source-02", "source-01"), song, strict=True):
        soundfile.write(tmp_path / f"set/track/{name}.wav", source.expand(2, -1).T, 44_100)
    result = run("paper", "kernel-additive", "--only", "songs", "--ccmixter", tmp_path / "set")
    assert result.status == 0 and "Median of 1 excerpts" in result.out and "| imm " in result.out


def test_the_first_releases_command_still_runs(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["", "--help"])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_module("experiments.papers.post_smoothing", run_name="__main__")
    assert "--quick" in capsys.readouterr().out
