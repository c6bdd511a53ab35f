_target_: lightning.pytorch.loggers.WandbLogger
project: kamtorch
name: ${name}
save_dir: ${output}
offline: false
