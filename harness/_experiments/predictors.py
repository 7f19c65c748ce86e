"""The experiments on known networks and forests, from the two papers by Bai and others."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import ConfigError, unknown
from .._registry import Choice
from ..tables import TableError, read_table
from . import training
from .exhibit import Context, Exhibit
from .study import Trial, study

Experiment = Callable[[Context], Exhibit]

SIDE = 5.0  # the toy problems live on [0, SIDE]^2
TOY_TREES, TOY_LEAVES = 3, 300  # about 600 nodes a tree
TRAINING_SHARE = 15_000 / 19_020
WHITE_BOX = Choice("white_box")


def cubic(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return (x - 5) ** 3 + (y - 4.5) ** 3 + (x - 1) ** 2 + y**2 + 500


def two_hills(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return 10 * np.exp(-(((x - 5) / 3) ** 2) - ((y - 5) / 4) ** 2) + 10 * np.exp(-(x**2) - (y - 4.5) ** 2)


TOYS = {"cubic": cubic, "two_hills": two_hills}


def toy_predictors(title: str, cases: dict, variance: float, variances: list, steps: int) -> Experiment:
    """`cases` gives each toy's `hidden` layers, its `threshold`, and the `thresholds` to sweep."""
    _require_positive(variance=[variance], variances=variances, steps=[steps])

    def perform(context: Context) -> Exhibit:
        from sklearn.ensemble import RandomForestRegressor

        trials, seed = [], context.settings["seed"]
        for name, case in cases.items():
            x, y = _toy_data(name)
            forest = RandomForestRegressor(TOY_TREES, max_leaf_nodes=TOY_LEAVES, random_state=seed).fit(x, y)
            for kind, model in (("network", training.network(x, y, case["hidden"], steps, seed)), ("forest", forest)):
                settings = [("threshold", each, _toy(model, each, variance)) for each in case["thresholds"]]
                settings += [("variance", each, _toy(model, case["threshold"], each)) for each in variances]
                trials += [
                    Trial(f"{name}, {kind}", option, value, method, scenario, Choice(method))
                    for option, value, scenario in settings
                    for method in ("white_box", "uniform_is")
                ]
        return study(context, title, trials)

    return perform


def network_size(
    title: str, first_layer: int, second_layers: list, threshold: float, variance: float, steps: int
) -> Experiment:
    """The search for the first point of the cubic toy, as the network's second layer grows."""
    _require_positive(first_layer=[first_layer], second_layers=second_layers, variance=[variance], steps=[steps])

    def perform(context: Context) -> Exhibit:
        trials, first_point = [], Choice("white_box", {"max_points": 1})
        for width in second_layers:
            context.announce(f"training with {width} units in the second layer")
            model = training.network(*_toy_data("cubic"), [first_layer, int(width)], steps, context.settings["seed"])
            scenario = _toy(model, threshold, variance)
            trials.append(Trial("cubic, network", "units", first_layer + width, "white_box", scenario, first_point))
            trials.append(
                Trial("cubic, network", "units", first_layer + width, "uniform_is", scenario, Choice("uniform_is"))
            )
        return study(context, title, trials, second="search_seconds")

    return perform


def tabular_predictors(
    title: str, data: str, variances: list, hidden: list, trees: int, depth: int, steps: int, naive_budget: int
) -> Experiment:
    """Misclassification of one test row under noise. `data` is a CSV file whose last column is the class."""
    _require_positive(variances=variances, hidden=hidden, trees=[trees], depth=[depth], steps=[steps])

    def perform(context: Context) -> Exhibit:
        network, forest, centre, label = tabular_models(
            Path(data), hidden, trees, depth, steps, context.settings["seed"]
        )
        methods = (("white_box", WHITE_BOX, None), ("naive_mc", Choice("naive_mc"), naive_budget))
        trials = [
            Trial(kind, "variance", variance, method, _noisy(model, centre, label, variance**0.5), estimator, budget)
            for kind, model in (("network", network), ("forest", forest))
            for variance in variances
            for method, estimator, budget in methods
        ]
        return study(context, title, trials)

    return perform


