# REPET-SIM as one pass of backfitting: the accompaniment recurs, at any times.
defaults: [repet, _self_]
models:
  accompaniment:
    repeating: null
    recurring:
      _target_: kamtorch.stages.NeighbourModel
      kernel:
        _target_: kamtorch.stages.KNNKernel
        k: 50
        exponent: 0.5
      gap: 0.5
      highest: 5000
