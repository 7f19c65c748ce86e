"""Looks away from the known boundary: independent widened draws, and a closer look at failures that surprise."""

from collections import deque

import numpy as np
from scipy.special import ndtri

from harness.hookspecs import BlindSpot, Run, Samples
from harness.learning.particles import depths, starts_among
from harness.learning.surrogate import Model
from harness.statistics.blind_spot import blind_spots

from .windows import CALLS as WINDOW_CALLS
from .windows import Window, windows_among

DRAW_SHARE, SCAN_SHARE, FOLLOW_UP_SHARE = 0.125, 0.1, 0.025  # of the budget
MOST_DRAWS = 20_000
SPREAD_PER_DISTANCE = 0.65  # corners and windows about as likely as the known mode are hit most often near this
LEAST_SPREAD, MOST_SPREAD, USUAL_DISTANCE = 1.8, 6.0, 5.0
BATCHES = ((0.7, 0.15), (1.0, 0.5), (1.2, 0.35))  # factors on the spread, and their shares of the draws
CANDIDATES_PER_CALL, MOST_VALUES = 10, 4_000_000
EXPLAINED = 1.0  # deviations from the learned set, within which a failure is no new mode
MOST_FAULTS = 0.25  # of a batch, at which the simulator is taken to be past its range
STEPS = 12  # calls that move one failure toward the median
SHRINK = 0.8
SCAN_SHRINK, SCAN_STEPS = 0.9, 40
MOST_OTHERS = 5  # unexplained failures from the scan or from Stage 1 that are followed up
MATTERS = 1.5  # deviations beyond the likeliest known failure, past which a mode adds next to nothing
NEIGHBOURHOOD = (0.1, 1.0)  # the least and the most deviations of the noise around a new mode's point
LONGEST_PUSH = 4.0  # deviations


def blind_search_calls(run: Run) -> int:
    return sum(_calls(run))


