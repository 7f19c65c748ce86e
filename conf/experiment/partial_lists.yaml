# @package _global_
# Bai and others, "Over-conservativeness of variance-based efficiency criteria and probabilistic efficiency
# in rare-event simulation", Table 2. Its figures are (estimate, half-width of the 95% interval).
budget: 100000
experiment:
  kind: comparison
  title: "The overshoot of a random walk, with partial lists of dominating points"
  scenario: random_walk
  option: sigma
  values: [0.2, 0.22, 0.24, 0.26, 0.28, 0.3]
  truths: {0.2: 1.157e-6, 0.22: 9.111e-6, 0.24: 4.453e-5, 0.26: 1.552e-4, 0.28: 4.228e-4, 0.3: 9.579e-4}
  only: null
  methods:
    list_of_1:
      estimator: {name: white_box, max_points: 1, stop_ratio: null, radius: 16}
      paper: {0.2: [1.15e-6, 0.02e-6], 0.22: [9.11e-6, 0.16e-6], 0.24: [4.48e-5, 0.08e-5], 0.26: [1.56e-4, 0.03e-4], 0.28: [4.23e-4, 0.07e-4], 0.3: [9.57e-4, 0.15e-4]}
    list_of_2:
      estimator: {name: white_box, max_points: 2, stop_ratio: null, radius: 16}
      paper: {0.2: [1.16e-6, 0.02e-6], 0.22: [9.12e-6, 0.14e-6], 0.24: [4.46e-5, 0.07e-5], 0.26: [1.56e-4, 0.02e-4], 0.28: [4.25e-4, 0.06e-4], 0.3: [9.64e-4, 0.13e-4]}
    list_of_3:
      estimator: {name: white_box, max_points: 3, stop_ratio: null, radius: 16}
      paper: {0.2: [1.16e-6, 0.02e-6], 0.22: [9.17e-6, 0.16e-6], 0.24: [4.48e-5, 0.07e-5], 0.26: [1.57e-4, 0.02e-4], 0.28: [4.26e-4, 0.06e-4], 0.3: [9.64e-4, 0.13e-4]}
    list_of_4:
      estimator: {name: white_box, max_points: 4, stop_ratio: null, radius: 16}
      paper: {0.2: [1.15e-6, 0.03e-6], 0.22: [9.11e-6, 0.18e-6], 0.24: [4.46e-5, 0.08e-5], 0.26: [1.56e-4, 0.03e-4], 0.28: [4.24e-4, 0.06e-4], 0.3: [9.63e-4, 0.14e-4]}
    list_of_5:
      estimator: {name: white_box, max_points: 5, stop_ratio: null, radius: 16}
      paper: {0.2: [1.15e-6, 0.03e-6], 0.22: [9.11e-6, 0.20e-6], 0.24: [4.46e-5, 0.09e-5], 0.26: [1.56e-4, 0.03e-4], 0.28: [4.24e-4, 0.07e-4], 0.3: [9.63e-4, 0.15e-4]}
    list_of_6:
      estimator: {name: white_box, max_points: 6, stop_ratio: null, radius: 16}
      paper: {0.2: [1.15e-6, 0.03e-6], 0.22: [9.11e-6, 0.22e-6], 0.24: [4.46e-5, 0.10e-5], 0.26: [1.56e-4, 0.03e-4], 0.28: [4.24e-4, 0.08e-4], 0.3: [9.62e-4, 0.17e-4]}
    list_of_7:
      estimator: {name: white_box, max_points: 7, stop_ratio: null, radius: 16}
      paper: {0.2: [1.14e-6, 0.03e-6], 0.22: [9.00e-6, 0.24e-6], 0.24: [4.41e-5, 0.11e-5], 0.26: [1.54e-4, 0.03e-4], 0.28: [4.21e-4, 0.08e-4], 0.3: [9.56e-4, 0.18e-4]}
    list_of_8:
      estimator: {name: white_box, max_points: 8, stop_ratio: null, radius: 16}
      paper: {0.2: [1.14e-6, 0.04e-6], 0.22: [9.05e-6, 0.25e-6], 0.24: [4.43e-5, 0.11e-5], 0.26: [1.55e-4, 0.04e-4], 0.28: [4.22e-4, 0.09e-4], 0.3: [9.58e-4, 0.19e-4]}
    list_of_9:
      estimator: {name: white_box, max_points: 9, stop_ratio: null, radius: 16}
      paper: {0.2: [1.13e-6, 0.04e-6], 0.22: [8.96e-6, 0.27e-6], 0.24: [4.39e-5, 0.12e-5], 0.26: [1.54e-4, 0.04e-4], 0.28: [4.19e-4, 0.10e-4], 0.3: [9.53e-4, 0.20e-4]}
    list_of_10:
      estimator: {name: white_box, max_points: 10, stop_ratio: null, radius: 16}
      paper: {0.2: [1.14e-6, 0.04e-6], 0.22: [8.99e-6, 0.28e-6], 0.24: [4.41e-5, 0.13e-5], 0.26: [1.54e-4, 0.04e-4], 0.28: [4.20e-4, 0.10e-4], 0.3: [9.55e-4, 0.22e-4]}
