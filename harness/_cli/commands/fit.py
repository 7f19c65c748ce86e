"""Fit input distributions and their dependence to a table: a CSV, .xlsx or Parquet file."""

import argparse
import math
import sys
from pathlib import Path

from ..._errors import ConfigError
from ..._storage.folder import Folder
from ..outcome import ExitCode


def describe(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=Path, help="a table with a row for each event")
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="the new inputs file, by default NAME.inputs.yaml in this folder"
    )
    parser.add_argument(
        "--column", action="append", default=[], metavar="NAME", help="fit only this column; repeat it for more"
    )
    parser.add_argument(
        "--family",
        action="append",
        default=[],
        metavar="[NAME=]FAMILY",
        help="use this scipy.stats distribution for one column, or for all; repeat it for more",
    )
    parser.add_argument(
        "--within",
        action="append",
        default=[],
        metavar="NAME=LOW:HIGH",
        help="the limits of a column, of which either may be empty; repeat it for more",
    )
    parser.add_argument("--weights", metavar="COLUMN", help="the column that holds each row's sampling weight")
    parser.add_argument(
        "--dependence",
        choices=("auto", "gaussian", "mixture"),
        default="auto",
        help="a Gaussian copula, or that of a Gaussian mixture; auto takes the mixture only if it is clearly better",
    )
    parser.add_argument("--sheet", metavar="NAME", help="the sheet to read, if a workbook has data on several")


def perform(arguments: argparse.Namespace) -> ExitCode:
    out = arguments.out or Path(f"{arguments.data.stem}.inputs.yaml")
    if out.suffix.lower() not in (".yaml", ".yml"):
        raise ConfigError(f"--out is {out}, and the inputs file is YAML. Give a name that ends in .yaml.")
    plot = out.with_suffix(".png")
    if taken := [path for path in (out, plot) if path.exists()]:
        raise ConfigError(f"{taken[0]} exists, and is never overwritten. Delete it, or give another name with --out.")

    # Imported late, so that --help does not wait for SciPy.
    from ..._fit.alternatives import Alternatives
    from ..._fit.fit import Fit, Options
    from ..._fit.labels import tidy_name
    from ..._fit.plot import tails_png
    from ..._fit.summary import summary
    from ..._fit.writer import inputs_file

    forced = [each.rpartition("=") for each in arguments.family]
    families = {tidy_name(name): family for name, _, family in forced}
    if "" in families.values():
        raise ConfigError("--family lacks a family. Write it like --family gap=lognorm.")
    within = {tidy_name(name): limits for name, limits in map(_limits, arguments.within)}
    if len(within) < len(arguments.within):
        raise ConfigError("--within names a column twice. Give both limits at once, like --within speed=0:60.")
    weights = None if arguments.weights is None else tidy_name(arguments.weights)
    if weights == "":
        raise ConfigError("--weights lacks a column. Write it like --weights weight.")
    columns = [tidy_name(name) for name in arguments.column]
    fit = Fit.of_file(
        arguments.data, Options(columns, families, within, weights, arguments.dependence, arguments.sheet)
    )
    alternatives = Alternatives.of(fit)
    text = summary(fit, alternatives)
    _create({out: inputs_file(fit, alternatives).encode(), plot: tails_png(fit)})
    text += f"\n\nWrote {out}, for scenario.inputs or harness.Scenario, and the plot {plot}."
    encoding = sys.stdout.encoding or "utf-8"  # a terminal may lack the letters of a column's name
    print(text.encode(encoding, "backslashreplace").decode(encoding))
    return ExitCode.DONE


def _limits(option: str) -> tuple[str, tuple[float | None, float | None]]:
    name, _, ends = option.rpartition("=")
    try:
        low, high = (float(end.lower().replace(".inf", "inf")) if end.strip() else None for end in ends.split(":"))
    except ValueError:
        name = ""
    if not name.strip():
        raise ConfigError(f"--within is {option!r}. Write it like --within speed=0:60, or speed=0: for one limit.")
    if not (-math.inf if low is None else low) < (math.inf if high is None else high):
        raise ConfigError(f"--within is {option!r}, which leaves no room. Give the lower limit first.")
    return name, (low, high)


def _create(files: dict[Path, bytes]) -> None:
    """All the files or none. Each name is claimed first, as another fit may have taken it meanwhile."""
    claimed = []
    try:
        for path, content in files.items():
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.touch(exist_ok=False)
            except OSError as error:
                raise ConfigError(f"Cannot create {path}: {error.strerror}. Give another name with --out.") from error
            claimed.append(path)
            Folder(path.parent).write(path.name, content)
    except BaseException:
        for path in claimed:
            path.unlink(missing_ok=True)
        raise
