"""The functions that `kamtorch` exports."""

from kamtorch.api.learning import learn
from kamtorch.api.loading import load
from kamtorch.api.marks import region_mask
from kamtorch.api.restoring import detect, restore
from kamtorch.api.separating import separate

__all__ = ["detect", "learn", "load", "region_mask", "restore", "separate"]
