"""Separating methods beside librosa, and beside nussl and norbert where they are installed."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import torch
from torch import Tensor

import kamtorch
from experiments.benchmark.case import Builder, Case, Setting
from experiments.benchmark.measure import Work
from kamtorch.datasets.synthetic import synthetic_songs
from kamtorch.stages import STFT, WienerSeparation

RATE = 44100
_SIZE, _HOP = 4096, 1024  # the frames of our methods at this rate


def song(seconds: float, channels: int) -> Tensor:
    """A voice over a loop, each in its own place, with a little noise: `(channels, samples)`."""
    sources = synthetic_songs(count=1, seconds=min(seconds, 30), sample_rate=RATE)[0].sources
    pans = torch.tensor([[0.7, 0.7], [0.9, 0.4]])[:, :channels, None]
    mixture = (sources * pans).sum(0)
    mixture = mixture[:, torch.arange(round(seconds * RATE)) % mixture.shape[1]]
    return mixture + 1e-3 * torch.randn(mixture.shape, generator=torch.Generator().manual_seed(0))


def librosa_hpss(audio: np.ndarray) -> object:
    """`decompose.hpss` between its transforms, with the kernel sizes of our `hpss`."""
    import librosa

    return librosa.effects.hpss(audio, kernel_size=19, n_fft=_SIZE, hop_length=_HOP)


def librosa_nn_filter(audio: np.ndarray) -> object:
    """The recipe of librosa's vocal separation example, with as many neighbours as `repet-sim`."""
    import librosa

    spectrum = librosa.stft(audio, n_fft=_SIZE, hop_length=_HOP)
    magnitude = np.abs(spectrum)
    width = min(2 * RATE // _HOP, magnitude.shape[1] // 4)
    recurring = librosa.decompose.nn_filter(
        magnitude, aggregate=np.median, metric="cosine", width=width, k=50
    ).clip(max=magnitude)
    rest = magnitude - recurring
    masks = (
        librosa.util.softmask(*x, power=2) for x in ((rest, 10 * recurring), (recurring, 2 * rest))
    )
    return [librosa.istft(mask * spectrum, hop_length=_HOP) for mask in masks]


def by_nussl(name: str, audio: np.ndarray, **settings: int) -> object:
    """nussl 1.1.9 uses names that SciPy and NumPy have dropped, so those are put back first."""
    from scipy import signal as filters

    for window in ("hamming", "hann", "blackman", "triang"):
        setattr(filters, window, getattr(filters.windows, window))
    vars(np).update(int=int, float=float, complex=complex)
    nussl = import_module("nussl")
    frames = nussl.STFTParams(_SIZE, _HOP)
    signal = nussl.AudioSignal(audio_data_array=audio, sample_rate=RATE, stft_params=frames)
    return getattr(nussl.separation.primitive, name)(signal, **settings)()


_PEERS: dict[str, dict[str, Callable[[np.ndarray], object]]] = {
    "hpss": {"librosa": librosa_hpss, "nussl": partial(by_nussl, "HPSS", kernel_size=19)},
    "repet-sim": {
        "librosa": librosa_nn_filter,
        "nussl": partial(by_nussl, "RepetSim", max_repeating_frames=50),
    },
}


def _wiener(setting: Setting) -> Case:
    """Estimate two sources' powers and covariances, and filter the mixture with them."""
    seconds, separation = 30 * setting.scale, WienerSeparation()
    mixture = STFT(sample_rate=RATE)(song(seconds, 2)[None])
    share = torch.rand(mixture.mT.shape, generator=torch.Generator().manual_seed(0)).mT
    sources = mixture * share, mixture * (1 - share)
    whole, *parts = (
        x.mT.repeat(setting.batch, 1, 1, 1).mT.to(setting.device) for x in (mixture, *sources)
    )
    peers: dict[str, Work] = {}
    if find_spec("norbert"):
        theirs = (
            x[0].transpose(0, 2).contiguous().numpy() for x in (torch.stack(sources, -1), mixture)
        )
        peers["norbert"] = partial(import_module("norbert").expectation_maximization, *theirs, 1)
    return Case(
        work=f"{seconds:g} s, stereo, 2 sources, one round",
        ours=lambda: list(separation(whole, [separation.observe(part) for part in parts])),
        peers=peers,
        audio_seconds=seconds,
    )


def _separate(method: str, channels: int, passes: int) -> Builder:
    def build(setting: Setting) -> Case:
        seconds = 30 * setting.scale
        audio = song(seconds, channels)
        batch = audio.expand(setting.batch, -1, -1).to(setting.device)
        model = kamtorch.load(method, sample_rate=RATE, passes=passes).to(setting.device)
        peers = _PEERS.get(method, {})
        return Case(
            work=f"{seconds:g} s, {'mono' if channels == 1 else 'stereo'}, passes: {passes}",
            ours=lambda: kamtorch.separate(batch, RATE, method=model),
            peers={x: partial(peers[x], audio[0].numpy()) for x in peers if find_spec(x)},
            audio_seconds=seconds,
        )

    return build


CASES: dict[str, Builder] = {
    "wiener": _wiener,
    "hpss": _separate("hpss", 1, 1),
    "repet-sim": _separate("repet-sim", 1, 1),
    "vocals": _separate("vocals", 2, 4),
    "vocals-paper": _separate("vocals-paper", 2, 6),
}