def tabular_models(
    data: Path, hidden: list, trees: int, depth: int, steps: int, seed: int
) -> tuple[Any, Any, np.ndarray, int]:
    """A network and a forest on standardised columns, and a test row, with its class, that both get right."""
    from sklearn.ensemble import RandomForestClassifier

    x, y = _labelled_rows(data)
    x = (x - x.mean(axis=0)) / np.where(x.std(axis=0) > 0, x.std(axis=0), 1)
    taught, held = np.split(np.random.default_rng(seed).permutation(len(x)), [int(TRAINING_SHARE * len(x))])
    network = training.network(x[taught], y[taught], hidden, steps, seed)
    forest = RandomForestClassifier(trees, max_depth=depth, random_state=seed).fit(x[taught], y[taught])
    right = held[(training.top_class(network, x[held]) == y[held]) & (forest.predict(x[held]) == y[held])]
    if len(right) == 0:
        raise ConfigError(f"The two models get no test row of {data} right. Give more rows.")
    row = right[forest.predict_proba(x[right]).max(axis=1).argmax()]  # the surest, whose misclassification is rare
    return network, forest, x[row], int(y[row])


def growing_list(
    title: str,
    sigmas: list,
    points: list,
    naive_budget: int,
    steps: int,
    path: str | None = None,
    center: str | None = None,
    label: int | None = None,
) -> Experiment:
    """A digit under noise. Without `path`, `center` and `label`, a network learns scikit-learn's small digits."""
    _require_positive(sigmas=sigmas, points=points, steps=[steps])
    if len({each is None for each in (path, center, label)}) > 1:
        raise ConfigError("Give experiment.path, experiment.center and experiment.label together, or none of them.")

    def perform(context: Context) -> Exhibit:
        tested = (
            _digit(steps, context.settings["seed"])
            if path is None
            else {"path": path, "center": center, "label": label}
        )
        trials = []
        for sigma in sigmas:
            scenario = tested | {"sigma": sigma}
            for count in points:
                estimator = Choice("white_box", {"max_points": count, "stop_ratio": None, "radius": 30.0})
                trials.append(Trial("digit", "sigma", sigma, f"list of {count}", scenario, estimator))
            trials.append(Trial("digit", "sigma", sigma, "naive_mc", scenario, Choice("naive_mc"), naive_budget))
        return study(context, title, trials)

    return perform


def _labelled_rows(data: Path) -> tuple[np.ndarray, np.ndarray]:
    """The complete rows' numbers, and their classes as numbers from 0."""
    try:
        table = read_table(data, several_columns=True, labelled=True)
    except TableError as error:
        raise ConfigError(str(error)) from error
    x, classes = table.values[:, :-1], np.array(table.labels)
    whole = np.isfinite(x).all(axis=1)
    names, y = np.unique(classes[whole], return_inverse=True)
    if not (x.shape[1] and 2 <= len(names) <= whole.sum() / 10):
        raise ConfigError(f"{data} must hold columns of numbers and then a class, with ten or more rows to a class.")
    return x[whole], y


def _digit(steps: int, seed: int) -> dict[str, Any]:
    from sklearn.datasets import load_digits

    x, y = load_digits(return_X_y=True)
    x = x / x.max()
    model = training.network(x, y, [20, 20], steps, seed)
    row = (training.top_class(model, x) == y).argmax()
    return {"model": model, "center": x[row], "label": int(y[row])}


def _toy_data(name: str) -> tuple[np.ndarray, np.ndarray]:
    if name not in TOYS:
        raise unknown("toy problem", name, TOYS)
    x = np.stack(np.meshgrid(*[np.linspace(0, SIDE, 51)] * 2), axis=-1).reshape(-1, 2)
    return x, TOYS[name](*x.T)


def _toy(model: Any, threshold: float, variance: float) -> dict[str, Any]:
    return {"model": model, "center": [0, 0], "sigma": variance**0.5, "threshold": threshold, "bounds": [0, SIDE]}


def _noisy(model: Any, centre: np.ndarray, label: int, sigma: float) -> dict[str, Any]:
    return {"model": model, "center": centre, "label": label, "sigma": sigma}


def _require_positive(**options: Any) -> None:
    for name, values in options.items():
        if not (
            isinstance(values, list) and values and all(isinstance(each, int | float) and each > 0 for each in values)
        ):
            raise ConfigError(f"Option experiment.{name} takes numbers above 0, as in the preset, not {values!r}.")
