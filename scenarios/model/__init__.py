"""A trained model whose input is a centre plus Gaussian noise."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from harness import ConfigError, Scenario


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
    lowest: bool = False,
) -> Scenario:
    """A failure is an output >= `threshold`, or a top class other than `label`.

    Each array may be given as numbers, or as the path of a .npy or CSV file. All are in the model's own units.
    Values that have names are matched by name.

    Args:
        path: An ONNX file.
        center: The mean input, (d,) or in the input's shape. For a mixture, one for each of m components.
        sigma: The noise's deviation: one number, or one for each input, for each component, or for both.
        covariance: In place of `sigma`, (d, d) or (m, d, d).
        weights: The shares of a mixture's components, (m,).
        bounds: [low, high], each one number or one for each input; or (d, 2). Nothing outside them is a failure.
        output: The column to which `threshold` applies, if the model has several.
        model: In place of `path`, a `torch.nn` module or a fitted object with scikit-learn's methods.
        lowest: The class is that of the lowest score, or a failure is an output <= `threshold`.
    """
    from harness.models.failure import Question
    from harness.models.known import KnownModel, Mixture
    from harness.models.loaded import ModelError, wrong_center
    from harness.models.reading import input_names, read_model

    from ._bounds import read_box
    from ._noise import read_centers, read_components
    from ._order import Orders
    from ._scenario import Margin, Marginals, Noise, WithoutStructure

    if (path is None) == (model is None):
        raise ConfigError("Give one model: set scenario.path to an ONNX file or, from Python, pass model=.")
    _require_one_question(threshold, label, output, lowest)
    source = path if model is None else model
    try:
        orders = Orders(input_names(source))
        centers, shares = read_centers(center, weights, orders)
        if (names := orders.inputs.names) and len(names) != centers[0].size:
            raise wrong_center(centers[0].size, f"{len(names):,}")
        components = read_components(centers, shares, sigma, covariance, orders)
        box = read_box(bounds, centers[0].size, orders.inputs)
        orders.require_one_reading()
        reading = read_model(source, centers[0], Question(threshold, output, label, lowest), components)
    except ModelError as error:
        raise ConfigError(str(error)) from error
    noise, margin = Mixture(components), Margin(reading.predict, reading.judge, centers[0].size, box)
    if reading.scores is None:
        return WithoutStructure("model", Marginals(noise), margin, transform=Noise(noise), unread=reading.unread)
    known = KnownModel(reading.scores, components, box, reading.tolerance)
    return Scenario("model", Marginals(noise), margin, model=known, transform=Noise(noise))


def _require_one_question(threshold: Any, label: Any, output: Any, lowest: Any) -> None:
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
    if not isinstance(lowest, bool | np.bool_):
        raise ConfigError(f"Option scenario.lowest must be true or false, not {lowest!r}.")
