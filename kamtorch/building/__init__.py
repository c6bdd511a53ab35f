"""From a name, a YAML file and overrides to a module. Other layers import from here alone."""

from kamtorch.building.configs import CONF, build, config_names, read_config
from kamtorch.building.context import DeviceLike, checked_rate, choose_device
from kamtorch.building.loading import (
    MethodLike,
    adapted,
    find_sources,
    load,
    prepare,
    restorer,
    separator,
)
from kamtorch.building.trained import (
    BY_KEYWORD,
    WEIGHTS_KEY,
    WeightsLike,
    has_learned_dictionary,
    weights_files,
    whole_method_weights,
)
