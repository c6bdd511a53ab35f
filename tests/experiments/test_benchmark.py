import sys

import pytest
import torch

from experiments.benchmark import core
from experiments.benchmark.__main__ import all_cases, main
from experiments.benchmark.case import Setting
from experiments.benchmark.measure import best_time, best_times, peak_bytes
from kamtorch.ops.nmf import kl_divergence

CPU = torch.device("cpu")


def test_the_quick_run_prints_a_full_row(capsys):
    assert main(["--quick", "dist*", "--batch-size", "2"]) == 0
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("|")]
    heads, _, cells = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    row = dict(zip(heads, cells, strict=True))
    assert row["Case"] == "distances"
    assert all(row[head] for head in ("Speed-up", "Growth", "Share", "Batch of 2"))


@pytest.mark.parametrize("name", all_cases())
def test_every_case_runs_on_a_batch(name):
    with torch.no_grad():
        assert all_cases()[name](Setting(CPU, batch=2, scale=0.04)).ours() is not None


@pytest.mark.parametrize("arguments", [["nonesuch"], ["--device", "tpu"], ["--batch-size", "0"]])
def test_a_wrong_call_is_refused(arguments):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)


def test_the_nmfs_peer_reaches_the_same_divergence():
    pytest.importorskip("sklearn")
    problem = core.nmf_problem(Setting(CPU, scale=0.07))
    fits = core.fit_by_kamtorch(*problem), core.fit_by_scikit_learn(*problem)
    ours, theirs = (float(kl_divergence(problem[0], h @ w)) for h, w in fits)
    assert ours == pytest.approx(theirs, rel=1e-3)


def test_the_clock_waits_for_the_gpu_on_both_sides(monkeypatch):
    events = []
    monkeypatch.setattr(torch.cuda, "synchronize", lambda device: events.append("wait"))
    best_time(lambda: events.append("work"), torch.device("cuda"), 0)
    assert events == ["wait", "work", "wait"]


def test_compared_works_take_turns():
    runs = []
    assert len(best_times([lambda: runs.append("a"), lambda: runs.append("b")], CPU, 0)) == 2
    assert "".join(runs) == "ababab"


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's high-water mark")
def test_the_peak_counts_memory_that_was_freed_again():
    assert peak_bytes(lambda: torch.ones(2**24).sum(), CPU) == pytest.approx(2**26, rel=0.2)
