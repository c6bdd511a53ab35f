"""Modules that wire stages into a restorer or a separator."""

from kamtorch.methods.kam import KAMRestorer
from kamtorch.methods.nmf import NMFRestorer
from kamtorch.methods.restorer import Restorer

__all__ = ["KAMRestorer", "NMFRestorer", "Restorer"]
