"""Experiments: a preset in `conf/experiment/` names a kind, and gives that kind's options."""

from collections.abc import Callable, Mapping
from typing import Any

from .._config.options import resolve_options
from .._errors import ConfigError, unknown
from .._storage.folder import RESULT, Folder
from .binomial import binomial_bounds
from .comparison import comparison
from .exhibit import Context, Exhibit
from .predictors import growing_list, network_size, tabular_predictors, toy_predictors

TABLE = "table.csv"
PLOT = "plot.png"

KINDS: dict[str, Callable[..., Callable[[Context], Exhibit]]] = {
    "comparison": comparison,
    "binomial_bounds": binomial_bounds,
    "toy_predictors": toy_predictors,
    "network_size": network_size,
    "tabular_predictors": tabular_predictors,
    "growing_list": growing_list,
}


def run_experiment(preset: Mapping[str, Any], context: Context) -> Exhibit:
    """Run it, and write its table and plot into the context's folder."""
    if not isinstance(preset, Mapping):
        raise ConfigError("Choose an experiment with experiment=NAME; `harness --help` lists the names.")
    options = dict(preset)
    if (kind := options.pop("kind", None)) not in KINDS:
        raise unknown("kind of experiment", kind, KINDS)
    perform = KINDS[kind](**resolve_options(KINDS[kind], options, prefix="experiment."))
    folder = Folder(context.folder)
    with folder.held():
        if folder.holds(TABLE, PLOT, RESULT):
            raise ConfigError(f"{folder.path} already holds a run, which is never overwritten. Choose a new folder.")
        exhibit = perform(context)
        folder.write_table(TABLE, exhibit.columns, exhibit.rows)
        folder.write(PLOT, exhibit.png())
    return exhibit
