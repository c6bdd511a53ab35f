"""The four steps, bound to one method."""

from functools import partial

from kamtorch.methods import Restorer
from kamtorch.pipeline.analyses import AnalysisCache
from kamtorch.pipeline.detect import detect
from kamtorch.pipeline.repair import repair
from kamtorch.pipeline.survey import survey
from kamtorch.pipeline.verify import verify


class Pipeline:
    """Each step takes the arguments of the function of its name, less the model and the cache."""

    def __init__(self, model: Restorer, cache: AnalysisCache | None = None) -> None:
        cache = cache or AnalysisCache()
        self.model = model
        self.survey = partial(survey, model, cache=cache)
        self.detect = partial(detect, model)
        self.repair = partial(repair, model, cache=cache)
        self.verify = partial(verify, model)
