"""The checks of every run: mistakes in the margin that would give wrong figures, and whether it is noisy.

They open with three likely points, alone and as one batch, and close by repeating a few of the run's calls likewise.
Only a difference leads to more calls, which tell noise from a mistake.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import ConfigError, echo
from .._scenario.judge import UNDECIDED
from .._scenario.scenario import Scenario, likely_points
from .caller import Caller
from .diagnosis import why_failing, why_it_raised
from .evaluator import Evaluator
from .faults import Faults
from .history import History
from .journal import Journal
from .noise import BY_BATCH, FROZEN, GROSS, MATERIAL, ROUNDING, agree, declared_noise, scale_of
from .oddness import looks_odd
from .order import depends_on_order, seems_stuck
from .repeats import APART, RECOUNTED, alone_and_together, have_changed, shares_noise
from .samples import Samples
from .seeds import seeds_for

STAGE = "checking the simulator"
RESERVED = 14  # calls: six to open, and eight to close or to explain a difference
LEAST_BUDGET = 100  # with less, none is reserved
MOST_ON_TOP = 1000  # calls; no test comes near this
BEYOND = 1.1  # times a failure's distance from the median
CODE_ERRORS = ("AttributeError", "IndexError", "KeyError", "NameError", "TypeError", "UnboundLocalError")
BY_NOISE = "repeated calls gave other margins"
SEEDS = "add a parameter `seeds`, and draw each row's noise from np.random.default_rng(seed)"
RESET = "Reset every flag, minimum and buffer for each row, and raise an error if a back end gives no new output."
DEPENDENT = (
    "A row's margin depends on the other rows of its batch: one gave {:.6g} alone, and {:.6g} in a batch. Look for a "
    "norm, sum, mean, min or max with no axis=1, a loop that stops when any row does, a solver's loose tolerance, or "
    f"state carried from row to row. If it seeds a generator with a constant, {SEEDS}. If it has no noise and is meant "
    "for one row at a time, set batch_size=1."
)
STATEFUL = (
    f"The margin depends on the calls before it: one gave {{:.6g}} early in the run, and {{:.6g}} at its end. {RESET}"
)
SHARED = (
    "The rows of a batch share their noise, so they are not independent draws: a point that is twice in a batch gives "
    f"one margin, and another in the next batch. Give each draw size=len(x), or {SEEDS}."
)
ORDERED = (
    "The margins of independent draws cluster or drift along the run, so they depend on the calls before them or on "
    f"the other rows of a batch. {RESET} Draw noise for each row, and give a norm, sum, mean, min or max axis=1."
)


class DependentCalls(ConfigError):
    """The calls so far are not what the margin gives for each row on its own, so no figure may ever rest on them."""


class SimulatorChecks:
    """If they are not `paid` from the budget, there is no opening, and the closing calls are not journalled."""

    def __init__(
        self,
        scenario: Scenario,
        caller: Caller,
        history: History,
        on_progress: Callable[[str, int], object],
        paid: bool,
    ) -> None:
        self.reserved = RESERVED if paid else 0
        self._scenario, self._caller, self._history = scenario, caller, history
        self._evaluator = Evaluator(scenario, RESERVED, caller, on_progress, history=history)
        self._likely = likely_points(scenario, 3)
        self._median: float | None = None
        self._scatter = 0.0  # between the opening's repeats
        self._difference: str | None = None  # why repeats differed
        self._column: int | None = None  # the criterion that is checked, if not the least of all
        self._repeated = Samples.empty(scenario.dimension)

    @property
    def noise(self) -> str | None:
        shown = None if self._scenario.deterministic else self._caller.workers.noise
        if self._difference == BY_BATCH or shown == FROZEN:
            return shown or declared_noise(self._scenario) or BY_BATCH
        return self._difference or shown or declared_noise(self._scenario)

    def open(self) -> None:
        if not self.reserved:
            return
        self._evaluator.announce(STAGE)
        self._open()
        self._for_other_criteria(self._open)

    def _open(self) -> None:
        size = min(self._scenario.batch_size or 3, 3)
        alone = self._margins(self._likely, 1)
        self._median = float(alone[0])
        if np.isnan(alone).all():
            self.refuse_a_mistake()
            return
        together, scale = self._margins(self._likely, size), scale_of(alone)
        gaps = _gaps(alone, together, scale)
        self._scatter = float(gaps.max())
        if gaps[:size].any() and size > 1:
            row = int(gaps[:size].argmax())
            self._explain(self._likely[:size], row, together[row], alone[row], scale, self._gross)
        elif gaps.any():
            self._note_difference(BY_NOISE)
        if self._difference == BY_NOISE and size > 1 and self._caller.workers.habits.repeats is not False:
            self._refuse_shared_noise(self._likely[gaps.argmax()])

    def close(self, needs_repeats: bool, are_draws: bool) -> None:
        """`needs_repeats` if a bound rests on the simulator's being repeatable. `are_draws` if all are independent."""
        self.refuse_a_mistake()
        sample, was_batched = self._history.sample.without_faults(), self._caller.workers.habits.was_batched
        if len(sample) < 4:
            return
        views = [self._history, *map(self._history.of_criterion, self._several)]
        is_ordered = are_draws and any(depends_on_order(each.sample.without_faults().margins) for each in views)
        is_due = self.reserved or is_ordered or (needs_repeats and not (self.noise or self._scenario.deterministic))
        if is_due or (was_batched and any(map(looks_odd, views[1:] or views))):
            if not self.reserved:
                self._go_on_top()
            self._evaluator.announce(STAGE)
            self._repeat(sample, was_batched)
            self._for_other_criteria(lambda: self._repeat(self._history.sample.without_faults(), was_batched))
        if is_ordered:
            raise DependentCalls(ORDERED)

    def refuse_a_mistake(self) -> None:
        """If no call has worked, and the errors are those of a mistake in the code."""
        faults, scenario, seed = self._caller.faults, self._scenario, self._caller.seed
        if not faults.kept or faults.count < self._caller.finished:
            return
        kind = (error := faults.kept[0].error).partition(":")[0]
        if error.startswith(UNDECIDED):
            raise ConfigError(f"No call that was tried could be judged. {error}") from None
        if kind not in (*CODE_ERRORS, "ValueError"):
            return

        def output(values: Any, count: int) -> Any:
            seeds = None if seed is None else seeds_for(seed, np.arange(count))
            return self._caller.workers.simulator.output(values, seeds)

        if scenario.simulate is not None:
            if not hasattr(scenario.margin, "drew_noise") and (kind in CODE_ERRORS or scenario.vectorized):
                form = "arrays with a row for each call" if scenario.vectorized else "the values of one call"
                raise ConfigError(
                    f"simulate raised {error} at every input that was tried. It gets {form}, by name, as in "
                    f"inputs[{echo(scenario.layout.names[0])}]. Mend it, and try it with `harness check`."
                ) from None
            return
        is_adapter, values = hasattr(scenario.margin, "drew_noise"), scenario.to_physical(self._likely)
        cause = None if is_adapter else why_it_raised(output, scenario.layout, values, error)
        if cause or kind in CODE_ERRORS:
            remedy = cause or "Mend it, and try it with `harness check`."
            raise ConfigError(f"The margin raised {error} at every input that was tried. {remedy}") from None

    def warnings(self) -> list[str]:
        margins = self._history.sample.without_faults().margins
        failing = margins[margins <= 0]
        first, names = self._history.first[:1], self._scenario.criterion_names
        if names and (self._median <= 0 if self._median is not None else self._history.first.really_failed.all()):
            broken = [name for at, name in enumerate(names) if first.of_criterion(at).really_failed.any()]
            return [
                f"Likely inputs break the criterion {echo(name)}. A criterion says what must hold for a pass: check "
                "its sense and its units."
                for name in broken
            ]
        if self._median is not None and self._median <= 0:
            cause = why_failing(np.array([self._median]))
            return [f"The median inputs fail, with a margin of {self._median:.4g}. A margin <= 0 is a failure. {cause}"]
        if self._median is None and len(failing) > len(margins) / 2 and self._history.first.failed.all():
            return [
                f"The median inputs seem to fail, as most calls do. A margin <= 0 is a failure. {why_failing(failing)}"
            ]
        if len(margins) >= LEAST_BUDGET and len(np.unique(margins)) == 1 and not self._history.failure_count:
            return [
                f"The margin was {margins[0]:g} throughout. Unless it is a flag that never showed a failure, check "
                "that the inputs reach the simulator, and that a failure gives a margin <= 0."
            ]
        return []

    @property
    def _gross(self) -> float:
        """A difference that no solver's tolerance explains. A search's own margins are too near 0 to measure it by."""
        return GROSS * max(scale_of(each.margins) for each in (self._history.first, self._history.sample))

    def _allowed(self, calls: Samples) -> np.ndarray:
        return np.maximum(self._gross, GROSS * np.abs(np.nan_to_num(calls.margins, posinf=0, neginf=0)))

    def _margins(self, points: np.ndarray, size: int) -> np.ndarray:
        if len(points) > self._evaluator.remaining:
            self._go_on_top()
        samples = self._evaluator._simulated(points, size=size)
        if self._several:
            self._repeated, samples = self._repeated + samples, samples.of_criterion(self._column)
        return np.where(samples.faulty | samples.invalid, np.nan, samples.margins)

    @property
    def _several(self) -> range:
        count = len(self._scenario.criterion_names)
        return range(count if count > 1 else 0)

    def _for_other_criteria(self, check: Callable[[], None]) -> None:
        """The least criterion hides the others, so check again on one that a repeat has moved."""
        repeated, history, self._repeated = self._repeated, self._history, self._repeated[:0]
        if self._difference or not len(repeated):
            return
        pool = Samples.joined([history.sample, history.failures, history.first, repeated])[::-1]
        before = pool.at(repeated.points)
        for column in self._several:
            old, new = (each.of_criterion(column) for each in (before, repeated))
            if not self._difference and _gaps(old.margins, new.margins, 1.0)[~(old.faulty | new.faulty)].any():
                median, self._column, self._history = self._median, column, history.of_criterion(column)
                self._median = None if median is None else float(self._history.first.margins[0])
                try:
                    check()
                finally:
                    self._median, self._column, self._history = median, None, history

    def _repeat(self, sample: Samples, was_batched: bool) -> None:
        scale, failures = scale_of(sample.margins), self._history.failures
        nearest = sample[np.argsort(np.where(sample.failed, np.inf, sample.margins), kind="stable")[:3]]
        # Three whose outcome had no part in their choice, and two at which a little noise would change it.
        chosen = sample[[0, len(sample) // 2, -1]] + (failures[:1] + nearest)[:2]
        # If the opening found noise, it has spent half of the calls on that.
        was_noisy, suspect = self._difference == BY_NOISE, chosen.points[-1]
        if not was_noisy or seems_stuck(sample.margins) or self._has_drifted():
            alone = self._margins(chosen.points, 1)
            if (gaps := _gaps(alone, chosen.margins, scale)).any():
                self._explain_alone(sample, chosen, alone, scale, was_batched)
                suspect = chosen.points[gaps.argmax()]
        if was_batched and (self._scenario.batch_size or 2) > 1:
            if not was_noisy and self._difference == BY_NOISE:
                self._refuse_shared_noise(suspect)
            # A loop that stops at the first collision of any row hides the other failures.
            batch = failures[np.unique(np.linspace(0, len(failures) - 1, 3 * bool(failures)).astype(int))]
            self._repeat_together((batch + nearest)[: min(self._scenario.batch_size or 3, 3)], scale)

    def _has_drifted(self) -> bool:
        """Whether the median's margin has moved by far more than the opening's noise."""
        assert self._median is not None
        return abs(self._margins(self._likely[:1], 1)[0] - self._median) > max(APART * self._scatter, self._gross)

    def _explain_alone(
        self, sample: Samples, chosen: Samples, alone: np.ndarray, scale: float, was_batched: bool
    ) -> None:
        """Calls that were repeated alone gave other margins than in the run."""
        again = self._margins(chosen.points, 1)
        with np.errstate(invalid="ignore", over="ignore"):
            apart = _gaps(alone, chosen.margins, scale, MATERIAL) > APART * np.nan_to_num(np.abs(alone - again))
        if apart[:4].sum() >= 2 or (apart[0] and (alone == alone[0]).all()):
            first = self._history.first.without_faults()
            for calls in (first + sample[len(first) :], sample[len(sample) // 2 :]):
                if changed := have_changed(self._margins, calls[:RECOUNTED], scale, self._gross):
                    # The first call ran alone, so no batch can be to blame.
                    is_state = apart[0] or not was_batched
                    raise DependentCalls(STATEFUL.format(*changed) if is_state else DEPENDENT.format(*changed[::-1]))
        gaps = _gaps(alone, chosen.margins, scale)
        is_steady = np.array_equal(alone, again, equal_nan=True) and not gaps[0]
        if was_batched and is_steady and (gaps <= self._allowed(chosen)).all():
            if gaps.max() > MATERIAL * scale:
                self._note_difference(BY_BATCH)
        elif gaps.max() > MATERIAL * scale or _gaps(alone, again, scale).any():
            self._note_difference(BY_NOISE)

    def _repeat_together(self, batch: Samples, scale: float) -> None:
        together = self._margins(batch.points, len(batch))
        gaps = _gaps(together, batch.margins, scale, MATERIAL)
        if not gaps.any():
            return
        turned, allowed = (gaps > 0) & batch.failed & (together > 0), self._allowed(batch)
        excess = gaps - allowed
        row = int(np.where(turned if turned.any() else gaps > 0, excess, -np.inf).argmax())
        limit = allowed[row]
        if turned.sum() < 2 and len(np.unique(self._history.sample.without_faults().margins)) <= 2:
            # Rounding can turn a pass or fail outcome at the boundary, but not one beyond it.
            if turned.any() and (beyond := self._margins(points := BEYOND * batch.points, len(batch))[row]) > 0:
                self._explain(points, row, beyond, None, scale, limit)
            limit = np.inf
        if self._difference != BY_NOISE:
            self._explain(batch.points, row, together[row], None, scale, limit)
        elif turned.any() and limit < np.inf:
            self._explain(batch.points, row, together[row], batch.margins[row], scale, limit)
        self._note_difference(self._difference or (BY_BATCH if (excess <= 0).all() else BY_NOISE))

    def _explain(
        self, batch: np.ndarray, row: int, together: float, alone: float | None, scale: float, limit: float
    ) -> None:
        """A row gave another margin in a batch. A steady gap of over `limit` is refused."""
        gap, singly, jointly = alone_and_together(self._margins, batch, row, together, alone, scale)
        if gap > limit:
            raise DependentCalls(DEPENDENT.format(singly[0], jointly[0]))
        if not all(agree(each, each[0], scale).all() for each in (singly, jointly)):
            self._note_difference(BY_NOISE)
        elif gap > MATERIAL * scale:
            self._note_difference(BY_BATCH)
        elif alone is not None and not gap:
            self._note_difference(BY_NOISE)

    def _refuse_shared_noise(self, point: np.ndarray) -> None:
        if shares_noise(self._margins, point):
            raise DependentCalls(SHARED)

    def _note_difference(self, cause: str) -> None:
        self._difference = BY_NOISE if self._difference == BY_NOISE else cause
        habits = self._caller.workers.habits
        if cause != BY_NOISE:
            return
        if self._caller.seed is None:  # with seeds, a retry has the same one, and may still repeat itself
            habits.repeats = False
        elif habits.repeats:
            habits.repeats = None

    def _go_on_top(self) -> None:
        faults = Faults(self._scenario.layout, 1.0)
        apart = replace(self._caller, faults=faults, journal=Journal(), signals=None, before_storing=lambda: None)
        self._evaluator = Evaluator(self._scenario, MOST_ON_TOP, apart)


def _gaps(some: np.ndarray, others: np.ndarray, scale: float, tolerance: float = ROUNDING) -> np.ndarray:
    """By how much the margins differ, or 0 where they agree or one is a fault."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(agree(some, others, scale, tolerance), 0.0, np.nan_to_num(np.abs(some - others), posinf=1e300))
