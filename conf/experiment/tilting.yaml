# @package _global_
# Bai and others, "Over-conservativeness of variance-based efficiency criteria and probabilistic efficiency
# in rare-event simulation", Table 1. Its figures are (estimate, half-width of the 95% interval).
budget: 10000
experiment:
  kind: comparison
  title: "A two-sided sum, with one exponential tilt and with both"
  scenario: two_sided_sum
  option: steps
  values: [10, 30, 50, 100]
  truths: {10: 8.49e-3, 30: 1.580e-5, 50: 3.755e-8, 100: 1.344e-14}
  only: null
  methods:
    one_tilt:
      estimator: {name: tilted, max_tilts: 1}
      paper: {10: [8.22e-3, 0.26e-3], 30: [1.60e-5, 0.07e-5], 50: [3.77e-8, 0.18e-8], 100: [1.34e-14, 0.08e-14]}
    both_tilts:
      estimator: tilted
      paper: {10: [8.29e-3, 0.26e-3], 30: [1.60e-5, 0.07e-5], 50: [3.77e-8, 0.18e-8], 100: [1.34e-14, 0.08e-14]}
