# In place of the median, so that gradients reach a front end's filters.
_target_: kamtorch.stages.NeighbourMean
temperature: 0.25
