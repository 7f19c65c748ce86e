"""A trained network or forest whose input is a centre plus Gaussian noise."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from harness import ConfigError, Scenario

CHECK_SEED = 0  # the same model always gets the same check, and so the same tolerance


def model(
    path: Any = None,
    center: Any = None,
    sigma: Any = None,
    threshold: float | None = None,
    label: Any = None,
    covariance: Any = None,
    weights: Any = None,
    bounds: Any = None,
    output: int | None = None,
    model: Any = None,
) -> Scenario:
    """A failure is an output >= `threshold`, or a top class other than `label`.

    Each array may be given as numbers, or as the path of a .npy or CSV file. All are in the model's own units.

    Args:
        path: An ONNX file.
        center: The mean input, (d,) or in the input's shape. For a mixture, one for each of m components.
        sigma: The noise's deviation: one number, or one for each input, for each component, or for both.
        covariance: In place of `sigma`, (d, d) or (m, d, d).
        weights: The shares of a mixture's components, (m,).
        bounds: [low, high], each one number or one for each input; or (d, 2). Nothing outside them is a failure.
        output: The column to which `threshold` applies, if the model has several.
        model: In place of `path`, a `torch.nn` module or a fitted scikit-learn tree, forest or boosted ensemble.
    """
    from harness.models.agreement import checked_tolerance
    from harness.models.failure import loses_label, reaches_threshold
    from harness.models.known import KnownModel
    from harness.models.loaded import ModelError
    from harness.models.reading import read_model

    from ._noise import read_box, read_centers, read_components
    from ._scenario import Margin, Marginals, Noise

    if (path is None) == (model is None):
        raise ConfigError("Give one model: set scenario.path to an ONNX file or, from Python, pass model=.")
    _require_one_question(threshold, label, output)
    centers, shares = read_centers(center, weights)
    try:
        loaded = read_model(path if model is None else model, centers[0])
        failure = loses_label(loaded, label) if threshold is None else reaches_threshold(loaded, threshold, output)
        components = read_components(centers, shares, sigma, covariance)
        box = read_box(bounds, centers[0].size)
        tolerance = checked_tolerance(loaded, failure, components, np.random.default_rng(CHECK_SEED))
    except ModelError as error:
        raise ConfigError(str(error)) from error
    known = KnownModel(loaded.plain.combined(failure.mixing, failure.offsets), components, box, tolerance)
    margin = Margin(loaded.predict, failure, centers[0].size, box)
    return Scenario("model", Marginals(known), margin, model=known, transform=Noise(known))


def _require_one_question(threshold: Any, label: Any, output: Any) -> None:
    if (threshold is None) == (label is None):
        raise ConfigError(
            "Set exactly one of scenario.threshold (failure is an output at or above it) and scenario.label "
            "(failure is any other top class)."
        )
    if threshold is not None and not (isinstance(threshold, Real) and math.isfinite(threshold)):
        raise ConfigError(f"Option scenario.threshold must be a finite number, not {threshold!r}.")
    if output is not None and threshold is None:
        raise ConfigError("scenario.output picks the column for scenario.threshold. Drop it when setting a label.")
    if output is not None and not isinstance(output, Integral):
        raise ConfigError(f"Option scenario.output must be a whole number, not {output!r}.")
