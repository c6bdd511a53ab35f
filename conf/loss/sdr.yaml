_target_: kamtorch.metrics.losses.SDRLoss
ceiling: 60 # dB; a smaller error counts as none
