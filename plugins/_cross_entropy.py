"""The cross-entropy method's rounds (Rubinstein and Kroese)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from harness import ConfigError
from harness.hookspecs import Evaluator, Samples
from harness.statistics.fitting import fit_mixture
from harness.statistics.mixture import Gaussian, Mixture
from harness.statistics.weights import effective_size, relative

LEAST_VARIANCE = 0.7  # a fit may not collapse: at 0.5 and below, the weights have infinite variance
PLATEAU_WIDENING = 2.0  # the factor on the variance after a round whose margins are all tied
LEAST_ELITES = 2  # for each component, so that it has a spread
EFFECTIVE_SHARE = 0.3  # of the elites; weights more uneven than this are tempered before the fit


@dataclass(frozen=True)
class Step:
    """A round's samples, the margin that its elites reached, and the proposal fitted to them."""

    samples: Samples
    level: float
    fitted: Mixture


def check_options(kind: str, components: int, elite_share: float) -> None:
    if not 1 <= components <= 256:
        raise ConfigError(f"Option {kind}.components is {components}. Give 1 to 256.")
    if not 0.001 <= elite_share <= 0.5:
        raise ConfigError(f"Option {kind}.elite_share is {elite_share:g}. Give 0.001 to 0.5.")


def rounds(
    evaluator: Evaluator,
    draws: int,
    calls: int,
    components: int,
    elite_share: float,
    rng: np.random.Generator,
) -> Iterator[Step]:
    """Rounds of `draws`, for as long as `calls` lasts. The level stays at 0 once enough draws fail."""
    proposal = Mixture([Gaussian.round(np.zeros(evaluator.scenario.dimension))], np.ones(1))
    for _ in range(calls // draws):
        samples = evaluator.evaluate(proposal.draw(draws, rng))
        level = max(float(np.sort(samples.margins)[math.ceil(elite_share * draws) - 1]), 0.0)
        elite = samples.margins <= level
        if level > 0 and (samples.margins == level).sum() > 1 and (samples.margins < level).any():
            elite = samples.margins < level  # draws on a plateau show no direction
        if level > 0 and elite.all():
            proposal = _scaled(proposal, PLATEAU_WIDENING)
        else:
            points = samples.points[elite]
            count = max(min(components, len(points) // LEAST_ELITES), 1)
            proposal = _scaled(fit_mixture(points, _tempered(-proposal.log_ratio(points)), count, rng), 1.0)
        yield Step(samples, level, proposal)


def _tempered(log_weights: np.ndarray) -> np.ndarray:
    """The weights, flattened until a few of them cannot decide the fit (Koblents and Miguez)."""
    while effective_size(weights := relative(log_weights)) < EFFECTIVE_SHARE * len(weights):
        log_weights = 0.8 * log_weights
    return weights


def _scaled(mixture: Mixture, factor: float) -> Mixture:
    def bounded(variance: np.ndarray | float) -> np.ndarray:
        return np.clip(factor * variance, LEAST_VARIANCE, 400.0)  # 20 deviations span the normal tail

    parts = [cast(Gaussian, each) for each in mixture.components]
    scaled = [Gaussian(each.mean, each.axes, bounded(each.variances), float(bounded(each.bulk))) for each in parts]
    return Mixture(scaled, mixture.shares)
