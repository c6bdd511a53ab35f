from kamtorch.papers.interference import experiment
from kamtorch.sweep.tables import gather


def test_the_quick_run_reports_what_its_jobs_stored_at_the_best_training_rank(tmp_path):
    experiment.main(["--quick", "-o", str(tmp_path)])
    text = (tmp_path / "tables.md").read_text(encoding="utf-8")
    rank = "method.decomposition.nmf.rank"
    trained, tested = (
        [x for x in gather(tmp_path / split) if x.job["config"]["regions"] == "everywhere"]
        for split in ("train", "test")
    )
    best = max(trained, key=lambda line: line.interval("nsdr").mean)
    assert len(trained) > 1
    assert {x.job["overrides"][rank] for x in tested} == {best.job["overrides"][rank]}
    (quiet,) = (x for x in tested if x.settings["data.snr"] == "6")
    row = next(line for line in text.splitlines() if line.startswith("| nmf") and "-6 dB" in line)
    assert f"| {quiet.interval('nsdr'):.2f} " in row
    assert (tmp_path / "interference-reduction.png").stat().st_size > 0

    # With equal settings, V3 and the baseline have the same transform and the same NMF.
    configs = {
        x.job["config"]["method"]["_target_"]: x.job["config"]["method"]
        for x in gather(tmp_path / "train")
        if x.job["overrides"][rank] == "5"
    }
    assert len(configs) == 2
    assert len({repr([x["transform"], x["decomposition"]]) for x in configs.values()}) == 1
