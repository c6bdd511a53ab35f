"""What needs a whole recording: survey, detect, repair and verify. Other layers import from here.

survey   recordings       -> levels and detector scores, from one pass
detect   surveys          -> events
repair   events, surveys  -> what to remove for each
verify   repairs          -> the patches to subtract, and what became of each region
"""

from kamtorch.pipeline.analyses import AnalysisCache
from kamtorch.pipeline.channels import ChannelsLike, format_channels, parse_channels
from kamtorch.pipeline.events import Outcomes, kinds_to_repair
from kamtorch.pipeline.microphones import ByMicrophone, TakeSurvey
from kamtorch.pipeline.patch_folder import PatchFolder, is_patch_file, patch_outputs
from kamtorch.pipeline.pool import EventPool
from kamtorch.pipeline.results import results_of
from kamtorch.pipeline.selection import Request, find_events, marked_regions
from kamtorch.pipeline.shaping import region_mask
from kamtorch.pipeline.steps import Pipeline
from kamtorch.pipeline.take import Take, other_takes
from kamtorch.pipeline.tools import choose_tools
from kamtorch.pipeline.verify import Patch, subtract_patches
from kamtorch.pipeline.writing import write_restored, write_stems
from kamtorch.stages.detection.ranking import Decisions
