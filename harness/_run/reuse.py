"""`reuse=`: the calls of another run, or a table of simulations, placed in this scenario's standard coordinates."""

import hashlib
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from .._errors import ConfigError
from .._evaluation.journal import Journal
from .._evaluation.records import Record
from .._evaluation.samples import Samples
from .._evaluation.stored_calls import stored_calls
from .._scenario.declared import DeclaredInputs
from .._scenario.layout import Layout
from .._scenario.scenario import Scenario, located
from .._storage.failures import read_failures
from .._storage.folder import FAILURES, as_given
from .stored_run import StoredRun

MOST_ROWS, MOST_VALUES = 20_000, 4_000_000  # more would slow the learning, and steer no better
MOST_NAMED = 10

Rows = tuple[np.ndarray, np.ndarray, np.ndarray]  # physical values, (n, d), their points or NaN, and margins, (n,)


def read_reused(source: str | None, scenario: Scenario) -> Samples | None:
    if source is None:
        return None
    path, most = Path(source).expanduser(), min(MOST_ROWS, MOST_VALUES // scenario.dimension)
    try:
        if not source or not path.exists():
            raise ConfigError("There is no such folder or file. Give a run's folder, or a table of simulations.")
        values, points, margins = (_of_run if path.is_dir() else _of_table)(path, scenario.layout, most)
        points = _placed(scenario, values, points)
        if np.isnan(points).all():
            raise ConfigError(
                "None of its calls has a margin, and inputs that this scenario can draw. Check the units, and that a "
                "transform of your own has to_standard."
            )
    except ConfigError as error:
        raise ConfigError(f"Cannot use reuse={source}. {error}") from None
    return Samples(points, margins)[~np.isnan(points[:, 0])]


def store_reused(path: Path, reused: Samples | None, scenario: Scenario) -> None:
    """The run keeps a copy, so that it can be resumed whatever becomes of the source."""
    if reused is not None:
        path.unlink(missing_ok=True)  # left by a run that was killed before it began
        with closing(Journal(path)) as journal:
            journal.describe(scenario.layout, None)
            inputs = scenario.to_physical(reused.points)
            journal.append(Record(np.arange(len(reused)), reused.margins, points=reused.points, inputs=inputs))


def restore_reused(path: Path, scenario: Scenario) -> Samples | None:
    parts = [each.samples(scenario)[0] for each in stored_calls(Journal(path), scenario.layout, None, scenario)]
    if not parts:
        raise ConfigError(f"{path} is missing or damaged. Restore it from a copy.")
    return Samples.joined(parts)


def steered_seed(seed: int, reused: Samples | None) -> int:
    """The source may have had the same seed, and the draws that count must be independent of its calls."""
    if reused is None:
        return seed
    return int.from_bytes(hashlib.sha256(b"%d," % seed + reused.margins.tobytes()).digest()[:6])


def _placed(scenario: Scenario, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Valid points, or NaN. An input with no coordinate, such as a constant, may differ: the calls only steer."""
    if isinstance(inputs := scenario.transform, DeclaredInputs):
        values = inputs.with_fixed_inputs(values)
    return np.where(scenario._validity.allows(values)[:, None], located(scenario, values, points), np.nan)


def _of_run(folder: Path, layout: Layout, most: int) -> Rows:
    source, _, blocks = StoredRun(folder).calls(regenerate=False)
    columns, lacking = _columns(source.columns, layout.columns), False
    rows: Rows = (np.empty((0, len(columns))), np.empty((0, layout.dimension)), np.empty(0))
    labels = {layout.columns[at]: source.labels.get(source.columns[each], ()) for at, each in enumerate(columns)}

    def add(*more: np.ndarray) -> Rows:
        values, points, margins = (np.concatenate(pair) for pair in zip(rows, more, strict=True))
        return _thinned((values, points, margins), most)

    def placed(values: np.ndarray, points: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Stored points are only tried, so any of the right shape will do."""
        if points is not None and source.dimension == len(source.columns) and layout.dimension == len(columns):
            points = points[:, columns]
        if points is None or points.shape[1] != layout.dimension:
            points = np.full((len(values), layout.dimension), np.nan)
        return layout.converted(values[:, columns], replace(layout, labels=labels)), points

    for block in blocks:
        rows = add(*placed(block.inputs, block.points), block.margins)
        lacking |= not block.has_inputs.all()
    if lacking and (folder / FAILURES).exists():  # it has inputs that the journal left out
        failures = read_failures(folder)
        rows = add(*placed(failures.values, None), failures.margins)
    return rows


def _of_table(file: Path, layout: Layout, most: int) -> Rows:
    from ..tables import TableError, read_columns

    try:
        names, read = read_columns(file)
        columns = _columns([as_given(name) for name in names], [*layout.columns, "margin"])
        table = read(
            columns, {columns[layout.places[name].start]: partial(_coded, layout, name) for name in layout.labels}
        )
    except TableError as error:
        raise ConfigError(str(error)) from error
    margins = table[:, -1]
    if np.isin(margins[~np.isnan(margins)], (0, 1)).all() and len(np.unique(margins[~np.isnan(margins)])) == 2:
        raise ConfigError(
            "Its margins are all 0 or 1, so it is ambiguous which is the failure. "
            "Write -1 for a failure, and 1 otherwise."
        )
    return _thinned((table[:, :-1], np.full((len(table), layout.dimension), np.nan), margins), most)


def _coded(layout: Layout, name: str, cells: Sequence[str]) -> list[float]:
    return layout.positions(name, [as_given(cell) for cell in cells])


def _columns(names: Sequence[str], wanted: list[str]) -> list[int]:
    """By exact name, or else whatever the case and spacing."""

    def plain(name: str) -> str:
        return "_".join(name.casefold().split())

    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        exact.setdefault(name, []).append(column)
        loose.setdefault(plain(name), []).append(column)
    found = {name: exact.get(name) or loose.get(plain(name), []) for name in wanted}
    if missing := [name for name, columns in found.items() if not columns]:
        raise ConfigError(
            f"It has no column {_listed(missing)}. It needs one for each input, by name, and `margin`, which is 0 or "
            f"less for a failure. It has {_listed(names) or 'no header'}."
        )
    if repeated := [name for name, columns in found.items() if len(columns) > 1]:
        raise ConfigError(f"It has several columns for {_listed(repeated)}. Rename all but one.")
    return [columns[0] for columns in found.values()]


def _listed(names: Sequence[str]) -> str:
    return ", ".join([*map(repr, names[:MOST_NAMED]), *["..."] * (len(names) > MOST_NAMED)])


def _thinned(rows: Rows, most: int) -> Rows:
    """At most `most` whole rows, evenly spaced, of which failures may fill half."""
    values, points, margins = rows
    whole = np.isfinite(values).all(axis=1) & ~np.isnan(margins)
    failing, safe = np.flatnonzero(whole & (margins <= 0)), np.flatnonzero(whole & (margins > 0))
    failing = _spaced(failing, max(most // 2, most - len(safe)))
    kept = np.sort(np.concatenate([failing, _spaced(safe, most - len(failing))]))
    return values[kept], points[kept], margins[kept]


def _spaced(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).round().astype(int)]
