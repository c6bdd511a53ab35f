import numpy as np
import pytest
import soundfile
import torch

import kamtorch
from kamtorch import KamtorchError, Region
from kamtorch.cli import main
from kamtorch.io.audio.reading import read_audio
from tests.release.outputs import RATE, clip


@pytest.fixture
def take(tmp_path):
    path = tmp_path / "take.flac"
    with soundfile.SoundFile(path, "w", RATE, 2, "PCM_24") as file:
        file.title = "Nocturne"
        file.write(0.5 * clip(5, 2, [2.1]).T.numpy())
    return path


def test_a_file_is_restored_as_its_tensor_is_and_as_the_command_does(take, tmp_path):
    shares = []
    result = kamtorch.restore_file(str(take), method="evidence", progress=shares.append)
    before, after = read_audio(take)[0], read_audio(result.output.path)[0]
    assert result.output == (tmp_path / "take-restored.flac", 0, [])
    assert soundfile.SoundFile(result.output.path).title == "Nocturne"
    assert (after - kamtorch.restore(before, RATE, method="evidence")).abs().max() < 2**-23
    assert len(result.regions) == 1 and result.regions[0].start < 2.1 < result.regions[0].end
    assert result.regions == kamtorch.detect_file(take, method="evidence")
    assert shares == sorted(shares) and shares[0] < shares[-1] == 1
    assert main(["restore", str(take), "--method=evidence", f"-o{tmp_path / 'cli.flac'}"]) == 0
    assert (tmp_path / "cli.flac").read_bytes() == result.output.path.read_bytes()


def test_labels_join_the_regions_and_the_removed_sound_and_the_page_are_written(take, tmp_path):
    (tmp_path / "marks.txt").write_text("2.05\t2.45\tslam\n")
    files = {"labels": "marks.txt", "removed": "noise.wav", "report": "page.html"}
    result = kamtorch.restore_file(
        take,
        tmp_path / "out.wav",
        method="kam",
        regions=[(0.5, 0.7)],
        strength=0.5,
        **{name: tmp_path / file for name, file in files.items()},
    )
    assert result.regions == [Region(0.5, 0.7), Region(2.05, 2.45, label="slam")]
    after, removed = (read_audio(file.path)[0] for file in (result.output, result.removed))
    assert removed.any() and torch.equal(after + removed, read_audio(take)[0])
    page = result.report.read_text()
    assert "--method kam" in page and "--strength 0.5" in page


def test_no_input_is_overwritten_and_an_output_only_when_asked(take, tmp_path):
    original, output = take.read_bytes(), tmp_path / "out.flac"
    with pytest.raises(KamtorchError, match="is an input"):
        kamtorch.restore_file(take, take, overwrite=True)
    output.write_text("earlier")
    with pytest.raises(KamtorchError, match="pass overwrite=True"):
        kamtorch.restore_file(take, output)
    with pytest.raises(KamtorchError, match="outside the recording"):
        kamtorch.restore_file(take, output, method="kam", regions=[(7, 8)], overwrite=True)
    assert (take.read_bytes(), output.read_text()) == (original, "earlier")
    kamtorch.restore_file(take, output, method="nothing", overwrite=True)
    assert torch.equal(read_audio(output)[0], read_audio(take)[0])


def test_separated_files_add_up_to_the_input(take, tmp_path):
    result = kamtorch.separate_file(take, tmp_path / "stems", method="hpss", format="wav")
    assert [file.path.name for file in result.sources.values()] == [
        "harmonic.wav",
        "percussive.wav",
    ]
    stems = [soundfile.read(file.path)[0] for file in result.sources.values()]
    assert all(map(np.any, stems)) and np.array_equal(sum(stems), soundfile.read(take)[0])
    with pytest.raises(KamtorchError, match="exists"):
        kamtorch.separate_file(take, tmp_path / "stems", method="hpss", format="wav")
