# The floor of an evaluation: the output is the input.
_target_: kamtorch.methods.DoNothing
transform:
  _target_: kamtorch.stages.STFT
  sample_rate: ${sample_rate}
