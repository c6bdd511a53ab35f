# Live recordings with noises that really happened, in the folder `concerts` of `kamtorch download`.
_target_: kamtorch.datasets.layouts.live
root: ???
events: null # a CSV file of file, start and end; null is our own, model-labelled list
