import csv
import json
import math

import pytest
from scipy import stats

from kamtorch import KamtorchError
from kamtorch.cli import main
from kamtorch.metrics.intervals import mean_interval
from kamtorch.sweep.results import Results, read_rows


def store(folder, scores, *, name="a", method="v1", k=10, label="cough"):
    job = {"id": name, "method": method, "overrides": {"method.kernel.k": str(k)}, "mixtures": 3}
    results = Results(folder, job, {"method": {"kernel": {"k": k}}})
    texts = {"method": method, "label": label}
    results.add({**texts, "mixture": x, "recording": x, "nsdr": scores[x]} for x in scores)


@pytest.mark.parametrize("count", [2, 3, 12, 500])
def test_the_interval_of_independent_values_is_students(count):
    values = stats.norm.rvs(size=count, random_state=0)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    mean, margin = mean_interval(values, [str(n) for n in range(count)])
    assert (mean - margin, mean + margin) == pytest.approx(expected, rel=1e-4)


def test_repeats_of_a_recording_do_not_narrow_the_interval():
    once = mean_interval([1, 2, 6], ["a", "b", "c"])
    assert mean_interval([1, 2, 6] * 5 + [math.nan], [*"abc" * 5, "d"]) == pytest.approx(once)
    assert f"{mean_interval([1, 2], ['a', 'a']):.1f}" == "1.5"


def test_shards_merge_without_doubles_and_settings_stay_apart(tmp_path, capsys):
    store(tmp_path / "a/shard-0-of-2", {"x": 1, "z": 3})
    store(tmp_path / "a/shard-1-of-2", {"y": 2})
    store(tmp_path / "a", {"x": 1})
    store(tmp_path / "b", {"x": -5}, name="b", k=9)
    assert main(["table", str(tmp_path)]) == 0
    text = capsys.readouterr().out
    cells = [[cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines()]
    assert cells[0] == ["method", "method.kernel.k", "mixtures", "nsdr"]
    assert cells[2:] == [["v1", "9", "1 of 3", "-5.00"], ["v1", "10", "3", "2.00 ± 2.48"]]
    assert (tmp_path / "table.md").read_text(encoding="utf-8") == text
    row = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))[1]
    assert float(row["nsdr_high"]) == pytest.approx(2 + 4.3027 / math.sqrt(3), abs=1e-3)
    assert (tmp_path / "table.png").read_bytes().startswith(b"\x89PNG")


def test_jobs_that_no_setting_tells_apart_are_named(tmp_path, capsys):
    store(tmp_path / "a", {"x": 1}, name="old")
    store(tmp_path / "b", {"x": 2}, name="new")
    main(["table", str(tmp_path)])
    assert [x.split("|")[2].strip() for x in capsys.readouterr().out.splitlines()[2:]] == [
        "new",
        "old",
    ]


def test_names_stay_text_in_csv_markdown_and_the_plot(tmp_path, capsys):
    names = ["=1+1", "'quoted", "-x,\ny", "咳"]
    label = "=a|<b>$\\frac$ 咳"
    store(tmp_path / "a", dict.fromkeys(names, -1), label=label)
    assert [row["mixture"] for row in read_rows(tmp_path / "a")] == names[1:3] + names[::3]
    assert "'=1+1,-1" in (tmp_path / "a/results.csv").read_text(encoding="utf-8")
    assert main(["table", str(tmp_path), "--by", "label"]) == 0
    assert r"=a\|\<b\>\$\\frac\$" in capsys.readouterr().out
    assert f"'{label}" in (tmp_path / "table.csv").read_text(encoding="utf-8")


def test_newer_or_damaged_results_are_refused_and_kept(tmp_path):
    store(tmp_path, {"x": 1})
    (tmp_path / "results.csv").write_text("method,mixture\nv1,x\n")
    with pytest.raises(KamtorchError, match=r"results\.csv: damaged"):
        store(tmp_path, {"y": 1})
    (tmp_path / "job.json").write_text(json.dumps({"format": "kamtorch-sweep", "version": 2}))
    with pytest.raises(KamtorchError, match="format 2 is newer"):
        store(tmp_path, {"y": 1})
    assert (tmp_path / "results.csv").read_text() == "method,mixture\nv1,x\n"


def test_an_empty_folder_and_an_unknown_metric_are_one_line_errors(tmp_path, capsys):
    assert main(["table", str(tmp_path)]) == 1
    store(tmp_path, {"x": 1})
    assert main(["table", str(tmp_path), "--metrics", "pesq"]) == 2
    empty, unknown = capsys.readouterr().err.splitlines()
    assert "holds no results" in empty
    assert "unknown metric 'pesq'; give any of nsdr" in unknown


def printed(capsys):
    lines = capsys.readouterr().out.splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines[:1] + lines[2:]]


def test_a_figure_says_how_many_rows_it_rests_on(tmp_path, capsys):
    store(tmp_path / "a", {"x": 1, "y": math.nan, "z": 1})
    store(tmp_path / "b", dict.fromkeys("xyz", math.nan), name="b", k=11)
    assert main(["table", str(tmp_path)]) == 0
    cells = [row[2:] for row in printed(capsys)[1:]]
    assert cells == [["3", "1.00 ± 0.00 (2 of 3)"], ["3", "– (0 of 3)"]]
    rows = csv.DictReader((tmp_path / "table.csv").read_text().splitlines())
    assert [(row["nsdr_count"], row["expected"]) for row in rows] == [("2", "3"), ("0", "3")]


def test_an_unfinished_job_shows_as_such_for_each_class(tmp_path, capsys):
    job = {"id": "a", "method": "v1", "overrides": {}, "mixtures": 4}
    results = Results(tmp_path, job | {"mixtures_by": {"label": {"cough": 2, "door": 2}}}, {})
    results.add([{"method": "v1", "mixture": "x", "recording": "x", "label": "cough", "nsdr": 1}])
    assert main(["table", str(tmp_path), "--by", "label"]) == 0
    assert printed(capsys)[1:] == [["v1", "cough", "1 of 2", "1.00"], ["v1", "door", "0 of 2", "–"]]


def test_songs_lead_with_the_median_over_tracks(tmp_path, capsys):
    results = Results(tmp_path, {"id": "a", "method": "m", "overrides": {}, "mixtures": 4}, {})
    results.add(
        {"method": "m", "mixture": x, "recording": x, "label": "", "nsdr": 0, "sdr_v4": value}
        for x, value in zip("abcd", (1, 2, 4, 30), strict=True)
    )
    assert main(["table", str(tmp_path)]) == 0
    assert [row[2] for row in printed(capsys)] == ["sdr_v4", "3.00"]
