from pathlib import Path

import pytest
import yaml

from kamtorch import load_results
from kamtorch.cli import main
from kamtorch.sweep.scoring import Scorer

pytest.importorskip("optuna")

SEARCH = ["sweep", "hydra/sweeper=optuna", "hydra.sweeper.n_jobs=1", "method=oracle"]
SEARCH += ["method.mask.exponent=interval(0.1,2)", "data.sample_rate=8000", "data.seconds=1"]
SEARCH += ["data.limit=1", "data.events=1"]


@pytest.fixture(autouse=True)
def working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_search_finds_its_best_trial_and_resumes(monkeypatch, capsys):
    calls, score = [], Scorer.__call__
    monkeypatch.setattr(Scorer, "__call__", lambda *x: calls.append(1) or score(*x))
    assert main([*SEARCH, "-m", "objective=snr", "hydra.sweeper.n_trials=2"]) == 0
    assert capsys.readouterr().err.count("warning: tuning on the test split") == 1
    assert main([*SEARCH, "-m", "objective=snr", "hydra.sweeper.n_trials=3"]) == 0
    rows = load_results("runs")
    assert len(calls) == rows["snr"].nunique() == 3
    found = yaml.safe_load(Path("runs/.hydra/optimization_results.yaml").read_text())
    best = rows.loc[rows["snr"].idxmax()]
    assert found["best_value"] == best["snr"]
    assert found["best_params"] == {"method.mask.exponent": best["method.mask.exponent"]}


def test_a_search_for_the_worst_is_warned_of_and_the_train_split_is_not(capsys):
    more = "hydra.sweeper.direction=minimize", "hydra.sweeper.n_trials=1", "data.split=train"
    assert main([*SEARCH, "-m", *more]) == 0
    (warning,) = (x for x in capsys.readouterr().err.splitlines() if x.startswith("warning"))
    assert "minimize nsdr" in warning


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["-m", "objective=pesq"], "objective is 'pesq'; give any of nsdr"),
        (["-m", "shards=2"], "shards must be 1"),
        (["-m", "wait=false"], "no tuner"),
    ],
)
def test_a_search_that_cannot_work_is_refused(capsys, more, message):
    assert main([*SEARCH, *more]) == 2
    assert message in capsys.readouterr().err
