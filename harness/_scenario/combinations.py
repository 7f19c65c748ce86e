"""Every valid combination of finite inputs, with its exact probability."""

import numpy as np

from .._errors import ConfigError, echo
from .declared import DeclaredInputs
from .laws.discrete import SAME
from .laws.law import quiet
from .transform import Transform
from .validity import Validity

MOST_VALUES = 20_000_000  # the combinations times the columns, before `where`
SLACK = 1e-9  # by which the shares of one input may miss 1


def combinations(transform: Transform, validity: Validity) -> tuple[np.ndarray, np.ndarray]:
    """A point for each, (n, d), and its probability given `where`, (n,). The likeliest come first."""
    if not isinstance(transform, DeclaredInputs):
        raise ConfigError("The scenario's own transform draws its inputs, so their combinations cannot be listed.")
    if transform.copula:
        raise ConfigError("Under a correlation, a combination has no exact probability. Use `given` and cases instead.")
    layout = transform.layout
    values, masses, context = np.zeros((1, len(layout.columns))), np.ones(1), dict[str, np.ndarray]()
    with quiet():
        for name, variable in transform.variables.items():
            for column in range(layout.places[name].start, layout.places[name].stop):
                if (outcomes := variable.law(context, len(values)).outcomes()) is None:
                    raise ConfigError(f"Input {echo(name)} has infinitely many values. List some, or truncate it.")
                if len(outcomes) * values.size > MOST_VALUES:
                    raise _too_many(transform)
                outcomes = np.sort(np.broadcast_to(outcomes, (len(outcomes), len(values))), axis=0)
                shares = np.nan_to_num(variable.law(context, len(values)).masses(outcomes).at)
                shares[1:][np.isclose(outcomes[1:], outcomes[:-1], SAME, 0)] = 0
                # Where the law is undefined, a NaN takes the whole share, so that the row is not lost.
                outcomes = np.vstack([outcomes, np.full(len(values), np.nan)])
                shares = np.vstack([shares, np.abs(shares.sum(axis=0) - 1) > SLACK])
                which, rows = np.nonzero(shares > 0)
                values, masses = values[rows], masses[rows] * shares[which, rows]
                values[:, column], context = outcomes[which, rows], {key: each[rows] for key, each in context.items()}
            context[name] = variable.read(values[:, layout.places[name]])
    validity.require_defined(values)
    valid = np.flatnonzero(validity.allows(values))
    valid = valid[np.argsort(-masses[valid], kind="stable")]
    points = transform.to_standard(values[valid])
    if not (np.isfinite(points).all() and np.allclose(transform.to_physical(points), values[valid], 1e-9, 0)):
        raise ConfigError("Some combination is too unlikely to be reached in floating point. Truncate its inputs.")
    return points, masses[valid] / masses[valid].sum()


def _too_many(inputs: DeclaredInputs) -> ConfigError:
    listed = [each.likely_law.outcomes() for each in inputs.variables.values()]
    counts = [np.inf if each is None else len(each) for each in listed]
    digits = np.log10(counts) @ [each.width for each in inputs.variables.values()]
    count = f"{round(10**digits):,}" if digits < 12 else f"1e{digits:.0f}" if digits < np.inf else "infinitely many"
    return ConfigError(f"The inputs have up to {count} combinations, which are too many to list.")
