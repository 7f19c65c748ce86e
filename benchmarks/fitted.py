"""From a table through `harness fit` to a run: whether the range for the fit's error holds the truth.

`cut-ins FILE` takes TNO's cut-ins (de Gelder, ScenarioRiskQuantification), with the columns gap, v_lead and v_ego.
"""

import argparse
import contextlib
import io
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import ndtr, ndtri

import harness
from harness._cli import main as command

from .inputs import LAWS
from .runs import print_row

THEIR_ESTIMATE = 1.9e-3  # of a crash, under their kernel density
STEP, DURATION = 0.01, 60.0  # seconds


def fitted(table: Path, folder: str, *options: str) -> Path:
    out = Path(folder, "inputs.yaml")
    with contextlib.redirect_stdout(io.StringIO()):
        code = command(["fit", str(table), "--out", str(out), *options])
    assert code == 0
    return out


def holds(rows: int, budget: int, seed: int) -> tuple[bool, bool, float]:
    """Whether the fit's range holds the truth, whether the run's own interval does, and the range's width."""
    rng, law = np.random.default_rng([seed, rows]), list(LAWS.values())[seed % len(LAWS)]
    marginals, correlation = (law[:2], law[2]) if len(law) > 1 else (law, 1.0)
    truth, scores = 10 ** rng.uniform(-6, -3), rng.standard_normal((2, rows))
    scores[1] = correlation * scores[0] + np.sqrt(1 - correlation**2) * scores[1]

    def margin(x: np.ndarray) -> np.ndarray:
        """The true normal scores add up to a normal, so the probability is known."""
        own = [
            np.where(each.sf(v) < 0.5, -ndtri(each.sf(v)), ndtri(each.cdf(v)))
            for each, v in zip(marginals, x.T, strict=True)
        ]
        return -ndtri(truth) - np.clip(own, -40, 40).mean(axis=0) / np.sqrt((1 + correlation) / 2)

    with tempfile.TemporaryDirectory() as folder:
        columns = [each.ppf(ndtr(score)) for each, score in zip(marginals, scores, strict=False)]
        header = ",".join("xy"[: len(columns)])
        np.savetxt(table := Path(folder, "rows.csv"), np.column_stack(columns), "%.7g", ",", header=header, comments="")
        result = harness.run(harness.Scenario("fitted", fitted(table, folder), margin), budget=budget, seed=seed)
    if not (result.fit_error and result.estimate):
        return False, False, np.nan
    (low, high), found = result.estimate.interval, result.fit_error
    return found.low <= truth <= found.high, low <= truth <= high, found.high / max(found.low, 1e-300)


def least_gap(x: np.ndarray) -> np.ndarray:
    """TNO's adaptive cruise control behind a car that keeps its speed. Metres and metres a second."""
    gap, lead, speed = x.T.copy()
    wanted, least = speed.copy(), gap.copy()
    for _ in range(round(DURATION / STEP)):
        standstill = np.where(speed >= 15, 5.0, np.where(speed >= 10.8, 75 / np.maximum(speed, 10.8), 7.0))
        following = np.where(gap <= 150, 0.23 * (gap - standstill - 1.1 * speed) - 0.07 * (speed - lead), np.inf)
        speed = np.maximum(speed + STEP * np.maximum(np.minimum(0.4 * (wanted - speed), following), -6), 0)
        gap = gap + STEP * (lead - speed)
        least = np.minimum(least, gap)
    return least


def cut_ins(table: Path) -> None:
    print_row("dependence", "estimate", "interval", "", "fit's range", "", "too few", "theirs")
    for dependence in ("auto", "gaussian"):
        with tempfile.TemporaryDirectory() as folder:
            columns = [part for name in ("gap", "v_lead", "v_ego") for part in ("--column", name)]
            result = harness.run(
                harness.Scenario("cut-ins", fitted(table, folder, *columns, "--dependence", dependence), least_gap)
            )
        assert result.estimate and result.fit_error
        found = result.fit_error
        print_row(
            dependence,
            result.estimate.value,
            *result.estimate.interval,
            found.low,
            found.high,
            found.too_few,
            THEIR_ESTIMATE,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["coverage", "cut-ins"])
    parser.add_argument("file", type=Path, nargs="?")
    parser.add_argument("--runs", type=int, default=40, help="of each size")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--budget", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="runs at a time")
    arguments = parser.parse_args()
    if arguments.what == "cut-ins":
        return cut_ins(arguments.file or parser.error("cut-ins needs the table's path"))
    print_row("rows", "range holds", "interval", "high / low", "no range")
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for rows in (300, 3000):
            held, own, widths = np.array(list(pool.map(partial(holds, rows, arguments.budget), seeds))).T
            print_row(str(rows), held.mean(), own.mean(), np.nanmedian(widths), np.isnan(widths).sum())


if __name__ == "__main__":
    main()
