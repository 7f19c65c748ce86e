# @package _global_
# Arief and others, "Deep Probabilistic Accelerated Evaluation", Figures 2 and 3.
budget: 30000
experiment:
  kind: comparison
  title: "Deep-PrAE's two-dimensional example"
  scenario: sigmoid_2d
  option: gamma
  values: [1.0, 1.2, 1.4, 1.6, 1.8, 2.0]
  truths: {1.0: 1.097e-15, 1.2: 1.347e-17, 1.4: 1.228e-19, 1.6: 8.295e-22, 1.8: 4.137e-24, 2.0: 1.521e-26}  # by quadrature
  only: null
  # A bound's Stage 2 calls no simulator, so it gets only the paper's 10,000 Stage 1 calls.
  methods:
    naive_mc: {estimator: naive_mc}
    cross_entropy: {estimator: cross_entropy}
    cross_entropy_2_gaussians: {estimator: {name: cross_entropy, components: 2}}
    splitting: {estimator: splitting}
    uniform_is: {estimator: uniform_is}
    lazy_lb: {estimator: lazy_lb, budget_share: 0.33333}
    lazy_ub: {estimator: lazy_ub, budget_share: 0.33333}
    lazy_ub_after_ce: {estimator: lazy_ub, sampler: cross_entropy, budget_share: 0.33333}
    deep_prae_lb: {estimator: deep_prae_lb, budget_share: 0.33333}
    deep_prae_ub: {estimator: deep_prae_ub, budget_share: 0.33333}
    deep_prae_ub_after_ce: {estimator: deep_prae_ub, sampler: cross_entropy, budget_share: 0.33333}
    deep_prae_mod_after_ce: {estimator: deep_prae_mod, sampler: cross_entropy}
    deep_prae: {estimator: deep_prae}
