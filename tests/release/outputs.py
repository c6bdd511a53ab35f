"""What each shipped method makes of a synthetic clip, in few enough numbers to store.

`python -m tests.release.outputs NAME...` stores the named cases anew.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
import torch

import kamtorch
from kamtorch.regions import KINDS

STORED = Path(__file__).with_name("outputs.npz")
RATE = 8000
WITH_NMF = ("nmf", "v1", "v2", "v3")
RESTORERS = (*WITH_NMF, "evidence", "kam", "prop01", "prop02", "prop03", "nothing")
SEPARATORS = ("vocals", "vocals-paper", "hpss", "repet", "repet-sim", "supervised")
SHORT, LONG = (5, 2, [2.1]), (58, 1, [3.0, 19.2, 44.0])  # seconds, channels, bursts
RECITAL = (14, 2, [3.1, 9.4])  # the default finds little in under 7 s


def clip(seconds, channels, bursts):
    """Plucked notes and decaying bursts. In float64, so that rounding swaps no neighbours."""
    random = np.random.RandomState(0)  # unlike the newer generators', its stream is frozen
    time = np.arange(seconds * RATE) / RATE
    pitch = 220 * 2 ** (np.array([0, 4, 7, 12, 7, 5])[(2 * time).astype(int) % 6] / 12)
    notes = sum(np.sin(2 * np.pi * k * pitch * time) / k for k in range(1, 6))
    music = 0.1 * notes * np.exp(-3 * (time % 0.5)) + 0.05 * np.sin(2 * np.pi * 110 * time)
    audio = music * np.linspace(1, 0.6, channels)[:, None]
    audio += 0.001 * random.randn(*audio.shape)
    for start in bursts:
        burst = 0.3 * random.randn(channels, 2400) * np.exp(-np.arange(2400) / 700)
        audio[:, round(start * RATE) :][:, :2400] += burst
    return torch.from_numpy(audio)


def sketch(signal):
    """Sums of randomly signed samples. Their distances are about those of the whole signals."""
    values = signal.flatten().numpy()
    signs = np.random.RandomState(1).choice([-1, 1], len(values))
    return np.bincount(np.arange(len(values)) % 127, values * signs)


def detected(method, take):
    found = kamtorch.detect(clip(*take), RATE, method=method, device="cpu")
    return np.array([(*region, region.confidence) for region in found]).reshape(-1, 3)


def removed(method, take, regions=None):
    audio = clip(*take)
    restored = kamtorch.restore(audio, RATE, method=method, regions=regions, device="cpu")
    return sketch(audio - restored)


def separated(method, take):
    sources = {"one": "cough", "two": "scream"} if method == "supervised" else None
    stems = kamtorch.separate(clip(*take), RATE, method=method, sources=sources, device="cpu")
    return np.stack([sketch(stem) for stem in stems.values()])


def oracle():
    music = clip(*SHORT[:2], [])
    sources = torch.stack([music, clip(*SHORT) - music])[None]
    return sketch(kamtorch.load("oracle", sample_rate=RATE).double()(sources))


def described(events):
    """All that the default says of its events, as numbers."""
    rows = [
        (*x, x.confidence, x.low or 0, x.high or 0, x.strength, x.doubtful, KINDS.index(x.kind))
        for x in events
    ]
    return np.array(rows).reshape(-1, 8)


def concert_events(take):
    return described(kamtorch.detect(clip(*take), RATE, method="concert", doubtful=True))


def concert_module(view):
    model, audio = kamtorch.load("concert", sample_rate=RATE).double(), clip(*RECITAL)[None]
    with torch.no_grad():
        if view == "confidence":
            return sketch(model.detect(audio).confidence)
        return sketch(audio - model(audio))


def microphones():
    """A pair and a spot microphone that hear the bursts, and a spot microphone that does not."""
    noisy, music = clip(*RECITAL), clip(*RECITAL[:2], [])
    return noisy, (music + 0.5 * (noisy - music))[:1], music[1:]


def concert_microphones():
    audio = torch.cat(microphones())
    restored = kamtorch.restore(audio, RATE, method="concert", channels=[(0, 1), 2, 3])
    return np.stack([sketch(channel) for channel in audio - restored])


def concert_linked(view):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{name}.wav") for name in ("main", "near", "far")]
        for path, audio in zip(paths, microphones(), strict=True):
            soundfile.write(path, audio.T, RATE, "FLOAT")
        done = kamtorch.restore_file(paths[0], linked=paths[1:], method="concert", device="cpu")
        if view == "events":
            return described([*done.regions, *done.doubtful])
        pairs = zip(paths, [done.output, *done.linked], strict=True)
        changes = (soundfile.read(x)[0] - soundfile.read(y.path)[0] for x, y in pairs)
        return np.stack([sketch(torch.from_numpy(change)) for change in changes])


MARKS = [(0.6, 0.8), kamtorch.Region(2.05, 2.45, low=300, high=3000)]
CASES = {
    **{f"{name}-detected": partial(detected, name, SHORT) for name in ("nmf", "v1", "evidence")},
    **{f"{name}-restored": partial(removed, name, SHORT) for name in RESTORERS},
    **{f"{name}-marked": partial(removed, name, SHORT, MARKS) for name in RESTORERS},
    **{f"{name}-separated": partial(separated, name, SHORT) for name in SEPARATORS},
    **{f"{name}-detected-long": partial(detected, name, LONG) for name in ("v3", "evidence")},
    "evidence-restored-long": partial(removed, "evidence", LONG),
    "hpss-separated-long": partial(separated, "hpss", LONG),
    "oracle": oracle,
    "concert-detected": partial(concert_events, RECITAL),
    "concert-detected-long": partial(concert_events, LONG),
    "concert-restored": partial(removed, "concert", RECITAL),
    "concert-restored-long": partial(removed, "concert", LONG),
    "concert-marked": partial(removed, "concert", SHORT, MARKS),
    "concert-module-confidence": partial(concert_module, "confidence"),
    "concert-module-restored": partial(concert_module, "removed"),
    "concert-microphones": concert_microphones,
    "concert-linked-detected": partial(concert_linked, "events"),
    "concert-linked-restored": partial(concert_linked, "removed"),
}

if __name__ == "__main__":
    stored = dict(np.load(STORED)) if STORED.exists() else {}
    fresh = {name: CASES[name]().astype("f4") for name in sys.argv[1:]}
    np.savez_compressed(STORED, **stored | fresh)
