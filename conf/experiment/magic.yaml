# @package _global_
# Bai and others, "Rare-event simulation for neural network and random forest predictors", section 6.2.
budget: 50000
experiment:
  kind: tabular_predictors
  title: "Misclassifying one row of the MAGIC Gamma Telescope data under noise"
  data: ???  # the path of magic04.csv (R. K. Bock and others, UCI Machine Learning Repository)
  variances: [0.03, 0.05, 0.07, 0.1]
  hidden: [20, 20]
  trees: 10
  depth: 8
  steps: 3000  # of training
  naive_budget: 2000000
