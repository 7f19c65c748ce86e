# @package _global_
# Bai and others, "Over-conservativeness of variance-based efficiency criteria and probabilistic efficiency
# in rare-event simulation", Figure 3.
budget: 100000
experiment:
  kind: growing_list
  title: "Misclassifying a digit under noise, with a growing list of dominating points"
  path: null  # an ONNX classifier, with its center and label; by default a small one is trained
  center: null
  label: null
  sigmas: [0.1, 0.125, 0.15, 0.175, 0.2]
  points: [1, 5, 20, 40]
  naive_budget: 1000000
  steps: 1500  # of training
