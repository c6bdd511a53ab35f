"""Modules that wire stages into a restorer or a separator."""

from kamtorch.methods.backfitting import KAMSeparator
from kamtorch.methods.baselines import DoNothing, Oracle
from kamtorch.methods.batch import as_batch
from kamtorch.methods.concert import ConcertRestorer
from kamtorch.methods.evidence import EvidenceRestorer
from kamtorch.methods.external import ExternalModel, ExternalRestorer, ExternalSeparator
from kamtorch.methods.kam import KAMRestorer
from kamtorch.methods.lead import LeadSeparator
from kamtorch.methods.learner import DictionaryLearner
from kamtorch.methods.nmf import NMFRestorer
from kamtorch.methods.restorer import FADE, Restorer, subtract
from kamtorch.methods.separator import Separator, checked_source_name
from kamtorch.methods.supervised import SupervisedSeparator

__all__ = [
    "ConcertRestorer",
    "DictionaryLearner",
    "DoNothing",
    "EvidenceRestorer",
    "ExternalModel",
    "KAMRestorer",
    "KAMSeparator",
    "LeadSeparator",
    "NMFRestorer",
    "Oracle",
    "Restorer",
    "Separator",
    "SupervisedSeparator",
]
