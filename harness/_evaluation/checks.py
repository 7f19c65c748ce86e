"""The checks of every run: mistakes in the margin that would give wrong figures, and whether it is noisy.

They open with three likely points, alone and as one batch, and close by repeating a few of the run's calls alone.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import ConfigError
from .._scenario.scenario import Scenario, likely_points
from ..learning.surface import Surface
from .caller import Caller
from .diagnosis import why_failing, why_it_raised
from .evaluator import Evaluator
from .faults import Faults
from .history import FIRST_KEPT, History
from .journal import Journal
from .noise import agree, declared_noise, is_measured
from .samples import Samples
from .seeds import seeds_for

STAGE = "checking the simulator"
RESERVED = 14  # calls: six to open, and eight to close or to explain a difference
LEAST_BUDGET = 100  # with less, none is reserved
MATERIAL = 1e-2  # of a usual margin; rounding differs between batches, and a closed loop can grow it
APART = 10  # times the scatter of repeats, by which a margin alone must differ from the same in a batch
RECOUNTED = 40  # rows that settle a doubt about pass or fail outcomes, on top of the budget
DOUBTFUL, CERTAIN = 3e-4, 1e-5  # p-values
CODE_ERRORS = ("AttributeError", "IndexError", "KeyError", "NameError", "TypeError", "UnboundLocalError")
DEPENDENT = (
    "A row's margin depends on the other rows of its batch: {}. Look for a norm, sum, mean, min or max with no axis=1, "
    "a fixed seed, or state carried from row to row. If the margin is meant for one row at a time, set batch_size=1."
)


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
        self._differed = False

    @property
    def noise(self) -> str | None:
        if self._differed:
            return "repeated calls gave other margins"
        drew = self._caller.workers.drew_noise and not self._scenario.deterministic
        return "it draws random numbers" if drew else declared_noise(self._scenario)

    def open(self) -> None:
        if not self.reserved:
            return
        self._evaluator.announce(STAGE)
        size = min(self._scenario.batch_size or 3, 3)
        alone = self._margins(self._likely, 1)
        self._median = float(alone[0])
        if np.isnan(alone).all():
            self.refuse_a_mistake()
            return
        together = self._margins(self._likely, size)
        differ = (~np.isnan(alone) & ~np.isnan(together) & ~agree(alone, together, _scale(alone))).any()
        if differ and size > 1:
            self._tell_noise_from_dependence(alone, together, size)
        elif differ:
            self._note_difference()

    def close(self, needs_repeats: bool) -> None:
        """`needs_repeats` if a bound rests on the simulator's being repeatable."""
        self.refuse_a_mistake()
        sample, failures = self._history.sample.without_faults(), self._history.failures
        if self.reserved:
            is_due = self._scenario.batch_size != 1 and self._evaluator.remaining >= RESERVED - 6
        else:
            is_due = bool(self._caller.workers.habits.takes_batches) and self._looks_odd(sample)
        if len(sample) < 4 or not (is_due or (needs_repeats and not self.noise)):
            return
        if not self.reserved or self._evaluator.remaining < RESERVED - 6:
            self._go_on_top()
        self._evaluator.announce(STAGE)
        # Two whose outcome had no part in their choice, and two at which a little noise would change it.
        nearest = sample[np.argsort(np.where(sample.failed, np.inf, sample.margins), kind="stable")[:2]]
        chosen = sample[[len(sample) // 2, -1]] + (failures[:1] + nearest)[:2]
        first, second = self._margins(np.tile(chosen.points, (2, 1)), 1).reshape(2, -1)
        scale, known = _scale(sample.margins), ~np.isnan(first) & ~np.isnan(second)
        steady, same = agree(first, second, scale), agree(first, chosen.margins, scale, MATERIAL)
        with np.errstate(invalid="ignore"):
            apart = ~same & (steady | (np.abs(first - chosen.margins) > APART * np.abs(first - second)))
        if apart[:3].sum() >= 2:
            is_plain = bool(steady.all() and apart[:2].all() and is_measured(first[:2]).all())
            self._settle_dependence(sample, chosen.margins[apart][0], first[apart][0], is_plain)
        if (known & ~(steady & same)).any():
            self._note_difference()

    def refuse_a_mistake(self) -> None:
        """If no call has worked, and the errors are those of a mistake in the code."""
        faults, scenario, seed = self._caller.faults, self._scenario, self._caller.seed
        if not faults.kept or faults.count < self._caller.finished:
            return
        kind = (error := faults.kept[0].error).partition(":")[0]
        if kind not in (*CODE_ERRORS, "ValueError"):
            return

        def output(values: Any, count: int) -> Any:
            seeds = None if seed is None else seeds_for(seed, np.arange(count))
            return self._caller.workers.simulator.output(values, seeds)

        is_adapter, values = hasattr(scenario.margin, "drew_noise"), scenario.to_physical(self._likely)
        cause = None if is_adapter else why_it_raised(output, scenario.layout, values, error)
        if cause or kind in CODE_ERRORS:
            remedy = cause or "Mend it, and try it with `harness check`."
            raise ConfigError(f"The margin raised {error} at every input that was tried. {remedy}") from None

    def warnings(self) -> list[str]:
        margins = self._history.sample.without_faults().margins
        failing = margins[margins <= 0]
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

    def _margins(self, points: np.ndarray, size: int) -> np.ndarray:
        samples = self._evaluator._simulated(points, size=size)
        return np.where(samples.faulty, np.nan, samples.margins)

    def _note_difference(self) -> None:
        self._differed = True
        habits = self._caller.workers.habits
        if self._caller.seed is None:  # with seeds, a retry has the same one, and may still repeat itself
            habits.repeats = False
        elif habits.repeats:
            habits.repeats = None

    def _tell_noise_from_dependence(self, alone: np.ndarray, together: np.ndarray, size: int) -> None:
        with np.errstate(invalid="ignore"):
            row = int(np.nan_to_num(np.abs(alone - together), posinf=0).argmax())
        singly = np.append(alone[row], self._margins(self._likely[[row, row]], 1))
        jointly = np.array([together[row], *(self._margins(self._likely, size)[row] for _ in range(2))])
        scale = _scale(alone)
        if not (np.isfinite(singly).all() and np.isfinite(jointly).all()):
            return self._note_difference()
        gap, scatter = np.abs(singly[:, None] - jointly).min(), max(np.ptp(singly), np.ptp(jointly))
        if gap > max(APART * scatter, MATERIAL * scale) and is_measured(np.append(singly, jointly)).any():
            raise ConfigError(DEPENDENT.format(f"one gave {singly[0]:.6g} alone, and {jointly[0]:.6g} in a batch"))
        if gap > MATERIAL * scale or not all(agree(each, each[0], scale).all() for each in (singly, jointly)):
            self._note_difference()

    def _settle_dependence(self, sample: Samples, together: float, alone: float, is_plain: bool) -> None:
        """Noise would move as many margins up as down."""
        from scipy import stats

        if not is_plain:
            self._go_on_top()
            later = sample[len(sample) // 2 :][:RECOUNTED]
            again = self._margins(later.points, 1)
            rose, fell = int((again > later.margins).sum()), int((again < later.margins).sum())
            if stats.binom.cdf(min(rose, fell), rose + fell, 0.5) > CERTAIN:
                return
        raise ConfigError(DEPENDENT.format(f"one gave {together:.6g} in the run, and {alone:.6g} twice alone"))

    def _looks_odd(self, sample: Samples) -> bool:
        """Whether most draws fail, or the first ones, which ran alone, are unlike the rest. That costs no call."""
        first = self._history.first.without_faults()
        rest = sample[FIRST_KEPT:]
        if not 0 < len(first) <= len(rest):
            return False
        if sample.failed.mean() > 0.75 or (
            len(np.unique(first.margins)) == 1 < len(first) and (rest.margins == first.margins[0]).mean() < 0.1
        ):
            return True
        if _are_unlike(first.margins, rest.margins):
            return True
        # What a surface through the rest leaves unexplained shows a far smaller shift.
        if not np.isfinite(both := np.append(first.margins, rest.margins)).all() or np.abs(both).max() > 1e100:
            return False
        fitted, held_out = rest[::2], rest[1::2]
        surface = Surface.fit(fitted.points, fitted.margins)
        if surface is None:
            return False
        digits = MATERIAL * _scale(both) or 1.0  # rounding must not count
        return _are_unlike(
            *(np.round((surface.score(each.points) + each.margins) / digits) for each in (first, held_out))
        )

    def _go_on_top(self) -> None:
        apart = replace(self._caller, faults=Faults(self._scenario.layout, 1.0), journal=Journal())
        self._evaluator = Evaluator(self._scenario, RESERVED + RECOUNTED, apart)


def _are_unlike(some: np.ndarray, others: np.ndarray) -> bool:
    from scipy import stats

    return bool(stats.ks_2samp(some, others, method="asymp").pvalue < DOUBTFUL)


def _scale(margins: np.ndarray) -> float:
    finite = np.abs(margins[np.isfinite(margins)])
    return float(np.quantile(finite, 0.5, method="lower")) if len(finite) else 0.0
