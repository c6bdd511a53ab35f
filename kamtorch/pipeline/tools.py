"""Choose a tool for each region, and run the tools other than the method's own repair."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor

from kamtorch.errors import KamtorchError
from kamtorch.methods import Restorer
from kamtorch.pipeline.shaping import envelope
from kamtorch.regions import Region, noted, sample_span, shifted
from kamtorch.stages import Box, CannotRepair, Fit, RepairTool
from kamtorch.stages.survey import Survey

LEARNED = "learned"  # the method's own repair


def choose_tools(
    model: Restorer, surveys: Collection[Survey], regions: Sequence[Region], widen: bool = False
) -> list[Region]:
    """The regions with a tool in place of `auto`: the first of the method's that suits each.

    Args:
        model: The method. One that has no tools leaves `auto` as it is.
        surveys: Of each microphone of a take. All get the same tool.
        regions: All the take's regions.
        widen: Whether the tool may move a region's edges, as it may for a detected event.
    """
    regions = [_with_known_tool(model, region) for region in regions]
    noises = [region for region in regions if region.tool != "keep"]

    def chosen(region: Region) -> Region:
        for name, tool in _tools(model).items():
            fits = [tool.fit(survey, region, noises) for survey in surveys]
            if fit := min(fits) if tool.needs_every_microphone else max(fits):
                if widen:
                    region = tool.extent(next(iter(surveys)), region, noises)
                return replace(region, tool=name if fit is Fit.WHOLE else f"{name}+{LEARNED}")
        return replace(region, tool=LEARNED)

    return [chosen(x) if x.tool == "auto" and model.tools else x for x in regions]


def _with_known_tool(model: Restorer, region: Region) -> Region:
    """Events that one method has found, and given its tools, may be repaired by any other."""
    missing = set(_names(region)) - {"auto", LEARNED, *model.tools}
    if "keep" in missing:  # repairing it instead would do the opposite of what was asked
        raise KamtorchError("this method has no tool 'keep'; use the default method")
    if not missing:
        return region
    note = f"this method has no tool {min(missing)}, so its own repair was used"
    return noted(replace(region, tool=LEARNED), note)


class Task(NamedTuple):
    """One tool's work on one region, with what it has gathered from the recording."""

    tool: RepairTool
    region: Region
    reference: Any


def prepare(
    model: Restorer, survey: Survey, region: Region, regions: Sequence[Region]
) -> tuple[Region, list[Task]]:
    """A region's tasks, and the region with their notes. What a tool refuses goes to `learned`."""
    tasks, tools, noises = [], _tools(model), [x for x in regions if x.tool != "keep"]
    for name in _names(region) if region.strength and region.tool != "keep" else ():
        try:
            if name in tools:
                reference, note, part = tools[name].gather(survey, region, noises)
                tasks.append(Task(tools[name], part or region, reference))
                region = noted(region, note)
        except CannotRepair as reason:
            region = noted(region, f"{reason}, so the learned repair was used")
            return replace(region, tool=LEARNED), []
    return region, [task for task in tasks if task.region.start < task.region.end]


def run_tasks(
    tasks: Sequence[Task], audio: Tensor, first: int, regions: Sequence[Region], rate: int
) -> Tensor:
    """What the tasks remove from `(channels, samples)`, which begin at the sample `first`.

    Each works on what the earlier ones have left, so nothing is removed twice.
    """
    removed = torch.zeros_like(audio)
    for tool, region, reference in tasks:
        wider = Region(region.start - tool.context, region.end + tool.context)
        start, stop = sample_span(shifted([wider], -first / rate)[0], rate, audio.shape[-1])
        local, *others = shifted(
            [region, *filter(wider.overlaps, regions)], -(first + start) / rate
        )
        if start < stop:
            left = (audio[:, start:stop] - removed[:, start:stop])[None]
            gate = envelope([local], torch.tensor([[region.strength]]), rate, stop - start)
            estimate = tool(left, Box.of(local, others, rate, left), reference)[0]
            removed[:, start:stop] += estimate * gate.to(estimate)
    return removed


def outside_kept_boxes(
    model: Restorer, removed: Tensor, regions: Sequence[Region], first: int
) -> Tensor:
    """What is left to remove from an excerpt, once the boxes to keep are protected."""
    rate, tools = model.sample_rate, _tools(model)
    tasks = [Task(tools["keep"], region, None) for region in regions if region.tool == "keep"]
    if not tasks:
        return removed
    # The filter rings, but no sample may change that no repair has changed.
    return removed - run_tasks(tasks, removed, first, [], rate) * (removed != 0)


def _names(region: Region) -> list[str]:
    """The tools that a region names, without the number of `borrow:2`."""
    return [part.partition(":")[0] for part in region.tool.split("+")]


def _tools(model: Restorer) -> dict[str, RepairTool]:
    return cast(dict[str, RepairTool], dict(model.tools))
