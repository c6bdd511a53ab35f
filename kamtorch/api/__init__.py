"""The functions that `kamtorch` exports, and the types that they return."""

from kamtorch.api.learning import learn
from kamtorch.api.profiles import Profile
from kamtorch.api.restoring import detect, restore
from kamtorch.api.restoring_files import RestoredFile, detect_file, restore_file
from kamtorch.api.separating import separate
from kamtorch.api.separating_files import SeparatedFile, separate_file
from kamtorch.building import load
from kamtorch.io.audio.writing import Written
from kamtorch.methods import Restorer, Separator
from kamtorch.pipeline import region_mask
from kamtorch.stages import Detection, Dictionary
