import csv
import json

import pytest
import torch
import yaml
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from torch._subclasses.fake_tensor import FakeTensorMode

import kamtorch
from kamtorch import KamtorchError
from kamtorch.building import configs
from kamtorch.datasets.batches import Batch
from kamtorch.io.stores.dictionaries import save_dictionary
from kamtorch.metrics.museval_backend import museval_bss_eval
from kamtorch.ops import readback
from kamtorch.stages import SemiSupervisedNMF
from kamtorch.sweep.estimates import Estimate, JobMethod
from kamtorch.sweep.results import read_rows
from kamtorch.sweep.runner import Run


def finish(job):
    return Run([job]).finish()[0]


def assert_same(rows, expected):
    assert rows.keys() == expected.keys()
    for name, row in rows.items():
        assert row == pytest.approx(expected[name], abs=0.01, nan_ok=True)


@pytest.fixture
def folders(tmp_path, write):
    """Overrides for four pieces of unequal length, one of them in stereo."""
    for number, (seconds, channels) in enumerate([(2, 1), (2.7, 1), (2.2, 2), (3, 1)]):
        write(tmp_path / f"music/{number}.wav", seconds, channels)
    write(tmp_path / "noises/cough/n.wav", 0.3)
    return "data=folders", *(f"data.{key}='{tmp_path / key}'" for key in ("music", "noises"))


def test_hydra_composes_every_method_as_load_reads_it():
    with initialize_config_dir(str(configs.CONF), version_base="1.3"):
        for name in configs.config_names("method"):
            composed = compose("sweep", [f"method={name}"]).method
            read = configs.read_config("method", name)
            assert OmegaConf.to_container(composed) == OmegaConf.to_container(read), name


@pytest.mark.parametrize("seconds", [3, 34], ids=["batched", "in excerpts"])
def test_a_row_holds_musevals_figures_for_what_restore_returns(job, seconds):
    run = Run([job("v3", "data.limit=1", f"data.seconds={seconds}", "data.snr=-6")])
    (row,) = run.finish()[0].rows.values()
    mixture = run.dataset[0]
    noisy = mixture.sources.sum(0)
    restored = kamtorch.restore(noisy, 8000, method="v3")
    ideal = kamtorch.load("oracle", sample_rate=8000)(mixture.sources[None])[0, 0]
    rivals = torch.stack([restored, noisy, ideal])[:, None, None]

    def judged(start, stop, count):
        cut = mixture.sources[None, ..., start:stop], rivals[:count, ..., start:stop]
        return torch.stack(museval_bss_eval(*cut)).flatten(1)

    sdr, sir, sar = judged(0, None, 3)
    on_segments = torch.stack([judged(*span, 2)[0] for span in mixture.spans]).mean(0)
    expected = {
        "nsdr": sdr[0] - sdr[1],
        "nsir": sir[0] - sir[1],
        "sar": sar[0],
        "delta_sdr": sdr[0] - sdr[2],
        "segment_nsdr": on_segments[0] - on_segments[1],
        "nsnr": 20
        * ((noisy - mixture.sources[0]).norm() / (restored - mixture.sources[0]).norm()).log10(),
    }
    assert not torch.equal(restored, noisy)
    for key, value in expected.items():
        assert row[key] == pytest.approx(float(value), abs=0.01), key
    found = kamtorch.detect(noisy, 8000, method="v3")
    spans = (mixture.spans / 8000).tolist()
    hits = [any(start < b and a < end for start, end in found) for a, b in spans]
    assert row["recall"] == pytest.approx(sum(hits) / 3)


def test_figures_depend_on_neither_batch_size_nor_shards_nor_workers(job, folders):
    settings = "v3", *folders, "data.snr=-15"
    whole = finish(job(*settings, "batch_size=4")).rows
    shards = [
        job(*settings, "batch_size=1", "shards=2", f"shard={n}", f"workers={n}") for n in (0, 1)
    ]
    first, second = (finish(shard).rows for shard in shards)
    assert (len(first), len(second)) == (2, 2)
    assert any(row["nsdr"] for row in whole.values())
    assert_same(first | second, whole)


@pytest.mark.cuda
def test_a_gpu_gives_the_rows_of_the_cpu(job):
    on_gpu, on_cpu = (finish(job("v3", f"device={x}", output=x)).rows for x in ("cuda", "cpu"))
    assert_same(on_gpu, on_cpu)


