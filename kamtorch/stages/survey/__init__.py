"""What is measured once over a whole recording, and the searches in it."""

from kamtorch.stages.survey.levels import BandLevels, LevelMeter
from kamtorch.stages.survey.performances import Performances
from kamtorch.stages.survey.record import ExcerptScores, Survey
from kamtorch.stages.survey.repeats import Repeats
from kamtorch.stages.survey.similar import similar_noises
