_target_: lightning.pytorch.loggers.MLFlowLogger
experiment_name: kamtorch
run_name: ${name}
tracking_uri: ${oc.env:MLFLOW_TRACKING_URI,sqlite:///mlflow.db}
