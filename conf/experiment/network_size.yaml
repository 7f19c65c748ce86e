# @package _global_
# Bai and others, "Rare-event simulation for neural network and random forest predictors", Table 1.
budget: 50000
experiment:
  kind: network_size
  title: "The search for the first dominating point, by the size of the network"
  first_layer: 100
  second_layers: [50, 60, 70, 80, 90, 100]
  threshold: 500
  variance: 0.3
  steps: 3000  # of training
