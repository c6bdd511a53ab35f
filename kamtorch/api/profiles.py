"""What one hall, ensemble and engineer count as a noise."""

from collections.abc import Iterable
from os import PathLike

import torch
from torch import Tensor

from kamtorch.building import DeviceLike, MethodLike, choose_device, restorer
from kamtorch.errors import KamtorchError
from kamtorch.inference import checked_audio, working_dtype
from kamtorch.io.paths import user_path
from kamtorch.io.stores.profiles import load_profile, save_profile
from kamtorch.pipeline import ByMicrophone, ChannelsLike, Decisions, EventPool, Pipeline
from kamtorch.recordings import TensorRecording
from kamtorch.regions import RegionLike, checked_regions


class Profile(Decisions):
    """Learns from accepted and rejected events, and ranks those of other recordings by them.

    Pass it to `detect` or `restore` as `profile`. Without decisions it changes nothing.
    `accepted` and `rejected` count its decisions.
    """

    @torch.no_grad()
    def add(
        self,
        audio: Tensor,
        sample_rate: int,
        *,
        accepted: Iterable[RegionLike] = (),
        rejected: Iterable[RegionLike] = (),
        method: MethodLike = "default",
        channels: ChannelsLike | None = None,
        device: DeviceLike | None = None,
    ) -> None:
        """Learn from decisions on one recording. One on the same moment replaces the earlier.

        Args:
            audio: Floating-point `(samples,)` or `(channels, samples)`.
            sample_rate: In hertz.
            accepted: The noises, as `detect` found them or as you drew them.
            rejected: The events that are music.
            method: The one that the profile will be used with.
            channels: As in `restore`.
            device: As in `restore`.
        """
        batch = checked_audio(audio)
        if len(batch) != 1:
            raise KamtorchError(f"audio is a batch of {len(batch)}; add one recording at a time")
        place = choose_device(device, batch, method), working_dtype(batch)
        pipeline = ByMicrophone(Pipeline(restorer(method, sample_rate, *place)), channels)
        seconds = batch.shape[-1] / sample_rate
        noises, music = (checked_regions(x, seconds) for x in (accepted, rejected))
        if noises or music:
            (take,) = pipeline.survey([TensorRecording(batch[0], int(sample_rate))], measure=True)
            pool = EventPool.of(pipeline, take)
            self.extend(pool.recording, pool.examples(noises, music))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the profile to the file `path`, whole or not at all. It holds no audio."""
        save_profile(self.examples, user_path(path))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Profile":
        """Read the file `path`, which `save` or `kamtorch review` wrote."""
        return cls(load_profile(user_path(path)))


ProfileLike = Profile | str | PathLike[str]


def as_profile(profile: ProfileLike | None) -> Profile | None:
    """Accept a profile or its file."""
    if isinstance(profile, str | PathLike):
        return Profile.load(profile)
    if profile is None or isinstance(profile, Profile):
        return profile
    raise KamtorchError(f"profile is {profile!r}; give a kamtorch.Profile, or its file")
