# Beeps and ringtones.
tone:
  _target_: kamtorch.stages.ToneDetector
  sample_rate: ${sample_rate}
  sensitivity: ${oc.select:...detector.hmm.sensitivity,0.5}
  lowest: 650.0 # Hz
  highest: 6000.0 # Hz; harmonics are followed beyond it
  most_cost: 7.0 # dB of evidence against a ringtone's note; the training music's own have more
  half_width: 40.0 # Hz of a box on each side of its tone
