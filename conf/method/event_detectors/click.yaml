# Clicks and dropouts, on any channel.
click:
  _target_: kamtorch.stages.ClickDetector
  sample_rate: ${sample_rate}
  sensitivity: ${oc.select:...detector.hmm.sensitivity,0.5}
  treble: 7000.0 # Hz above which spikes are sought
  height: 21.0 # dB over everything within 30 ms; the training music's own spikes reach 18
  quietest: -22.0 # dB against the music
  longest_dropout: 0.055 # seconds; a longer run of equal samples is an edit's silence
