# A cluster's launcher lists its jobs on standard error; the rest of Hydra only warns.
version: 1
handlers:
  console:
    class: logging.StreamHandler
    stream: ext://sys.stderr
root:
  level: WARNING
  handlers: [console]
loggers:
  hydra_plugins:
    level: INFO
disable_existing_loggers: false
