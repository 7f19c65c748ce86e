# @package _global_
# Bai and Lam, "On the error of naive rare-event Monte Carlo estimator", Table 1.
experiment:
  kind: binomial_bounds
  title: "Upper bounds for naive Monte Carlo"
  probability: 1.0e-6
  expected_failures: [1, 5, 10, 20, 30, 50]
  paper:
    probability: 1.0e-6
    confidence: 0.95
    bounds:  # (mean, coverage) over 1,000 simulations, by expected failures
      clt: {1: [2.21e-6, 0.615], 5: [1.73e-6, 0.869], 10: [1.51e-6, 0.923], 20: [1.36e-6, 0.935], 30: [1.29e-6, 0.921], 50: [1.23e-6, 0.935]}
      wilson: {1: [4.35e-6, 1], 5: [2.06e-6, 0.957], 10: [1.67e-6, 0.966], 20: [1.43e-6, 0.961], 30: [1.34e-6, 0.972], 50: [1.26e-6, 0.948]}
      chernoff: {1: [7.74e-6, 1], 5: [2.85e-6, 1], 10: [2.12e-6, 0.995], 20: [1.70e-6, 0.998], 30: [1.55e-6, 0.995], 50: [1.41e-6, 0.998]}
      berry_esseen: {1: [9.02e-5, 1], 5: [1.80e-5, 1], 10: [9.02e-6, 1], 20: [4.51e-6, 1], 30: [3.01e-6, 1], 50: [1.81e-6, 1]}
