"""From stored rows to a paper's table."""

import csv
import math

import numpy as np
import pytest
from scipy import stats

from kamtorch import load_results
from kamtorch.cli import main
from kamtorch.metrics.intervals import holm, p_value
from kamtorch.sweep.results import Results
from kamtorch.sweep.tables import gather

BASE = np.array([0.0, 10, 20, 30])


@pytest.fixture
def store(tmp_path):
    def store(method, scores, seed=0, snr=0, k=None, code="same", audio="same"):
        overrides = {"seed": seed, "data.snr": snr} | ({"method.k": k} if k else {})
        name = f"job-{len(list(tmp_path.iterdir()))}"
        job = {"id": name, "method": method, "mixtures": 4, "code": code}
        job["overrides"] = {key: str(value) for key, value in overrides.items()}
        config = {"seed": seed, "data": {"seed": seed, "snr": snr}, "method": {"k": k} if k else {}}
        results = Results(tmp_path / name, job, config, audio=dict.fromkeys("abcd", audio))
        rows = [{"method": method, "mixture": x, "recording": x, "label": ""} for x in "abcd"]
        results.add(
            [row | {"nsdr": x} for row, x in zip(rows, scores, strict=False)],
            [row | {"start": 1} for row in rows * 2],
        )

    return store


def table(folder, *options):
    assert main(["table", str(folder), *options]) == 0
    return list(csv.DictReader((folder / "table.csv").read_text().splitlines()))


def test_differences_are_paired_by_mixture_and_seed_and_corrected_by_holm(store, tmp_path):
    gains = {"a": np.array([[1, 1.2, 0.9, 1.1], [1.2, 1, 0.7, 1.3]]), "b": np.eye(2, 4)}
    for seed in (0, 1):
        store("base", BASE + 50 * seed, seed)
        for method, gain in gains.items():
            store(method, BASE + 50 * seed + gain[seed], seed)
    a, b, base = table(tmp_path, "--against", "base")
    for row, gain, factor in ((a, gains["a"], 2), (b, gains["b"], 1)):
        expected = stats.ttest_1samp(gain.mean(0), 0)
        ends = [float(row[f"nsdr_diff_{end}"]) for end in ("low", "high")]
        assert ends == pytest.approx(expected.confidence_interval(), abs=1e-3)
        assert float(row["nsdr_p_holm"]) == pytest.approx(factor * expected.pvalue, rel=1e-3)
    assert (a["mixtures"], a["nsdr_pairs"], base["nsdr_diff"]) == ("8", "8", "nan")
    first, second = (tmp_path / "table.tex").read_text().splitlines()[6:8]
    assert first == r"a & 8 & $41.05 \pm 20.54$ & $1.05 \pm 0.28^*$ \\"
    assert "*" not in second
    assert len(table(tmp_path, "--by", "seed")) == 6


def test_holm_and_p_on_hand_worked_cases():
    assert holm([0.03, math.nan, 0.011, 0.02, 0.9]) == pytest.approx(
        [0.06, math.nan, 0.044, 0.06, 0.9], nan_ok=True
    )
    assert (p_value([0, 0], ["a", "b"]), p_value([1, 1], ["a", "b"])) == (1, 0)
    assert math.isnan(p_value([1, 2], ["a", "a"]))


def test_a_line_meets_only_the_baseline_of_its_own_mixtures(store, tmp_path, capsys):
    for snr in (0, 6):
        store("base", BASE + snr, snr=snr)
    store("new", BASE[:3] + 7, snr=6)
    store("new", BASE, snr=12)
    store("other audio", BASE, audio="edited")
    rows = table(tmp_path, "--against", "base")
    assert [row["nsdr_diff"] for row in rows] == ["nan", "nan", "1", "nan", "nan"]


def test_one_of_several_baselines_must_be_named(store, tmp_path, capsys):
    store("base", BASE, k=1)
    store("base", BASE + 2, k=2)
    store("new", BASE + 5)
    assert main(["table", str(tmp_path), "--against", "base"]) == 2
    assert main(["table", str(tmp_path), "--against", "v9"]) == 2
    several, unknown = capsys.readouterr().err.splitlines()
    assert "--against 'base k=1'" in several and "base k=1; base k=2; new" in unknown
    assert [x["nsdr_diff"] for x in table(tmp_path, "--against", "base k=2")] == ["-2", "nan", "3"]


def test_seeds_of_different_code_are_not_pooled(store, tmp_path):
    store("m", BASE, 0)
    store("m", BASE, 1, code="edited")
    assert [len(line.rows) for line in gather(tmp_path)] == [4, 4]


def test_names_stay_text_in_latex(store, tmp_path):
    store(r"[a_b]\input{x}%&~", BASE)
    table(tmp_path)
    expected = r"{[}a\_b]\textbackslash{}input\{x\}\%\&\textasciitilde{} & 4 &"
    assert expected in (tmp_path / "table.tex").read_text()


def test_the_frame_has_each_row_with_its_settings_as_numbers(store, tmp_path):
    store("m", BASE, seed=3, snr=-6, k=10)
    store("n", BASE[:1])
    frame = load_results(tmp_path)
    settings = ["method", "data.snr", "method.k", "seed", "job"]
    assert list(frame) == [*settings, "mixture", "recording", "label", "nsdr"]
    assert frame.iloc[1].tolist() == ["m", -6, 10, 3, "job-0", "b", "b", "", 10]
    assert frame["method.k"].isna().tolist() == [False] * 4 + [True]
    assert len(load_results(tmp_path, "segments")) == 10
