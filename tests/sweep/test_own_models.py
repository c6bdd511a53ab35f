"""Anybody's model, and another tool's files, in a sweep."""

import shutil
import sys
from pathlib import Path

import pytest
import soundfile
import torch

from kamtorch import KamtorchError, load_results
from kamtorch.cli import main
from kamtorch.sweep.stems import stems_of_sources, summed

SMALL = ["data.sample_rate=8000", "data.seconds=2", "data.limit=2"]
SONGS = ["sweep", "data=synthetic-songs", *SMALL]
MODELS = """
import torch
from kamtorch import Separator
from kamtorch.stages import STFT

def scaled(audio, gain):
    return gain * audio

class Quarters(torch.nn.Module):
    sources, sample_rate = ["drums", "vocals", "bass", "other"], 16000

    def __init__(self):
        super().__init__()
        self.unused = torch.nn.Linear(3, 3)

    def forward(self, audio):
        assert audio.shape[-1] == 32000
        return torch.stack([audio / 4] * 4, 1)

class Fixed(Separator):
    def __init__(self):
        super().__init__(transform=STFT(sample_rate=16000), names=("vocals", "accompaniment"))
"""


@pytest.fixture(autouse=True)
def models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "own_models", raising=False)
    Path("own_models.py").write_text(MODELS)
    for name, more in {"scaled": "gain: 1", "Quarters": "", "Fixed": ""}.items():
        Path(f"{name}.yaml").write_text(f"_target_: own_models.{name}\n{more}")


def test_a_function_is_swept_and_its_regions_are_where_it_changes_the_audio():
    assert main(["sweep", "-m", "method=scaled.yaml", "method.gain=1,0", *SMALL]) == 0
    rows = load_results("runs").set_index("method.gain")
    assert rows.loc[1, ["nsnr", "recall"]].values.tolist() == [[0, 0]] * 2
    assert rows.loc[0, ["snr", "recall"]].values.tolist() == [[0, 1]] * 2


def test_stems_are_summed_into_the_sources_and_a_random_model_resumes():
    from kamtorch.datasets.synthetic import synthetic_songs

    assert main([*SONGS, "method=Quarters.yaml"]) == main([*SONGS, "method=Quarters.yaml"]) == 0
    assert main([*SONGS, "method=Quarters.yaml", "stems={vocals:[vocals,bass]}", "output=two"]) == 0
    voice, band = synthetic_songs(seconds=2, sample_rate=8000)[0].sources
    for folder, share in (("runs", 0.75), ("two", 0.5)):
        first, _ = load_results(folder)["accompaniment_snr"]
        error = share * (voice + band) - band
        assert first == pytest.approx(float(20 * (band.norm() / error.norm()).log10()), abs=0.05)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["method=Fixed.yaml"], "built for 16000 Hz, but the audio is at 8000 Hz"),
        (["method=Quarters.yaml", "stems={vocals:[voice]}"], "separates drums and vocals and"),
        (["method=Quarters.yaml", "stems={singer:[vocals]}"], "some of vocals, accompaniment"),
    ],
)
def test_a_wrong_rate_or_name_is_refused_before_the_work(capsys, settings, message):
    assert main([*SONGS, *settings]) == 2
    assert message in capsys.readouterr().err and not list(Path().rglob("job.json"))


def test_a_source_without_a_stem_is_the_rest_of_the_mixture():
    chosen = stems_of_sources("m", ["vocals"], ["vocals", "accompaniment"], None)
    assert summed({"vocals": torch.ones(1)}, chosen, torch.tensor([5.0]))["accompaniment"] == 4
    with pytest.raises(KamtorchError, match="separates voice and band"):
        stems_of_sources("m", ["voice", "band"], ["vocals", "accompaniment"], None)


def test_another_tools_stems_are_scored_as_a_models_are():
    assert main([*SONGS, "method=Quarters.yaml", "export=mixtures"]) == 0
    for path in Path("mixtures").iterdir():
        audio, rate = soundfile.read(path)
        (folder := Path("tool/model", path.stem)).mkdir(parents=True)
        for stem in ("drums", "vocals", "bass", "other"):
            soundfile.write(folder / f"{stem}.wav", audio / 4, rate, "FLOAT")
    assert main([*SONGS, "method=tool/"]) == 0
    model, tool = (rows["sdr_v4"].tolist() for _, rows in load_results("runs").groupby("method"))
    assert tool == pytest.approx(model, abs=0.05)


@pytest.mark.parametrize("ending", ["", "_clean"])
def test_outputs_are_matched_by_their_whole_names(write, capsys, ending):
    for name in ("music/a", "music/b", "noises/door/n", "noises/door_slam/n"):
        write(Path(f"{name}.wav"), 0.2 if "noises" in name else 1)
    data = ["sweep", "data=folders", "data.music=music", "data.noises=noises", SMALL[0]]
    assert main([*data, "method=nothing", "export=mixtures", "output=first"]) == 0
    Path("tool").mkdir()
    for path in Path("mixtures").iterdir():
        shutil.copy(path, f"tool/{path.stem}{ending}.wav")
    assert main([*data, "method=tool/"]) == 0
    assert load_results("runs")["nsnr"].tolist() == [0] * 4
    Path(f"tool/b.wav+door{ending}.wav").unlink()
    assert main([*data, "method=tool/", "data.labels=door"]) == 1
    assert "has no file named b.wav+door" in capsys.readouterr().err
