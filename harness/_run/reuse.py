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
from .._evaluation.scales import Scales
from .._evaluation.stored_calls import stored_calls
from .._scenario.declared import DeclaredInputs
from .._scenario.details import Details, least
from .._scenario.layout import Layout
from .._scenario.scenario import Scenario, located
from .._storage.failures import read_failures
from .._storage.folder import FAILURES, as_given
from .rejudging import Rejudging, judged_table
from .stored_run import StoredRun

MOST_ROWS, MOST_VALUES = 20_000, 4_000_000  # more would slow the learning, and steer no better
MOST_NAMED = 10

Rows = tuple[
    np.ndarray, np.ndarray, np.ndarray
]  # physical values, (n, d), their points or NaN, and the criteria's margins, (n, k)


def read_reused(source: str | None, scenario: Scenario) -> Samples | None:
    if source is None:
        return None
    path, most = Path(source).expanduser(), min(MOST_ROWS, MOST_VALUES // scenario.dimension)
    try:
        if not source or not path.exists():
            raise ConfigError("There is no such folder or file. Give a run's folder, or a table of simulations.")
        values, points, margins = (_of_run if path.is_dir() else _of_table)(path, scenario, most)
        points = _placed(scenario, values, points)
        if np.isnan(points).all():
            raise ConfigError(
                f"None of its calls has {'what the criteria read' if scenario.criterion_names else 'a margin'}"
                ", and inputs that this scenario can draw. Check the units, and that a transform of your own has "
                "to_standard."
            )
    except ConfigError as error:
        raise ConfigError(f"Cannot use reuse={source}. {error}") from None
    details = Details(len(points), margins) if scenario._judge else None
    samples = Scales(scenario._judge).samples(points, least(margins), details)
    return samples[~np.isnan(points[:, 0])]


def store_reused(path: Path, reused: Samples | None, scenario: Scenario) -> None:
    """The run keeps a copy, so that it can be resumed whatever becomes of the source."""
    if reused is not None:
        path.unlink(missing_ok=True)  # left by a run that was killed before it began
        with closing(Journal(path)) as journal:
            journal.describe(scenario.layout, None)
            inputs = scenario.to_physical(reused.points)
            calls = np.arange(len(reused))
            journal.append(Record(calls, reused.margins, points=reused.points, inputs=inputs, details=reused.details))


def restore_reused(path: Path, scenario: Scenario) -> Samples | None:
    blocks = stored_calls(Journal(path), scenario.layout, None, scenario)
    parts = [Samples(each.points, each.margins, details=each.details) for each in blocks]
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


def _of_run(folder: Path, scenario: Scenario, most: int) -> Rows:
    source, journal, blocks = StoredRun(folder).calls(regenerate=False)
    layout, judging = scenario.layout, Rejudging(scenario._judge, journal.header, folder)
    columns, lacking = _columns(source.columns, layout.columns), False
    rows: Rows = (np.empty((0, len(columns))), np.empty((0, layout.dimension)), np.empty((0, judging.width)))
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
        values, points = placed(block.inputs, block.points)
        rows = add(values, points, judging.margins(block, values))
        lacking |= not block.has_inputs.all()
    if (
        lacking and not journal.outputs and judging.width == 1 and (folder / FAILURES).exists()
    ):  # it has inputs that the journal left out
        failures = read_failures(folder)
        rows = add(*placed(failures.values, None), failures.margins[:, None])
    return rows


def _of_table(file: Path, scenario: Scenario, most: int) -> Rows:
    """Criteria are judged on its other columns. Where they cannot be, it needs a `margin`."""
    from ..tables import TableError, read_columns

    layout, judge = scenario.layout, scenario._judge
    try:
        given, read = read_columns(file)
        names = [as_given(name) for name in given]
        columns = _columns(names, layout.columns)
        coders = {columns[layout.places[name].start]: partial(_coded, layout, name) for name in layout.labels}
        values = read(columns, coders)
        points = np.full((len(values), layout.dimension), np.nan)
        if judge and judge.is_given:
            others = {name: at for at, name in enumerate(names) if at not in columns}
            judged = judged_table(judge, others, read, values)
            if not np.isnan(judged).all(axis=0).any():
                return _thinned((values, points, judged), most)
        margins = read(_columns(names, [*layout.columns, "margin"])[-1:])[:, 0]
    except TableError as error:
        raise ConfigError(str(error)) from error
    if np.isin(margins[~np.isnan(margins)], (0, 1)).all() and len(np.unique(margins[~np.isnan(margins)])) == 2:
        raise ConfigError(
            "Its margins are all 0 or 1, so it is ambiguous which is the failure. "
            "Write -1 for a failure, and 1 otherwise."
        )
    return _thinned((values, points, np.tile(margins[:, None], len(judge.criteria) if judge else 1)), most)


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
    values, points, judged = rows
    margins = least(judged)
    whole = np.isfinite(values).all(axis=1) & ~np.isnan(margins)
    failing, safe = np.flatnonzero(whole & (margins <= 0)), np.flatnonzero(whole & (margins > 0))
    failing = _spaced(failing, max(most // 2, most - len(safe)))
    kept = np.sort(np.concatenate([failing, _spaced(safe, most - len(failing))]))
    return values[kept], points[kept], judged[kept]


def _spaced(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).round().astype(int)]
