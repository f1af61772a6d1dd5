# What all commands share: where their output lands.
defaults:
  - override hydra/job_logging: none
  - _self_

hydra:
  job:
    name: ${hydra.job.config_name}
    chdir: false
  # Hydra would write its own files before a command can see that the folder holds another run.
  output_subdir: null
  run:
    dir: ${marl.either:${oc.select:resume,null},outputs/${now:%Y-%m-%d}/${now:%H-%M-%S.%f}}
  sweep:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S.%f}
    subdir: ${marl.job_name:}
  hydra_logging:
    loggers:
      alembic:  # Optuna imports it, and it would list its plugins.
        level: WARNING
  callbacks:
    supervisor:
      _target_: marl_torch.app.sweeps.Supervisor
  help:
    app_name: marl-torch ${hydra.job.config_name}
    template: |
      usage: ${hydra.help.app_name} [-m] [group=option ...] [key=value ...]

      Groups and their options:

      $APP_CONFIG_GROUPS
      Settings, as this command line leaves them:

      $CONFIG
      With -m, a list of values such as seed=0,1,2 makes a sweep. hydra.run.dir=DIR chooses the output folder.
      --hydra-help lists Hydra's own flags.
