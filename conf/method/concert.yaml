# For real concerts: KAM's repair, brought to the level of the hall; see docs/default-method.md.
defaults:
  - evidence
  - tools: standard
  - event_detectors: standard
  - _self_
  - override detector: floor
_target_: kamtorch.methods.ConcertRestorer
levelling:
  _target_: kamtorch.stages.Levelling
  sample_rate: ${sample_rate}
  weights:
    _target_: kamtorch.io.stores.weights.load_weights
    source: levelling
repeats:
  _target_: kamtorch.stages.Repeats
  sample_rate: ${sample_rate}
  reach: 600
  context: 1.5
  count: 3
  least_match: 0.6
  most_excess: 2.0
check:
  _target_: kamtorch.stages.RepairCheck
  sample_rate: ${sample_rate}
  running: 0.15
  enclosed: 0.6
  hole: 4.0
