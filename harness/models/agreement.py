"""The check that a plain form computes what the real model does."""

from collections.abc import Sequence

import numpy as np

from .failure import Failure
from .forest import LEAF, Forest
from .graph import ReluGraph
from .known import Component
from .loaded import LoadedModel, ModelError, Unusable, first_line

SAMPLES = 384
SPLITS = 512
FARTHEST = 12.0  # deviations
ROUNDING_ALLOWED = 500  # floats at the size of the terms summed; a misread layer is off by far more
SAFETY = 4  # the tolerance over the largest difference seen, as the search visits points that the check did not


def checked_tolerance(
    model: LoadedModel, failure: Failure, components: Sequence[Component], rng: np.random.Generator
) -> float:
    """How far the plain form's excess may be from the real model's. Refuses more than rounding explains."""
    values = sample_inputs(components, rng)
    if isinstance(model.plain, Forest):
        values = np.vstack([values, _beside_splits(model.plain, values, rng)])
    try:
        real = model.predict(values)
    except Exception as error:  # each library has its own kinds
        raise ModelError(f"{model.library} cannot run the model: {first_line(error)}. Check the model.") from error
    plain = model.plain(values)
    if real.scores.shape != plain.shape:
        raise _disagreement(model, f"has {plain.shape[1]} outputs in place of {real.scores.shape[1]}")
    if not (np.isfinite(real.scores).all() and np.isfinite(plain).all()):
        raise Unusable(
            "The model gives NaN or infinity near the centre. Check its weights, scenario.center and scenario.sigma."
        )
    size = np.abs(plain).max()
    difference = np.abs(plain - real.scores).max()
    if difference > ROUNDING_ALLOWED * model.precision * (size + _size_of_terms(model.plain, values)):
        raise _disagreement(model, f"differs by {difference:.3g} on scores of size {size:.3g}")
    excess = failure.excess(plain)
    seen = np.abs(excess - failure.excess(real.scores)).max()
    tolerance = float(SAFETY * max(seen, model.precision * size) + failure.blur)
    top = excess.max(axis=1)
    if (wrong := (np.abs(top) > tolerance) & ((top >= 0) != failure.happened(real))).any():
        raise _disagreement(model, f"decides {wrong.sum()} of {len(values)} sample inputs differently")
    return tolerance


def _disagreement(model: LoadedModel, how: str) -> ModelError:
    return ModelError(
        f"The model as the harness reads it does not match {model.library}: it {how}. "
        "Rebuild the model from plain layers or trees."
    )


def sample_inputs(components: Sequence[Component], rng: np.random.Generator) -> np.ndarray:
    """Physical values, (n, d), on which to try a model. The first is a centre."""
    count = max(SAMPLES // len(components), 8)
    return np.vstack([_samples(component, count, rng) for component in components])


def _samples(component: Component, count: int, rng: np.random.Generator) -> np.ndarray:
    """Physical values, (count, d), from the mean out to `FARTHEST`, half of them with typical noise on top."""
    points = rng.standard_normal((count, len(component.mean)))
    points *= np.linspace(0, FARTHEST, count)[:, None] / np.linalg.norm(points, axis=1, keepdims=True)
    points[1::2] += rng.standard_normal(points[1::2].shape)
    return component.to_physical(points)


def _beside_splits(forest: Forest, starts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Physical values that reach some of the splits, and there lie on the threshold or just past it."""
    splits = np.flatnonzero(forest.feature != LEAF)
    parents = np.full(len(forest.feature), -1)
    parents[forest.left[splits]] = parents[forest.right[splits]] = splits
    usable = np.abs(forest.threshold) < np.finfo(np.float32).max
    chosen = rng.permutation(splits[usable[splits]])[:SPLITS]
    values = starts[rng.integers(len(starts), size=len(chosen))]
    for point, node in zip(values, chosen, strict=True):
        while (parent := parents[node]) >= 0:
            feature, threshold = forest.feature[parent], forest.threshold[parent]
            if usable[parent] and (point[feature] <= threshold) != (goes_left := forest.left[parent] == node):
                point[feature] = threshold if goes_left else np.nextafter(threshold, np.inf)
            node = parent
    cells, past = (np.arange(len(chosen)), forest.feature[chosen]), values.copy()
    values[cells], past[cells] = forest.threshold[chosen], np.nextafter(forest.threshold[chosen], np.inf)
    return np.vstack([values, past])


def _size_of_terms(plain: ReluGraph | Forest, values: np.ndarray) -> float:
    """The size of what is summed into a score. Rounding follows it, even where the terms cancel."""
    if isinstance(plain, Forest):
        return float(np.abs(plain.base).max() + len(plain.roots) * np.abs(plain.values).max())
    squares, sizes = plain.weights.power(2), np.zeros(plain.weights.shape[1])
    sizes[: plain.inputs] = np.square(values).max(axis=0)
    for rows in plain.layers():
        sizes[plain.inputs :][rows] = squares[rows] @ sizes + plain.biases[rows] ** 2
    return float(np.sqrt((squares[plain.units :] @ sizes + plain.biases[plain.units :] ** 2).max()))
