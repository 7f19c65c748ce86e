# Each plugin's options come from its factory's signature: `harness --cfg job` shows them.
defaults:
  - settings
  - scenario: idm
  - estimator: deep_prae
  - sampler: boundary
  - solver: native
  - executor: null
  - _self_
  - experiment: null
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

hydra:
  # result.json records the options, and nothing may be written into a folder before it is claimed.
  output_subdir: null
  job:
    name: harness
    chdir: false
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: multirun/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  help:
    app_name: harness
    template: |
      Estimate and bound the probability of a rare failure.

      usage: harness [--plugins FILE.py] [-m] [OPTION=VALUE ...]

        harness scenario=idm scenario.sigma=0.25 budget=10000 seed=0 hydra.run.dir=out
        harness -m scenario=idm,emergency_braking seed=0,1
        harness experiment=tilting
        harness --plugins cut_in.py scenario=cut_in

      Plugins and experiments, chosen with KIND=NAME:

      $APP_CONFIG_GROUPS
      Options, set with KEY=VALUE:

      $CONFIG
      Exit codes: 0 done, 1 run error, 2 bad configuration or input, 3 requirement failed,
      4 requirement undecided. For Hydra's own flags, see --hydra-help.