def search_blindly(run: Run, samples: Samples, model: Model) -> tuple[Samples, BlindSpot, list[Window]]:
    """The new samples, what they could have missed, and any narrow windows. `model` has learned from `samples`."""
    draws, scanning, follow_up = _calls(run)
    last_call = run.evaluator.calls + draws + scanning + follow_up
    run.evaluator.announce("searching away from the known failures")
    distance = float(np.linalg.norm(samples.points[samples.really_failed], axis=1).min(initial=np.inf))
    spread = np.clip(
        SPREAD_PER_DISTANCE * (distance if distance < np.inf else USUAL_DISTANCE), LEAST_SPREAD, MOST_SPREAD
    )
    known = model if samples.failed.any() else None
    drawn, batches = _widened(run, known, float(spread), draws)
    scanned = _scanned(run, samples, known, scanning - WINDOW_CALLS)
    surprises = drawn[drawn.really_failed]
    surprises = surprises[np.argsort(-_depth(known, surprises.points), kind="stable")]
    others = (pool := scanned + samples)[pool.really_failed & (_depth(known, pool.points) > EXPLAINED)]
    places = max(follow_up // (STEPS + 4), 1)
    room = min(max(places - len(surprises), places // 3, bool(scanning)), MOST_OTHERS)
    others = others[np.argsort(others.margins, kind="stable")[:room]]
    followed = min(len(surprises), places - len(others))
    starts = np.vstack([surprises.points[:followed], others.points])
    moved, ends = _toward_the_median(run, starts, min(STEPS, follow_up))
    is_new = (_depth(known, ends) > EXPLAINED) & (np.linalg.norm(ends, axis=1) < distance + MATTERS)
    windows, edges = windows_among(run, ends[is_new], last_call - run.evaluator.calls)
    nearby = _around(run, ends[is_new], min(follow_up - len(moved), last_call - run.evaluator.calls))
    # A failure beyond one that was followed up belongs to its mode.
    reaches = np.linalg.norm(ends, axis=1)
    is_beyond = (surprises.points[followed:] @ ends.T >= reaches * (reaches - EXPLAINED)).any(axis=1)
    unexplained = int((~is_beyond).sum())
    probabilities = blind_spots(batches, unexplained, 1 - run.confidence, run.scenario.dimension)
    blind_spot = BlindSpot(probabilities, sum(count for _, count in batches), unexplained)
    return (drawn + scanned + moved + edges + nearby).simulated(), blind_spot, windows


def _calls(run: Run) -> tuple[int, int, int]:
    """For the widened draws, the scan of any uniform inputs, and following up."""
    budget = min(run.evaluator.budget, int(MOST_DRAWS / DRAW_SHARE))
    scanning = int(SCAN_SHARE * budget) * bool(run.scenario.transform.flat_coordinates())
    return int(DRAW_SHARE * budget), scanning, int(FOLLOW_UP_SHARE * budget)


def _scanned(run: Run, samples: Samples, model: Model | None, calls: int) -> Samples:
    """Widening piles a uniform input at its ends. So step evenly through each, with the rest just short of failing.

    Every range of an input that has a probability of 2 / calls is then tried.
    """
    columns, rng = run.scenario.transform.flat_coordinates(), run.rng
    if calls <= 0:
        return samples[:0]
    lowest = np.lexsort([rng.random(len(samples)), samples.margins])[: len(samples) // 10 + 1]
    points = starts_among(samples.points[samples.failed if model else lowest], calls, rng)
    levels = (rng.random((len(columns), calls)).argsort() + rng.random((len(columns), 1))) / calls
    points[:, columns] = ndtri(levels.T).clip(-8, 8)
    factors = np.where(np.isin(np.arange(points.shape[1]), columns), 1.0, SCAN_SHRINK)
    for _ in range(SCAN_STEPS):
        is_ready = run.scenario.is_valid(points) & (_depth(model, points) > EXPLAINED)
        if is_ready.all():
            break
        points[~is_ready] *= factors
    return run.evaluator.evaluate(points[is_ready])


def _depth(model: Model | None, points: np.ndarray) -> np.ndarray:
    """About how many deviations each point lies outside the learned set. With no set, the nearer count as deeper."""
    if model is None:
        return EXPLAINED + 1 / (1 + np.linalg.norm(points, axis=1))
    return depths(model, points)


def _widened(run: Run, model: Model | None, spread: float, calls: int) -> tuple[Samples, list[tuple[float, int]]]:
    """A draw that the learned set explains is not simulated. Each batch counts its draws that gave a margin."""
    dimension, parts, batches, widest = run.scenario.dimension, [], [], np.inf
    for factor, share in BATCHES:
        count, now = int(share * calls), min(factor * spread, widest)
        noise = run.rng.standard_normal(
            (max(min(CANDIDATES_PER_CALL * count, MOST_VALUES // dimension), count), dimension)
        )
        while len(points := _unexplained(run, model, now * noise)) < count and now > 1:
            now = max(SHRINK * now, 1.0)  # nearly every draw is in the learned set, or invalid
        parts.append(part := run.evaluator.evaluate(points[:count]))
        batches.append((now, len(part.without_faults())))
        if part.faulty.sum() > MOST_FAULTS * len(part):
            widest = max(SHRINK * now, 1.0)
    return Samples.joined(parts), batches


def _unexplained(run: Run, model: Model | None, points: np.ndarray) -> np.ndarray:
    points = points[_depth(model, points) > EXPLAINED]
    return points[run.scenario.is_valid(points)]


def _toward_the_median(run: Run, failures: np.ndarray, steps: int) -> tuple[Samples, np.ndarray]:
    """Move each failure to a likelier one: put groups of inputs at their medians, and shrink the inputs that matter.

    Returns the calls, and the points that were reached.
    """
    points, parts = failures.copy(), [Samples.empty(failures.shape[1])]
    # Inputs to try at their medians, the least extreme first, since an extreme one more likely matters.
    groups = [deque(np.array_split(np.argsort(np.abs(each)), min(len(each), 3))) for each in points]
    needed: list[deque[int]] = [deque() for _ in points]
    for _ in range(steps):
        rows = [row for row in range(len(points)) if groups[row] or needed[row]]
        trials = points[rows]
        for trial, row in zip(trials, rows, strict=True):
            trial[groups[row][0] if groups[row] else needed[row][0]] *= 0 if groups[row] else SHRINK
        parts.append(tried := run.evaluator.evaluate(trials))
        for row, trial, failed in zip(rows, trials, tried.really_failed, strict=True):
            points[row] = trial if failed else points[row]
            if not groups[row]:
                needed[row].rotate(-1) if failed else needed[row].popleft()
            elif len(group := groups[row].popleft()) > 1 and not failed:
                groups[row].extend(np.array_split(group, 2))
            elif not failed:
                needed[row].appendleft(int(group[0]))
    return Samples.joined(parts), points


def _around(run: Run, points: np.ndarray, calls: int) -> Samples:
    """Calls near new modes, for the surrogate to learn them. Half test `monotone`, if that is declared."""
    if len(points) == 0:
        return Samples.empty(points.shape[1])
    rng, nearest_first = run.rng, points[np.argsort(np.linalg.norm(points, axis=1), kind="stable")]
    starts = nearest_first[(len(points) * rng.random(calls) ** 2).astype(int)]
    # An input that was not put at its median matters, so it moves less.
    steps = rng.standard_normal(starts.shape) * np.where(starts == 0, 1, np.geomspace(*NEIGHBOURHOOD, calls)[:, None])
    if order := run.scenario.order:
        pushes = LONGEST_PUSH * rng.random(starts.shape) * (starts != 0) * order.signs
        steps[::2] = pushes[::2]
    return run.evaluator.evaluate(starts + steps)
