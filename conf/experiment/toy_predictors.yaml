# @package _global_
# Bai and others, "Rare-event simulation for neural network and random forest predictors", section 6.1.
budget: 50000
experiment:
  kind: toy_predictors
  title: "Two toy problems, each learned by a network and by a forest"
  cases:
    cubic: {hidden: [100, 100], threshold: 500, thresholds: [490, 500, 510, 520]}
    two_hills: {hidden: [100, 50], threshold: 8, thresholds: [6, 7, 8, 9]}
  variance: 0.3
  variances: [0.2, 0.3, 0.5, 1.0]
  steps: 3000  # of training
