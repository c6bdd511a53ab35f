_target_: lightning.pytorch.loggers.TensorBoardLogger
save_dir: ${output}
name: logs
version: "" # so that a resumed run goes on with its curves
default_hp_metric: false
