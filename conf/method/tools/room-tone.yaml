room-tone:
  _target_: kamtorch.stages.RoomTone
  sample_rate: ${sample_rate}
  window: 0.186 # seconds; parts the lines of mains hum
  slowest_decay: 10 # decibels a second, as in a hall that rings for 6 s
