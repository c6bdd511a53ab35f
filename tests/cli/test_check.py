from dataclasses import replace
from functools import partial

import pytest
import torch

from kamtorch import load
from kamtorch.cli import main
from kamtorch.cli.commands import check
from kamtorch.ops import KERNELS
from kamtorch.ops.median import median_by_gather
from kamtorch.stages import SoftMask


def rows(printed):
    cells = [line.strip("| ").split(" | ") for line in printed.splitlines() if line[:2] == "| "]
    return {name: rest for name, *rest in cells[2:]}


def test_each_kind_of_method_gets_a_row(capsys):
    assert main(["check", "--device", "cpu", "kam", "hpss", "oracle"]) == 0
    printed = capsys.readouterr().out
    assert "torch " in printed and list(rows(printed)) == ["kam", "hpss", "oracle"]
    for agreement, _, speed, peak, result in rows(printed).values():
        assert float(agreement) > 40 and float(speed) > 0 and float(peak) > 1 and result == "ok"


def test_a_method_that_differs_or_fails_is_reported_and_the_rest_still_run(capsys, monkeypatch):
    right = SoftMask.forward

    def wrong(self, mixture, estimate):
        return right(self, mixture, estimate) * (mixture.element_size() / 8)

    monkeypatch.setattr(SoftMask, "forward", wrong)
    monkeypatch.setattr("kamtorch.methods.Oracle.forward", lambda *_: 1 / 0)
    assert main(["check", "--device", "cpu", "oracle", "kam"]) == 1
    results = [row[-1] for row in rows(capsys.readouterr().out).values()]
    assert results == ["ZeroDivisionError: division by zero", "DIFFERS"]


def test_a_missing_device_is_a_wrong_call(capsys):
    assert main(["check", "--device", "cuda:99"]) == 2
    assert "cuda:99 is not available" in capsys.readouterr().err


@pytest.fixture
def small(monkeypatch):
    monkeypatch.setattr(check, "RATE", 8000)
    monkeypatch.setattr(check, "GPU_BATCH", 2)
    monkeypatch.setattr("kamtorch.sweep.loading._MOST_WORKERS", 0)


def test_a_result_that_changes_from_run_to_run_fails(small, capsys, monkeypatch):
    monkeypatch.setattr("kamtorch.methods.Oracle.forward", lambda _, x: x + 1e-6 * torch.rand(1))
    assert main(["check", "--device", "cpu", "oracle"]) == 1
    assert rows(capsys.readouterr().out)["oracle"][-1] == "VARIES between runs"


def test_the_report_is_written_and_replaces_no_file(small, capsys, tmp_path):
    call = ["check", "--device", "cpu", "oracle", "-o", str(tmp_path / "report.md")]
    assert main(call) == 0
    printed = capsys.readouterr().out
    assert main(call) == 1 and not capsys.readouterr().out
    assert (tmp_path / "report.md").read_text(encoding="utf-8") == printed


@pytest.mark.cuda  # so that it runs only with --pretend-cuda: it takes 20 s
def test_a_gpu_sweeps_and_trains_as_the_cpu_does(small, pretend, capsys, monkeypatch):
    pytest.importorskip("lightning")
    monkeypatch.setattr("kamtorch.cli.checks.jobs._SWEEPS", {"kam": "synthetic"})
    monkeypatch.setattr("kamtorch.cli.checks.jobs._TRAINED", "v3")
    assert main(["check", "--device", "cuda", "--only", "sweep", "--only", "training"]) == 0
    assert list(rows(capsys.readouterr().out))[:2] == ["sweep kam", "train v3"]
    assert {"metrics", "training"} <= {place.split("/")[0] for place in pretend.launches}


def test_without_lightning_the_report_says_so(small, capsys, monkeypatch):
    monkeypatch.setattr("kamtorch.cli.checks.jobs.find_spec", lambda _: None)
    assert main(["check", "--device", "cpu", "--only", "training"]) == 0
    assert "no check of training" in capsys.readouterr().out


def missing(*_):
    raise ImportError("triton")


@pytest.mark.parametrize(
    ("fused", "in_use", "status"),
    [
        (median_by_gather, "yes", 0),
        (lambda *x: median_by_gather(*x) + 1, "no", 1),
        (missing, "no: Triton is not installed", 0),
    ],
    ids=["right", "wrong", "missing"],
)
def test_each_kernel_gets_a_row(fused, in_use, status, small, pretend, capsys, monkeypatch):
    name = "median_of_windows"
    monkeypatch.setattr("kamtorch.ops.median._COMPILED_FROM", 0)
    monkeypatch.setattr("kamtorch.cli.checks.methods.load", partial(load, passes=1))
    for other, kernel in KERNELS.items():  # Triton cannot run on the pretend GPU
        monkeypatch.setitem(KERNELS, other, replace(kernel, fused=kernel.plain))
    monkeypatch.setitem(KERNELS, name, replace(KERNELS[name], fused=fused))
    assert main(["check", "--device", "cuda", "hpss"]) == status
    table = rows(capsys.readouterr().out)
    assert table["hpss"][-1] == "ok" and set(KERNELS) < set(table)
    assert table[name][0] == in_use and table["peak_products"][0] == "not called"
    assert (float(table[name][2] or 0) > 0) == (in_use == "yes")
