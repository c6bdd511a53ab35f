"""A take's files as one recording, read through its remembered blocks."""

from collections import Counter
from contextlib import ExitStack

import numpy as np
import pytest
import soundfile

import kamtorch
from kamtorch.io.audio import AudioFile, open_audio
from kamtorch.io.audio.recent import RecentBlocks
from kamtorch.pipeline import Take
from tests.takes import chord, with_bursts

RATE = 4000


@pytest.mark.parametrize("subtype", ["PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_remembered_blocks_give_what_the_file_holds(tmp_path, subtype):
    random = np.random.default_rng(0)
    soundfile.write(path := tmp_path / "a.wav", random.uniform(-1, 1, (70_001, 2)), RATE, subtype)
    exact = soundfile.read(path)[0]
    with open_audio(path) as file:
        recent = RecentBlocks(file, 20_000)
        spans = np.sort(random.integers(70_001, size=(40, 2))).tolist()
        for start, stop in [(0, 0), (0, 70_001), *spans]:
            assert np.array_equal(recent.read(start, stop), file.read(start, stop))
            assert np.array_equal(recent.frames(start, stop), exact[start:stop])


def test_channels_are_read_across_files_in_the_order_asked(tmp_path):
    audio = np.random.default_rng(0).uniform(-1, 1, (500, 5)).astype("float32")
    with ExitStack() as stack:
        files = []
        for name, part in enumerate(np.split(audio, [2, 3], 1)):
            soundfile.write(tmp_path / f"{name}.wav", part, RATE, "FLOAT")
            files.append(stack.enter_context(open_audio(tmp_path / f"{name}.wav")))
        assert np.array_equal(Take(files).read_channels((4, 1), 7, 90), audio[7:90, [4, 1]].T)


def test_each_linked_file_is_decoded_at_most_three_times(tmp_path, monkeypatch):
    spans = [(start, start + 0.3) for start in range(15, 150, 30)]
    audio = with_bursts(chord(150, RATE), RATE, *spans)
    paths = [tmp_path / f"{number}.flac" for number in range(2)]
    for path, channels in zip(paths, (2, 1), strict=True):
        soundfile.write(path, audio[:, :channels], RATE)
    decoded, frames = Counter(), AudioFile.frames

    def counted(file, start, stop, *more):
        decoded[file.path] += (stop - start) / len(audio)
        return frames(file, start, stop, *more)

    monkeypatch.setattr(AudioFile, "frames", counted)
    kamtorch.restore_file(paths[0], linked=paths[1:], regions=spans)
    assert all(1 <= round(decoded[path], 3) <= 3 for path in paths)
