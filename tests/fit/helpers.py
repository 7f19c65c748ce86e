"""Tables to fit, and short ways to fit them."""

import numpy as np

from harness._fit.alternatives import Alternatives
from harness._fit.columns import Choice, Column
from harness._fit.fit import Fit, Options
from harness._fit.writer import inputs_file

CORRELATION = -0.5


def as_csv(columns):
    rows = zip(*columns.values(), strict=True)
    return "".join(",".join(map(str, row)).replace("nan", "") + "\n" for row in [columns, *rows])


def fitted(folder, content, columns=(), **options):
    content = as_csv(content) if isinstance(content, dict) else content
    (folder / "data.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return Fit.of_file(folder / "data.csv", Options(columns, **options))


def fit_of(*arrays, weights=None, family=None, **options):
    """Of numeric columns called x, y, z and then by number."""
    weights = np.ones(len(arrays[0])) if weights is None else weights
    names = [*"xyz", *map(str, range(len(arrays)))]
    columns = [Column(name, values, weights) for name, values in zip(names, arrays, strict=False)]
    return Fit.of("data", Choice(columns, [], []), Options(families={"": family} if family else {}, **options))


def curve(fit):
    return fit.columns[0].curves[0].best


def written(fit, folder):
    (path := folder / "inputs.yaml").write_text(inputs_file(fit, Alternatives.of(fit)), encoding="utf-8")
    return path


def drives(rows):
    scores = np.random.default_rng(1).multivariate_normal([0, 0], [[1, CORRELATION], [CORRELATION, 1]], rows)
    return {"speed é": (25 + 2.5 * scores[:, 0]).round(2), "gap": (60 * np.exp(0.2 * scores[:, 1])).round(2)}
