"""BSS Eval beside museval and fast_bss_eval."""

from importlib import import_module
from importlib.util import find_spec

import torch

from experiments.benchmark.case import Builder, Case, Setting
from experiments.benchmark.measure import Work
from kamtorch.metrics.museval_backend import museval_bss_eval
from kamtorch.metrics.ratios import bss_eval

RATE = 44100


def _bss_eval(channels: int) -> Builder:
    def build(setting: Setting) -> Case:
        seconds = 30 * setting.scale
        shape = (2, setting.batch, 2, channels, round(seconds * RATE))
        sources, artefacts = torch.randn(shape, generator=torch.Generator().manual_seed(0))
        estimates = sources + 0.3 * sources.flip(1) + 0.1 * artefacts
        on_device = sources.to(setting.device), estimates.to(setting.device)
        peers: dict[str, Work] = {"museval": lambda: museval_bss_eval(sources[:1], estimates[:1])}
        if channels == 1 and find_spec("fast_bss_eval"):  # it takes no stereo sources
            fast, pair = import_module("fast_bss_eval"), (sources[0, :, 0], estimates[0, :, 0])
            peers["fast_bss_eval"] = lambda: fast.bss_eval_sources(*pair, compute_permutation=False)
        return Case(
            work=f"{seconds:g} s, 2 sources, {'mono' if channels == 1 else 'stereo'}, 512 taps",
            ours=lambda: bss_eval(*on_device),
            peers=peers,
            audio_seconds=seconds,
        )

    return build


CASES: dict[str, Builder] = {"bss-eval": _bss_eval(1), "bss-eval-stereo": _bss_eval(2)}
