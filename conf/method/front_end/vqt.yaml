# Search on nnAudio's VQT, with trainable filters. Needs the extra `nnaudio`.
_target_: kamtorch.stages.VQTFrontEnd
sample_rate: ${sample_rate}
bins_per_octave: 24
gamma: 20
lowest: 27.5
highest: 7040
step: 0.006
