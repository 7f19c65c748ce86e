"""A fit as an inputs file."""

import re
from typing import Any

import numpy as np
import yaml

from .._scenario.inputs_file import EXTENT_KEYS, FORMAT
from .alternatives import Alternatives
from .fit import Fit
from .weights import effective_rows

_WORDS = re.compile(r"[^\W\d][\w .-]*")


class _Line(dict[str, Any]):
    """A mapping that is written on one line."""


class _Names(list[str]):
    """A list that is written on one line."""


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_line(self, line: _Line) -> Any:
        return self.represent_mapping("tag:yaml.org,2002:map", line, flow_style=True)

    def represent_list(self, items: list[Any]) -> Any:
        """A row of numbers takes one line, and a warning takes its own, so that it is easy to delete."""
        is_row = isinstance(items, _Names) or all(isinstance(each, int | float) for each in items)
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=is_row)

    def represent_str(self, text: str) -> Any:
        """PyYAML would leave a label such as 1e3 bare, and other readers take that for a number."""
        return self.represent_scalar("tag:yaml.org,2002:str", text, style=None if _WORDS.fullmatch(text) else '"')


_Dumper.add_representer(_Line, _Dumper.represent_line)
_Dumper.add_representer(_Names, _Dumper.represent_list)
_Dumper.add_representer(list, _Dumper.represent_list)
_Dumper.add_representer(str, _Dumper.represent_str)


def inputs_file(fit: Fit, alternatives: Alternatives) -> str:
    fitted = fit.declaration()
    content = {"format": FORMAT, "inputs": {name: _laid_out(each) for name, each in fitted["inputs"].items()}}
    if isinstance(correlation := fitted["correlation"], dict):
        parts = {"mixture": list(map(_Line, correlation["mixture"]))} if "mixture" in correlation else {}
        correlation = correlation | {"inputs": _Names(correlation["inputs"])} | parts
    if correlation is not None:
        content["correlation"] = correlation
    record: dict[str, Any] = {"data": fit.source, "columns": _extents(fit)}
    if fit.doubts:
        record["warnings"] = fit.doubts
    if alternatives.refits:
        record["fitted"] = _Line(fitted)
        record |= {"rivals": list(map(_Line, alternatives.rivals)), "refits": list(map(_Line, alternatives.refits))}
    return yaml.dump(content | {"fit": record}, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=10**9)


def _laid_out(declared: Any) -> Any:
    """A line for each case and for each component."""
    if not isinstance(declared, dict):
        return declared
    if "cases" in declared:
        return declared | {"cases": {label: _laid_out(each) for label, each in declared["cases"].items()}}
    return {"mixture": list(map(_Line, declared["mixture"]))} if "mixture" in declared else _Line(declared)


def _extents(fit: Fit) -> dict[str, _Line]:
    extents = {}
    for column in (each.column for each in fit.columns if not each.column.labels):
        values, rows = column.present(), effective_rows(column.weights[~np.isnan(column.values)])
        extent = max(round(rows), 1), float(values.min()) + 0.0, float(values.max()) + 0.0
        extents[column.name] = _Line(zip(EXTENT_KEYS, extent, strict=True))
    return extents