@pytest.mark.parametrize("device", ["meta", "cuda"])
def test_a_batch_and_its_figures_stay_on_the_device(job, monkeypatch, device):
    if device == "cuda" and not torch.backends.cuda.is_built():
        pytest.skip("needs torch's CUDA build")
    run = Run([job("oracle", "data=synthetic-songs")])
    mixtures = [run.dataset[0], run.dataset[1]]
    monkeypatch.setattr(readback, "largest", lambda counts: 4000)
    with FakeTensorMode(allow_non_fake_inputs=True):
        batch = Batch.of(mixtures, torch.device(device))
        estimate = Estimate(batch.sources * batch.disturbed[:, None, None])
        run.scorer.oracle.to(device)
        figures, by_segment = run.scorer.figures(batch, [estimate])
    assert {(x.device.type, x.shape) for x in figures.values()} == {(device, (1, 2, 2))}
    assert {(x.device.type, x.shape) for x in by_segment.values()} == {(device, (1, 2, 1, 2))}


def test_jobs_that_run_together_share_the_nmf_and_score_as_they_do_alone(job, monkeypatch):
    alone = finish(job("v3", "data.limit=2", "regions=given", output="alone")).rows
    calls, forward = [], SemiSupervisedNMF.forward
    monkeypatch.setattr(SemiSupervisedNMF, "forward", lambda *x: calls.append(1) or forward(*x))
    jobs = [
        job("v2", "data.limit=2"),
        job("v2", "data.limit=2", "method.decomposition.nmf.rank=3", "regions=everywhere"),
        job("v3", "data.limit=2", "regions=given"),
    ]
    assert_same(Run(jobs).finish()[-1].rows, alone)
    assert len(calls) == 2
    with pytest.raises(KamtorchError, match="may differ only in"):
        Run([jobs[0], job("v2")])


@pytest.mark.parametrize(
    "error",
    [
        torch.OutOfMemoryError("CUDA"),
        RuntimeError("can't allocate memory"),
        RuntimeError("cuFFT error: CUFFT_INTERNAL_ERROR"),
        MemoryError(),
    ],
)
def test_out_of_memory_halves_the_batch_for_good(job, monkeypatch, error):
    sizes, call = [], JobMethod.__call__

    def cramped(self, batch, analyses):
        sizes.append(len(batch.entries))
        if sizes[-1] > 1:
            raise error
        return call(self, batch, analyses)

    monkeypatch.setattr(JobMethod, "__call__", cramped)
    results = finish(job("nothing", "data.limit=5", "batch_size=4", "data.events=1"))
    assert sizes == [4, 2, 1, 1, 1, 1, 1]
    assert len(results.rows) == 5


def test_a_bad_file_is_recorded_skipped_and_tried_again(job, folders, tmp_path, write):
    (tmp_path / "music/2.wav").write_text("not audio")
    results = finish(job("nothing", *folders))
    (failure,) = csv.DictReader((results.folder / "failures.csv").read_text().splitlines())
    assert failure["mixture"] == "2.wav+cough"
    assert str(tmp_path / "music/2.wav") in failure["error"]
    assert len(results.rows) == 3
    write(tmp_path / "music/2.wav")
    again = finish(job("nothing", *folders))
    assert (again.folder, len(again.rows)) == (results.folder, 4)
    assert not (again.folder / "failures.csv").exists()


def test_a_method_that_fails_on_one_item_spares_its_batch_mates(job, monkeypatch):
    call = JobMethod.__call__

    def spoiled(self, batch, analyses):
        estimate = call(self, batch, analyses)
        estimate.sources[[entry.recording == "tune-001" for entry in batch.entries]] = torch.nan
        return estimate

    monkeypatch.setattr(JobMethod, "__call__", spoiled)
    results = finish(job("nothing", "data.events=1"))
    assert results.failures == {
        "tune-001+burst": "the method 'nothing' gave NaN or infinite samples"
    }
    assert len(results.rows) == 3


