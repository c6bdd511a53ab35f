"""The public functions: each repair tool, detection, a profile, several microphones, separation."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import torch

from kamtorch.api import Profile, detect, restore, separate
from kamtorch.cli.checks.material import BEEP, CLICK, COUGH, IN_PAUSE, Material
from kamtorch.cli.checks.trials import CPU, Output, Trial
from kamtorch.errors import KamtorchError
from kamtorch.regions import Region

_REGIONS = {
    "learned": COUGH,
    "room-tone": IN_PAUSE,
    "attenuate": BEEP,
    "interpolate": CLICK,
    "borrow": COUGH,
}
_KEPT = Region(3.3, 3.5, low=2000, tool="keep")  # within the cough


def pipeline_trials(material: Material, device: torch.device) -> dict[str, Callable[[], Trial]]:
    """By the name of each one's row."""
    works: dict[str, Callable[[Material, torch.device], Output]] = {
        f"tool {tool}": partial(_repaired_by, tool) for tool in _REGIONS
    }
    works |= {
        "detect": _detected,
        "detect with a profile": _detected_with_profile,
        "restore": _restored,
        "restore three channels": partial(_restored, rows=(0, 1, 0)),
        "separate": _separated,
    }
    seconds = material.concert.shape[-1] / material.rate
    return {
        name: partial(Trial, partial(work, material, device), partial(work, material, CPU), seconds)
        for name, work in works.items()
    }


def _restored(
    material: Material, device: torch.device, rows: tuple[int, ...] = (0, 1), **options: Any
) -> Output:
    audio = material.concert[list(rows)]
    removed = audio - restore(audio, material.rate, device=device, **options)
    if not removed.any():
        raise KamtorchError(f"nothing was repaired on {device}")
    return Output(removed)


def _repaired_by(tool: str, material: Material, device: torch.device) -> Output:
    regions = [replace(_REGIONS[tool], tool=tool), _KEPT]
    takes = [material.rehearsal] if tool == "borrow" else []
    return _restored(material, device, regions=regions, takes=takes)


def _detected(material: Material, device: torch.device, profile: Profile | None = None) -> Output:
    """Each sample's confidence that it lies in an event."""
    confidence = torch.zeros(material.concert.shape[-1])
    options: dict[str, Any] = {"doubtful": True, "profile": profile, "device": device}
    for event in detect(material.concert, material.rate, **options):
        confidence[material.span(event)] += event.confidence or 0
    if not confidence.any():
        raise KamtorchError(f"nothing was detected on {device}")
    return Output(confidence, confidence > 0)


def _detected_with_profile(material: Material, device: torch.device) -> Output:
    profile = Profile()
    profile.add(material.concert, material.rate, accepted=[COUGH], rejected=[BEEP], device=device)
    return _detected(material, device, profile)


def _separated(material: Material, device: torch.device) -> Output:
    stems = separate(material.concert, material.rate, method="hpss", device=device)
    return Output(stems["percussive"])
