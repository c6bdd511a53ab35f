"""Training methods end to end, and using their weights."""

import csv

import pytest
import soundfile
import torch

import kamtorch
from kamtorch.cli import main
from kamtorch.datasets import collate, load_data
from kamtorch.io.stores.weights import load_weights
from kamtorch.metrics.losses import PerceptualDistance, SDRLoss
from kamtorch.training.excerpts import Excerpts
from tests.training.running import TINY, refusal, train

RATE = 8000
SYNTHETIC = {"_target_": "kamtorch.datasets.synthetic.synthetic", "sample_rate": RATE, "seed": 0}


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    """V3's weights, learned at another rate than the tests use, in a folder with an odd name."""
    output = tmp_path_factory.mktemp("v3") / "my [weights]"
    parts = "learn=[kernel,decomposition.dictionary,mask]"
    return train(
        output, "method=v3", parts, *TINY, "steps=2", "keep=last", "warm_up=1", "rate=0.01"
    )


def test_the_weights_hold_what_was_learned_under_its_own_name(learned):
    weights, model = load_weights(learned), kamtorch.load("v3", sample_rate=RATE, weights=learned)
    assert set(weights) == {
        *(f"kernel.{name}" for name in ("smoothing", "exponent", "weighting")),
        *(f"decomposition.dictionary.{name}" for name in ("templates", "frequencies")),
        "mask.exponent",
    }
    assert model.kernel.smoothing == float(weights["kernel.smoothing"]) != pytest.approx(10, 1e-3)
    templates = model.decomposition.dictionary.templates
    assert templates.equal(weights["decomposition.dictionary.templates"]) and templates.min() >= 0
    assert list(model.parameters()) == []


def test_the_function_the_command_and_the_methods_file_give_one_result(learned, tmp_path):
    audio = load_data(SYNTHETIC | {"seconds": 2, "events": 1})[0].sources.sum(0)
    restored = kamtorch.restore(audio, RATE, method="v3", weights=learned)
    assert not restored.allclose(kamtorch.restore(audio, RATE, method="v3"), atol=1e-3)
    assert restored.equal(kamtorch.restore(audio, RATE, method=learned.with_name("method.yaml")))
    soundfile.write(tmp_path / "in.wav", audio.T, RATE, "FLOAT")
    files = [str(tmp_path / "in.wav"), "-o", str(tmp_path / "out.wav")]
    assert main(["restore", *files, "--method", "v3", "--weights", str(learned)]) == 0
    written = soundfile.read(tmp_path / "out.wav", dtype="float32")[0]
    torch.testing.assert_close(torch.from_numpy(written), restored[0], atol=1e-5, rtol=0)
    kamtorch.restore_file(files[0], tmp_path / "again.wav", method="v3", weights=learned)
    assert (soundfile.read(tmp_path / "again.wav", dtype="float32")[0] == written).all()


def test_a_sweep_takes_the_weights_or_the_methods_file(learned, tmp_path):
    def score(name, *method):
        small = [*TINY, "data.limit=1", "regions=given", f"output={tmp_path / name}"]
        assert main(["sweep", *method, *small]) == 0
        (results,) = (tmp_path / name).rglob("results.csv")
        return next(csv.DictReader(results.read_text().splitlines()))["snr"]

    by_file = score("file", f"method={learned.with_name('method.yaml')}")
    assert (
        by_file == score("weights", "method=v3", f"weights={learned}") != score("v3", "method=v3")
    )


def test_weights_that_do_not_fit_are_refused(learned):
    with pytest.raises(kamtorch.KamtorchError, match=r"weights\.npz: does not fit this method"):
        kamtorch.load("hpss", sample_rate=RATE, weights=learned)
    with pytest.raises(kamtorch.KamtorchError, match="hold their own dictionary"):
        kamtorch.load("v3", sample_rate=RATE, weights=learned, interference="cough")
    with pytest.raises(kamtorch.KamtorchError, match="ready module"):
        kamtorch.restore(torch.ones(RATE), RATE, method=torch.nn.Identity(), weights=learned)


def test_a_run_from_earlier_weights_keeps_them(learned, tmp_path):
    more = "learn=mask", "steps=1", "keep=last", "loss=perceptual", f"weights={learned}"
    before, after = map(load_weights, (learned, train(tmp_path, "method=v3", *TINY, *more)))
    assert [name for name in before if not before[name].equal(after[name])] == ["mask.exponent"]


def test_each_class_of_noise_learns_the_dictionary_of_its_keyword(tmp_path, write):
    for name in ("music/a", "noises/train/cough/a", "noises/train/Door/a", "noises/test/a"):
        write(tmp_path / f"{name}.wav", 2 if "music" in name else 0.2)
    data = [f"data.{name}={tmp_path / name}" for name in ("music", "noises")]
    data += ["data=folders", "data.sample_rate=4000", "data.events=1", "validation.share=0"]
    weights = train(tmp_path, "method=v3", "learn=decomposition.dictionary", *data, "steps=1")

    def templates(keyword, **more):
        model = kamtorch.load("v3", sample_rate=RATE, interference=keyword, **more)
        return model.decomposition.dictionary.templates

    for keyword in ("cough", "door", "chair", None):
        learned, shipped = templates(keyword, weights=weights), templates(keyword)
        assert learned.allclose(shipped, rtol=1e-3) == (keyword == "chair")
        assert learned.allclose(shipped, rtol=0.01, atol=1e-6)
    with pytest.raises(kamtorch.KamtorchError, match="has no dictionary"):
        kamtorch.load("hpss", sample_rate=RATE, weights=weights)


