"""`white_box` beside a long naive run: a forest, and a network under a Gaussian mixture, both trained on DATA."""

import argparse
from pathlib import Path

import numpy as np

import harness
from harness._experiments.predictors import tabular_models

from .runs import print_row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA", help="a CSV file whose last column is the class")
    parser.add_argument("--sigma", type=float, default=0.35)
    parser.add_argument("--naive-budget", type=int, default=20_000_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    network, forest, centre, label = tabular_models(arguments.data, [20, 20], 10, 8, 3000, arguments.seed)

    rng, size, sigma = np.random.default_rng(arguments.seed), len(centre), arguments.sigma
    factors = sigma * (np.eye(size) + 0.15 * rng.standard_normal((3, size, size)))
    mixture = {
        "center": centre + sigma / 2 * rng.standard_normal((3, size)),
        "covariance": factors @ factors.transpose(0, 2, 1),
        "weights": [0.6, 0.3, 0.1],
    }
    cases = {
        "forest": {"model": forest, "center": centre, "sigma": sigma},
        "network, mixture": {"model": network, **mixture},
    }
    print_row("model", "white_box", "its error", "naive", "its error", "gap/error", "points", "seconds")
    for name, options in cases.items():
        scenario = {"name": "model", "label": label, **options}
        ours = harness.run(scenario, estimator="white_box", budget=50_000, seed=arguments.seed)
        naive = harness.run(scenario, estimator="naive_mc", budget=arguments.naive_budget, seed=arguments.seed)
        assert ours.estimate and naive.estimate
        gap = (ours.estimate.value - naive.estimate.value) / np.hypot(ours.estimate.std_error, naive.estimate.std_error)
        figures = [figure for each in (ours.estimate, naive.estimate) for figure in (each.value, each.std_error)]
        print_row(name, *figures, gap, len(ours.diagnostics["dominating_points"]), ours.diagnostics["search_seconds"])


if __name__ == "__main__":
    main()
