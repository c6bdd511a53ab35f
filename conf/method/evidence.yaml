# KAM's evidence, weighed by a learned module; see docs/evidence.md.
defaults:
  - detector: learned
  - _self_
_target_: kamtorch.methods.EvidenceRestorer
sample_rate: ${sample_rate}
weights:
  _target_: kamtorch.io.stores.weights.load_weights
  source: repair
without: []