def test_a_learned_weighting_helps_on_unseen_clips(tmp_path):
    data = {"sample_rate": RATE, "seconds": 4, "events": 2, "count": 24}
    settings = "method=v1", "method.kernel.k=8", "learn=kernel.weighting", "validation.share=0"
    settings += "steps=8", "rate=0.007", "warm_up=1", "batch_size=3"
    train(tmp_path, *settings, *(f"data.{key}={value}" for key, value in data.items()))
    unseen = load_data(SYNTHETIC | data | {"split": "test", "count": 16})
    batch = collate([unseen[index] for index in range(16)])

    def loss(method):
        restored = kamtorch.load(method, sample_rate=RATE, kernel={"k": 8})(
            batch.audio, batch.disturbed
        )
        return SDRLoss()(restored[:, None], batch.sources[:, :1], batch.lengths).mean()

    assert loss(tmp_path / "method.yaml") < loss("v1") - 0.2


def test_only_what_a_gradient_reaches_is_learned(tmp_path, capsys):
    weights = load_weights(train(tmp_path, "method=v1", *TINY, "steps=1"))
    assert set(weights) == {"kernel.exponent", "kernel.weighting", "mask.exponent"}
    said = refusal(capsys, tmp_path, "method=v1", *TINY, "learn=[mask,decomposition]")
    assert "decomposition has no effect" in said


@pytest.mark.parametrize("name", ["default", "v3"])
def test_a_batch_in_which_nothing_is_detected_does_not_stop_a_run(tmp_path, name):
    quiet = "regions=detected", "data.snr=60", "method.detector.hmm.threshold=90"
    assert train(
        tmp_path, f"method={name}", *TINY, *quiet, "steps=1", "validation.share=0"
    ).exists()


def test_separators_learn_from_songs(tmp_path):
    songs = ["data=synthetic-songs", *TINY[:3], "steps=3", "keep=last", "warm_up=1"]
    (tmp_path / "own.yaml").write_text("_target_: tests.training.own.Gains\n")
    weights = train(tmp_path / "own", f"method={tmp_path / 'own.yaml'}", *songs)
    model = kamtorch.load(tmp_path / "own.yaml", sample_rate=RATE, weights=weights)
    assert (model.gains > 0).all() and model.norm.num_batches_tracked == 3
    weights = train(tmp_path / "kam", "method=repet-sim", *songs, "steps=1", "batch_size=1")
    audio = torch.randn(RATE)
    plain, trained = (
        kamtorch.separate(audio, RATE, method="repet-sim", weights=x) for x in (None, weights)
    )
    assert not plain["vocals"].allclose(trained["vocals"], atol=1e-5)


def test_the_test_split_is_trained_on_only_when_asked_and_with_a_warning(tmp_path, capsys):
    for name, more in {"train": [], "test": ["data.split=test"]}.items():
        train(tmp_path / name, "method=v1", "learn=mask", *TINY, "steps=1", *more)
        assert f"split: {name}" in (tmp_path / name / "logs/version_0/hparams.yaml").read_text()
        assert ("warning: training on the test split" in capsys.readouterr().err) == bool(more)


def test_excerpts_hold_a_noise_and_never_a_held_back_recording():
    held = {"share": 0.25, "data": None, "excerpt": None}
    config = {"data": SYNTHETIC | {"count": 8, "seconds": 4}, "seed": 0, "validation": held}
    excerpts = Excerpts(config | {"batch_size": 6, "streams": 1, "excerpt": 1})
    unseen = {excerpts.validation(x).entries[0].recording for x in range(excerpts.validation_size)}
    first, second = (excerpts.training(step, 0, False) for step in range(2))
    for batch in (first, second):
        assert len({entry.recording for entry in batch.entries} | unseen) == 8
        noise = batch.sources[:, 1, 0]
        assert noise.shape == (6, RATE) and noise.any(1).all() and not noise[~batch.disturbed].any()
    assert len(unseen) == 2 and first.entries != second.entries


def test_the_sdr_loss_is_the_negative_ratio_and_finite_on_silence():
    sources = torch.randn(2, 2, 1, 100)
    assert SDRLoss()(0.9 * sources, sources, None).tolist() == pytest.approx([-20, -20], abs=0.01)
    silence = torch.zeros(1, 2, 1, 100, requires_grad=True)
    assert not torch.autograd.grad(SDRLoss()(silence, silence.detach(), None), silence)[0].any()


def test_the_perceptual_loss_ignores_level_and_padding_and_minds_a_hole():
    music, loss = torch.randn(1, 1, 2, RATE), PerceptualDistance(sample_rate=RATE, waveform=0)
    holed = music.clone()
    holed[..., 2000:4000] *= 0.1
    alone = loss(holed, music, torch.tensor([RATE]))
    padded = (torch.nn.functional.pad(100 * x, (0, 999)) for x in (holed, music))
    torch.testing.assert_close(loss(*padded, torch.tensor([RATE])), alone, rtol=1e-3, atol=0)
    # The floor under a flat patch's variance leaves at most 1.6 * 1e-4 / 0.4.
    assert alone > 0.05 and loss(music, music, torch.tensor([RATE])) <= 4e-4