def test_whatever_changes_the_figures_changes_the_folder(job, folders, tmp_path, write):
    def folder(*overrides):
        return Run([job("v1", *folders, *overrides)]).opened[0][1].folder

    first = folder()
    assert folder("batch_size=2", "device=cpu") == first
    changed = [folder("seed=1"), folder("method.kernel.k=3"), folder("data.snr=1")]
    for _ in range(2):  # the same file, with other templates
        learned = kamtorch.learn([(torch.randn(1, 4000), 8000)], **{"nmf.rank": 2})
        save_dictionary(learned, tmp_path / "own.npz")
        changed.append(folder(f"interference='{tmp_path / 'own.npz'}'"))
    write(tmp_path / "noises/cough/new.wav", 0.3)
    assert len({first, *changed, folder()}) == 7


def test_a_job_stores_its_resolved_config_seed_and_versions(job):
    folder = finish(job("v1", "data.limit=1", "seed=7", "method.kernel.k=${seed}")).folder
    config = yaml.safe_load((folder / "config.yaml").read_text())
    stored = json.loads((folder / "job.json").read_text())
    assert (config["data"]["seed"], stored["seed"], stored["version"]) == (7, 7, 1)
    assert stored["versions"]["kamtorch"] == kamtorch.__version__
    model = kamtorch.load(config["method"], sample_rate=8000, interference="door")
    assert (model.kernel.k, config["method"]["transform"]["sample_rate"]) == (7, 8000)


def test_separators_and_both_baselines_are_scored_on_every_source(job):
    songs = "data=synthetic-songs", "data.limit=1", "data.seconds=8"
    run = Run([job(method, *songs) for method in ("nothing", "repet", "oracle")])
    nothing, repet, oracle = (results.rows["song-000"] for results in run.finish())
    voice, backing = run.dataset[0].sources
    estimate = kamtorch.separate(voice + backing, 8000, method="repet")["accompaniment"]
    expected = 20 * (backing.norm() / (estimate - backing).norm()).log10()
    assert repet["accompaniment_snr"] == pytest.approx(float(expected), abs=0.01)
    assert (nothing["nsdr"], oracle["delta_sdr"]) == pytest.approx((0, 0), abs=1e-6)
    assert oracle["nsdr"] > repet["nsdr"] > 0
    assert "recall" not in repet


def test_silent_segments_are_left_out_and_counted(job):
    # The voice sings for 0.49 s in every 0.7 s, so one of these five segments holds none of it.
    songs = "data=synthetic-songs", "data.limit=1", "data.seconds=1", "data.segment=0.17"
    (row,) = finish(job("oracle", *songs)).rows.values()
    assert (row["segments"], row["silent_segments"]) == (4, 1)
    assert row["segment_nsdr"] > 0


def test_museval_is_a_back_end_with_the_same_rows(job):
    ours, theirs = (
        finish(job("oracle", "data.limit=1", "data.events=1", f"backend={name}")).rows
        for name in ("torch", "museval")
    )
    assert_same(ours, theirs)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["repet"], "separates accompaniment and vocals, but the data holds music"),
        (["v1", "data=synthetic-songs"], "the data holds songs"),
        (["v1", "shard=2", "shards=2"], "shards is only 2"),
        (["v1", "method.kernel.k=0"], "k is 0"),
        (["v1", "data=corpus"], r"data\.root is not set"),
    ],
)
def test_a_wrong_setting_is_refused_before_anything_is_written(job, tmp_path, overrides, message):
    with pytest.raises(KamtorchError, match=message):
        Run([job(*overrides)])
    assert not any(tmp_path.iterdir())


def test_each_segment_is_stored_with_musevals_figures_against_the_oracle(job):
    run = Run([job("nothing", "data=synthetic-songs", "data.limit=1", "data.segment=1.4")])
    (results,) = run.finish()
    first, second = read_rows(results.folder, "segments.csv")
    assert [(x["start"], x["end"]) for x in (first, second)] == [(0, 1.4), (1.4, 2.8)]
    sources = run.dataset[0].sources[None]
    ideal = kamtorch.load("oracle", sample_rate=8000)(sources)
    rivals = torch.stack([sources.sum(1, keepdim=True).expand_as(ideal), ideal])
    plain, best = museval_bss_eval(sources[..., 11200:22400], rivals[..., 11200:22400]).sdr[:, 0]
    stored = [second[key] for key in ("sdr", "delta_sdr", "accompaniment_delta_sdr")]
    assert stored == pytest.approx([float(plain[0]), *(plain - best).tolist()], abs=0.01)
    mean = (first["delta_sdr"] + second["delta_sdr"]) / 2
    assert results.rows["song-000"]["segment_delta_sdr"] == pytest.approx(mean, abs=1e-3)
