from kamtorch.papers.interference import experiment as interference
from kamtorch.sweep.tables import gather


def test_the_quick_run_reports_what_its_jobs_stored_at_the_best_training_rank(tmp_path):
    interference.main(["--quick", "-o", str(tmp_path)])
    text = (tmp_path / "tables.md").read_text(encoding="utf-8")
    rank = "method.decomposition.nmf.rank"
    best = max(gather(tmp_path / "train"), key=lambda line: line.interval("nsdr").mean)
    tested = [x for x in gather(tmp_path / "test") if x.settings["regions"] == "detected"]
    assert {x.settings[rank] for x in tested if x.settings["method"] == "nmf"} == {
        best.settings[rank]
    }
    (quiet,) = (x for x in tested if (x.settings["method"], x.settings["data.snr"]) == ("v3", "6"))
    row = next(line for line in text.splitlines() if line.startswith("| v3") and "-6 dB" in line)
    assert f"| {quiet.interval('nsdr'):.2f} " in row
    assert (tmp_path / "interference-reduction.png").stat().st_size > 0
