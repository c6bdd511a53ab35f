import math

import numpy as np
import pytest
import torch

from kamtorch.papers.kernel_additive import experiment as kernel_additive
from kamtorch.papers.kernel_additive import toys
from kamtorch.papers.post_smoothing import experiment as post_smoothing
from kamtorch.papers.post_smoothing.levels import active_level
from kamtorch.papers.post_smoothing.published import PAPER


def row(path, label):
    lines = (line.split("|")[1:-1] for line in path.read_text(encoding="utf-8").splitlines())
    cells = next(cells for cells in lines if cells and cells[0].strip() == label)
    return [float(cell.split()[0]) for cell in cells[1:]]


def test_the_quick_post_smoothing_run_fills_every_table(tmp_path):
    post_smoothing.main(["--quick", "-o", str(tmp_path)])
    for variant in PAPER:
        figures = row(tmp_path / "tables.md", str(variant))
        assert len(figures) == 6 and figures[-1] > figures[0]
    assert (tmp_path / "post-smoothing.png").stat().st_size > 0


def test_the_claims_are_read_from_the_right_columns():
    margins = post_smoothing.margins(PAPER)
    assert margins["Smoothing the mask helps"][1] == pytest.approx(10.86 - 10.37)
    assert margins["Smoothing along frequency hurts"][1] == pytest.approx(10.72 - 10.47)
    assert margins["Smoothed gains need the mask"][1] == pytest.approx(10.95 - 9.11)


def test_the_active_level_leaves_out_long_pauses_but_not_short_ones():
    time = torch.arange(20 * 8000) / 8000
    tone, level = 0.1 * torch.sin(2 * math.pi * 500 * time), 10 * math.log10(0.005)
    assert active_level(tone, 8000) == pytest.approx(level, abs=0.02)
    assert active_level(tone * (time < 10), 8000) == pytest.approx(level, abs=0.15)
    assert active_level(tone * (time % 0.2 < 0.1), 8000) == pytest.approx(level - 3, abs=0.05)
    assert active_level(tone * 0, 8000) == -math.inf


def test_the_quick_kernel_additive_run_draws_every_figure(tmp_path):
    kernel_additive.main(["--quick", "-o", str(tmp_path)])
    kam, process = (row(tmp_path / "toys.md", name) for name in ("KAM", "Gaussian process"))
    assert kam[0] > process[0] and process[-1] > process[0]
    assert all(row(tmp_path / "songs.md", name)[0] < 0 for name in ("rpca", "imm"))
    assert len(list(tmp_path.glob("*.png"))) == 5


def test_stable_noise_of_unit_power_has_the_variance_that_the_process_assumes():
    noise = toys.stable_noise(2, [20_000], np.random.default_rng(0))
    assert noise.var() == pytest.approx(2, rel=0.05)
