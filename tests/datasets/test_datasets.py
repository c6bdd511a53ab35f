import shutil

import numpy as np
import pytest
import soundfile
import torch
import yaml

from kamtorch import KamtorchError
from kamtorch.building import configs
from kamtorch.datasets import layouts as datasets
from kamtorch.datasets.synthetic import synthetic

RATE = {"sample_rate": 8000}


def decibels(music, noise):
    return float(10 * (music.square().sum() / noise.square().sum()).log10())


def test_each_event_has_the_snr_on_its_span_and_nothing_lies_between():
    mixture = synthetic(seconds=4, snr=6, **RATE)[0]
    music, noise = mixture.sources.clone()
    assert len(mixture.spans) == 3
    for start, stop in mixture.spans:
        assert decibels(music[:, start:stop], noise[:, start:stop]) == pytest.approx(6, abs=1e-3)
        noise[:, start:stop] = 0
    assert not noise.any()


def test_a_mixture_depends_on_its_seed_and_split_and_on_no_other_item():
    def second(**settings):
        return synthetic(seconds=2, **settings, **RATE)[1].sources

    state = torch.random.get_rng_state()
    assert torch.equal(second(count=9), second(count=3, limit=2))
    assert not torch.equal(second(), second(seed=1))
    assert not torch.equal(second(), second(split="train"))
    assert torch.equal(state, torch.random.get_rng_state())


def test_folders_pair_every_piece_with_every_class_at_one_rate(tmp_path, write):
    write(tmp_path / "music/a.wav", channels=2, rate=16000)
    write(tmp_path / "music/deep/b.flac")
    write(tmp_path / "noises/cough/1.wav", 0.2)
    write(tmp_path / "noises/loose.wav", 0.2, channels=2)
    found = datasets.folders(tmp_path / "music", tmp_path / "noises", **RATE)
    names = ["a.wav+noise", "deep/b.flac+cough", "a.wav+cough", "deep/b.flac+noise"]
    assert [entry.name for entry in found.entries] == names
    assert [found[n].sources.shape for n in (0, 1)] == [(2, 2, 16000), (2, 1, 16000)]


def test_long_music_is_cut_where_it_plays_and_noise_loses_its_silence(tmp_path, write):
    tone = write(tmp_path / "music/a.wav", 3)[0]
    soundfile.write(tmp_path / "music/a.wav", np.pad(tone, (40000, 16000)), 8000)
    write(tmp_path / "noises/n.wav")
    soundfile.write(tmp_path / "noises/n.wav", np.pad(np.full(800, 0.5), 3000), 8000)
    mixture = datasets.folders(tmp_path / "music", tmp_path / "noises", seconds=3, **RATE)[0]
    assert np.array_equal(mixture.sources[0, 0], tone)
    assert mixture.spans.diff().flatten().tolist() == [800] * 3


def test_training_and_test_noises_never_overlap_in_folders(tmp_path, write):
    music, noises = tmp_path / "music", tmp_path / "noises"
    write(music / "a.wav")
    write(noises / "x.wav", 0.2)
    with pytest.raises(KamtorchError, match="into train/ and test/"):
        datasets.folders(music, noises, split="train")
    write(noises / "train/door/1.wav", 0.2)
    write(noises / "test/door/2.wav", 0.2)
    for split, name in (("train", "door/1.wav"), ("test", "door/2.wav")):
        assert [x.name for x in datasets.folders(music, noises, split=split).noises] == [name]
    shutil.copy(noises / "train/door/1.wav", noises / "test/door/renamed.wav")
    with pytest.raises(KamtorchError, match=r"renamed\.wav: this test noise is also a training"):
        datasets.folders(music, noises)


def test_credits_decide_the_split_and_may_not_share_a_recording(tmp_path):
    rows = [
        "file,kind,label,split,recording",
        "m.wav,solo,horn,test,m",
        "1.wav,interference,cough,test,one",
        "2.wav,interference,cough,train,two",
    ]
    (tmp_path / "credits.csv").write_text("\n".join(rows))
    assert [clip.name for clip in datasets.corpus(tmp_path).clips] == ["m.wav", "1.wav"]
    with pytest.raises(KamtorchError, match="has no 'door' noises"):
        datasets.corpus(tmp_path, labels="door")
    (tmp_path / "credits.csv").write_text("\n".join([*rows, "3.wav,interference,cough,test,two"]))
    with pytest.raises(KamtorchError, match="'two' is in train and in test"):
        datasets.corpus(tmp_path)


def test_the_corpus_splits_share_no_file(corpus):
    train, test = (
        {clip.name for clip in datasets.corpus(corpus, split=split).clips}
        for split in datasets.SPLITS
    )
    assert train and test and not train & test
    song = datasets.corpus_songs(corpus, seconds=2)[0]
    assert (len(song.sources), song.sources.shape[-1]) == (2, 88200)


