"""Looks away from the known boundary: independent widened draws, and a closer look at failures that surprise."""

from collections import deque

import numpy as np

from harness.hookspecs import BlindSpot, Run, Samples
from harness.learning.surrogate import Model
from harness.statistics.blind_spot import blind_spots

DRAW_SHARE, FOLLOW_UP_SHARE = 0.125, 0.025  # of the budget
MOST_DRAWS = 20_000
SPREAD_PER_DISTANCE = 0.65  # corners and windows about as likely as the known mode are hit most often near this
LEAST_SPREAD, MOST_SPREAD, USUAL_DISTANCE = 1.8, 6.0, 5.0
BATCHES = ((0.7, 0.15), (1.0, 0.5), (1.2, 0.35))  # factors on the spread, and their shares of the draws
CANDIDATES_PER_CALL, MOST_VALUES = 10, 4_000_000
EXPLAINED = 1.0  # deviations from the learned set, within which a failure is no new mode
MOST_FAULTS = 0.25  # of a batch, at which the simulator is taken to be past its range
STEPS = 12  # calls that move one failure toward the median
SHRINK = 0.8
MATTERS = 1.5  # deviations beyond the likeliest known failure, past which a mode adds next to nothing
NEIGHBOURHOOD = (0.1, 1.0)  # the least and the most deviations of the noise around a new mode's point
LONGEST_PUSH = 4.0  # deviations


def blind_search_calls(run: Run) -> int:
    return sum(_calls(run))


def search_blindly(run: Run, samples: Samples, model: Model) -> tuple[Samples, BlindSpot]:
    """The new samples, and what they could have missed. `model` has learned from `samples`."""
    draws, follow_up = _calls(run)
    run.evaluator.announce("searching away from the known failures")
    distance = float(np.linalg.norm(samples.points[samples.really_failed], axis=1).min(initial=np.inf))
    spread = np.clip(
        SPREAD_PER_DISTANCE * (distance if distance < np.inf else USUAL_DISTANCE), LEAST_SPREAD, MOST_SPREAD
    )
    known = model if samples.failed.any() else None
    drawn, batches = _widened(run, known, float(spread), draws)
    surprises = drawn[drawn.really_failed]
    surprises = surprises[np.argsort(-_depth(known, surprises.points), kind="stable")]
    followed = min(len(surprises), max(follow_up // (STEPS + 4), 1))
    moved, ends = _toward_the_median(run, surprises.points[:followed], min(STEPS, follow_up))
    is_new = (_depth(known, ends) > EXPLAINED) & (np.linalg.norm(ends, axis=1) < distance + MATTERS)
    nearby = _around(run, ends[is_new], follow_up - len(moved))
    # A failure beyond one that was followed up belongs to its mode.
    reaches = np.linalg.norm(ends, axis=1)
    is_beyond = (surprises.points[followed:] @ ends.T >= reaches * (reaches - EXPLAINED)).any(axis=1)
    unexplained = int((~is_beyond).sum())
    probabilities = blind_spots(batches, unexplained, 1 - run.confidence, run.scenario.dimension)
    return drawn + moved + nearby, BlindSpot(probabilities, sum(count for _, count in batches), unexplained)


def _calls(run: Run) -> tuple[int, int]:
    budget = min(run.evaluator.budget, int(MOST_DRAWS / DRAW_SHARE))
    return int(DRAW_SHARE * budget), int(FOLLOW_UP_SHARE * budget)


def _depth(model: Model | None, points: np.ndarray) -> np.ndarray:
    """About how many deviations each point lies outside the learned set. With no set, the nearer count as deeper."""
    if model is None:
        return EXPLAINED + 1 / (1 + np.linalg.norm(points, axis=1))
    return -model.score(points) / np.maximum(np.linalg.norm(model.gradient(points), axis=1), 1e-12)


def _widened(run: Run, model: Model | None, spread: float, calls: int) -> tuple[Samples, list[tuple[float, int]]]:
    """A draw that the learned set explains is not simulated. Each batch counts its draws that gave a margin."""
    dimension, parts, batches, widest = run.scenario.dimension, [], [], np.inf
    for factor, share in BATCHES:
        count, now = int(share * calls), min(factor * spread, widest)
        noise = run.rng.standard_normal(
            (max(min(CANDIDATES_PER_CALL * count, MOST_VALUES // dimension), count), dimension)
        )
        while len(points := (now * noise)[_depth(model, now * noise) > EXPLAINED]) < count and now > 1:
            now = max(SHRINK * now, 1.0)  # the learned set holds nearly every draw
        parts.append(part := run.evaluator.evaluate(points[:count]))
        batches.append((now, len(part.without_faults())))
        if part.faulty.sum() > MOST_FAULTS * len(part):
            widest = max(SHRINK * now, 1.0)
    return Samples.joined(parts), batches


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
    if (signs := run.scenario.directions) is not None:
        pushes = LONGEST_PUSH * rng.random(starts.shape) * (starts != 0) * signs
        steps[::2] = pushes[::2]
    return run.evaluator.evaluate(starts + steps)
