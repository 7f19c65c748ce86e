# @package _global_
# Arief and others, "Deep Probabilistic Accelerated Evaluation", Figure 4.
budget: 10000
experiment:
  kind: comparison
  title: "Deep-PrAE's car-following example"
  scenario: idm
  option: gamma
  values: [0.75, 1.0]
  truths: {0.75: 1.57e-4, 1.0: 4.88e-7}  # from long independent runs, good to about 2%
  only: null
  methods:
    naive_mc: {estimator: naive_mc}
    cross_entropy: {estimator: cross_entropy}
    cross_entropy_64_gaussians: {estimator: {name: cross_entropy, components: 64}}
    splitting: {estimator: splitting}
    uniform_is: {estimator: uniform_is}
    # The lazy learner needs the paper's monotone assumption, which is false here.
    lazy_lb: {estimator: lazy_lb, scenario: {assume_monotone: true}}
    lazy_ub: {estimator: lazy_ub, scenario: {assume_monotone: true}}
    deep_prae_lb: {estimator: deep_prae_lb}
    deep_prae_ub: {estimator: deep_prae_ub}
    deep_prae_mod_after_ce: {estimator: deep_prae_mod, sampler: cross_entropy}
    deep_prae: {estimator: deep_prae}
