import numpy as np
import pytest
from scipy.stats import ttest_rel

from kamtorch.papers.kernel_additive import experiment as kernel_additive
from kamtorch.papers.kernel_additive import figure_9, songs, toys


def row(path, label):
    lines = (line.split("|")[1:-1] for line in path.read_text(encoding="utf-8").splitlines())
    cells = next(cells for cells in lines if cells and cells[0].strip() == label)
    return [float(cell.split()[0]) for cell in cells[1:]]


def test_the_quick_kernel_additive_run_draws_every_figure(tmp_path):
    kernel_additive.main(["--quick", "-o", str(tmp_path)])
    kam, process = (row(tmp_path / "toys.md", name) for name in ("KAM", "Gaussian process"))
    assert kam[0] > process[0] and process[-1] > process[0]
    assert all(row(tmp_path / "songs.md", name)[0] < 0 for name in ("rpca", "imm"))
    assert len(list(tmp_path.glob("*.png"))) == 5


def test_stable_noise_of_unit_power_has_the_variance_that_the_process_assumes():
    noise = toys.stable_noise(2, [20_000], np.random.default_rng(0))
    assert noise.var() == pytest.approx(2, rel=0.05)


def test_a_lead_is_a_paired_t_test_on_the_songs_that_have_both_methods():
    ours, theirs = [-3.0, -9.5, -6.0, -12.0], [-4.0, -10.0, -7.5, -12.5]
    scored = [
        {"vocals": {"below_oracle": [a]}, "imm": {"below_oracle": [b]}}
        for a, b in zip(ours, theirs, strict=True)
    ]
    lead = figure_9.lead([*scored, {"imm": {"below_oracle": [0.0]}}], "vocals", "imm")
    expected = ttest_rel(ours, theirs).confidence_interval()
    assert (lead.mean - lead.margin, lead.mean + lead.margin) == pytest.approx(tuple(expected))


def test_only_the_tuned_method_is_kept_from_the_training_songs(corpus):
    tested, trained = songs.find_songs(corpus, None)
    assert set(tested.methods) - set(trained.methods) == {"vocals"}
    assert not set(tested.songs.entries) & set(trained.songs.entries)