def test_medleydb_gives_instrumental_stems_and_survives_a_bad_track(tmp_path, write):
    root, played = tmp_path / "MedleyDB/Audio", ["violin", "female singer", ["piano", "cello"]]
    listed = {
        f"S0{n}": {"filename": f"A_B_STEM_0{n}.wav", "instrument": name}
        for n, name in enumerate(played, 1)
    }
    for stem in listed.values():
        write(root / "A_B/A_B_STEMS" / stem["filename"], channels=2)
    (root / "A_B/A_B_METADATA.yaml").write_text(yaml.safe_dump({"stems": listed}))
    write(root / "C_D/C_D_STEMS/C_D_STEM_01.wav")
    write(tmp_path / "noises/n.wav", 0.2)
    found = datasets.medleydb(root.parent, tmp_path / "noises", mono=True, **RATE)
    assert [entry.recording[-6:] for entry in found.entries] == ["01.wav", "03.wav", "io/C_D"]
    assert found[0].sources.shape == (2, 1, 16000)
    with pytest.raises(KamtorchError, match=r"C_D_METADATA\.yaml: missing"):
        found[2]
    cellos = datasets.medleydb(root / "A_B", tmp_path / "noises", instruments=["cello"])
    assert [entry.recording for entry in cellos.entries] == ["A_B_STEMS/A_B_STEM_03.wav"]


@pytest.mark.parametrize(
    ("data", "folder", "first", "others"),
    [
        ("musdb", "test/Band - Song", "vocals", ["drums", "bass", "other"]),
        ("musdb-drums", "test/Band - Song", "drums", ["vocals", "bass", "other"]),
        ("ccmixter", "a_song", "source-02", ["source-01"]),
    ],
)
def test_song_layouts_sum_the_right_stems(tmp_path, write, data, folder, first, others):
    stems = {x: write(tmp_path / folder / f"{x}.wav", 2.5, 2) for x in (first, *others, "mixture")}
    songs = configs.build("data", data, {"root": str(tmp_path), "segment": 1, **RATE})
    assert len(songs) == 1
    assert np.array_equal(songs[0].sources[0], stems[first])
    assert np.allclose(songs[0].sources[1], sum(stems[name] for name in others), atol=1e-6)
    assert songs[0].spans.tolist() == [[0, 8000], [8000, 16000]]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("corpus", "credits.csv: cannot be read"),
        ("musdb", "no such folder"),
        ("ccmixter", "has no"),
    ],
)
def test_a_folder_of_the_wrong_layout_is_refused(tmp_path, data, message):
    with pytest.raises(KamtorchError, match=message):
        configs.build("data", data, {"root": str(tmp_path)}, seed=0)


def test_links_are_followed_and_what_is_passed_over_is_named(tmp_path, write):
    root = tmp_path / "set/test"
    for track in (root / "a", tmp_path / "store/b"):
        write(track / "vocals.wav")
    write(root / "mixed-only/mixture.wav")
    links = {"b": tmp_path / "store/b", "0": root / "a", "up": tmp_path, "gone": tmp_path / "no"}
    for name, target in links.items():
        (root / name).symlink_to(target)
    songs = datasets.stems(root.parent, {"vocals": ["vocals.wav"]}, split="test")
    assert [entry.name for entry in songs.entries] == ["a", "b"]
    assert {path.name: cause for path, cause in songs.skipped.items()} == {
        "0": f"the same folder as {root / 'a'}",
        "up": "a link to a folder above the data set",
        "gone": "a link that leads nowhere",
        "mixed-only": "has no vocals.wav",
    }


def test_linked_music_and_noises_are_found_and_cannot_leak_into_training(tmp_path, write):
    music, noises = tmp_path / "music", tmp_path / "noises"
    for name in ("music/a", "store/pieces/b", "store/door/n"):
        write(tmp_path / f"{name}.wav")
    (music / "c.mid").touch()
    (music / "more").symlink_to(tmp_path / "store/pieces")
    (noises / "test").mkdir(parents=True)
    (noises / "test/door").symlink_to(tmp_path / "store/door")
    found = datasets.folders(music, noises)
    assert [entry.name for entry in found.entries] == ["a.wav+door", "more/b.wav+door"]
    assert list(found.skipped) == [music / "c.mid"]
    (noises / "train").mkdir()
    (noises / "train/slam").symlink_to(tmp_path / "store/door")
    with pytest.raises(KamtorchError, match="also a training noise"):
        datasets.folders(music, noises)


@pytest.mark.parametrize("place", ["given", "MedleyDB/Metadata", "site/medleydb/data/Metadata"])
def test_medleydbs_metadata_may_lie_apart_from_its_audio(tmp_path, write, monkeypatch, place):
    root = tmp_path / "MedleyDB/Audio"
    write(tmp_path / "disk/A_B/A_B_STEMS/A_B_STEM_01.wav")
    write(root / "C_D/C_D_MIX.wav")
    (root / "A_B").symlink_to(tmp_path / "disk/A_B")
    write(tmp_path / "noises/n.wav", 0.2)
    (tmp_path / place).mkdir(parents=True)
    listed = {"stems": {"S01": {"filename": "A_B_STEM_01.wav", "instrument": "violin"}}}
    (tmp_path / place / "A_B_METADATA.yaml").write_text(yaml.safe_dump(listed))
    monkeypatch.syspath_prepend(tmp_path / "site")
    metadata = tmp_path / place if place == "given" else None
    found = datasets.medleydb(root, tmp_path / "noises", metadata=metadata)
    assert [entry.recording for entry in found.entries] == ["A_B/A_B_STEMS/A_B_STEM_01.wav"]
    assert found.skipped == {root / "C_D": "has no TRACK_STEMS/"}
