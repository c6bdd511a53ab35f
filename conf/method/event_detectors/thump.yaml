# Footfalls and bumps in the deep bass.
thump:
  _target_: kamtorch.stages.ThumpDetector
  sample_rate: ${sample_rate}
  sensitivity: ${oc.select:...detector.hmm.sensitivity,0.5}
  rise: 14.0 # dB over the bass just before
  quietest: -15.0 # dB against the music
  high: 120.0 # Hz: the top of each event's band
