"""The solvers side by side, on one thread, on the same reduced networks.

CASES is a JSON list. Each entry has `model` and `center`, paths from its folder, `sigma`, `threshold` or `label`,
and the known `probability` and `distances`.
"""

import argparse
import json
import resource
from pathlib import Path

import numpy as np

import harness

from .runs import print_row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path, metavar="CASES")
    parser.add_argument("--solvers", nargs="+", default=["native", "gurobi", "scip"])
    parser.add_argument("--points", type=int, default=20)
    parser.add_argument("--radius", type=float, default=12.0)
    parser.add_argument("--time-limit", type=float, default=600.0)
    arguments = parser.parse_args()
    limits = {"max_points": arguments.points, "radius": arguments.radius, "time_limit": arguments.time_limit}

    print_row("model, solver", "points", "seconds", "worst miss", "est./truth", "upper/truth", "peak MB")
    for case in json.loads(arguments.cases.read_text(encoding="utf-8")):
        scenario = {key: case[key] for key in ("sigma", "threshold", "label") if key in case}
        scenario |= {"path": arguments.cases.parent / case["model"], "center": arguments.cases.parent / case["center"]}
        for solver in arguments.solvers:
            result = harness.run(
                {"name": "model", **scenario},
                estimator={"name": "white_box", "stop_ratio": None, **limits},
                solver={"name": solver, "threads": 1},
                budget=50_000,
            )
            found = [point["distance"] for point in result.diagnostics["dominating_points"]]
            misses = [abs(ours - known) for ours, known in zip(found, case["distances"], strict=False)]
            print_row(
                f"{case['model']}, {solver}",
                len(found),
                result.diagnostics["search_seconds"],
                max(misses, default=np.nan),
                *(
                    figure.value / case["probability"] if figure else np.nan
                    for figure in (result.estimate, result.upper)
                ),
                resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
            )


if __name__ == "__main__":
    main()
