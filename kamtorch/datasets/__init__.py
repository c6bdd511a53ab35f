"""Data sets whose true sources are known, the mixer, synthesis and download."""

from kamtorch.datasets.batches import Batch, collate
from kamtorch.datasets.mixtures import Entry, Mixture, MixtureSet
from kamtorch.datasets.protocol import as_mixture_set, load_data

__all__ = ["Batch", "Entry", "Mixture", "MixtureSet", "as_mixture_set", "collate", "load_data"]
