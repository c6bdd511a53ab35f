# Levels and texture in auditory bands, in which a hole counts as much as a noise.
_target_: kamtorch.metrics.losses.PerceptualDistance
sample_rate: ${data.sample_rate}
level: 0.05
texture: 1.6
floor: 0.05
waveform: 0.002 # for each dB of SDR
