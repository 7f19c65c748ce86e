"""Fit a distribution to each numeric column of a CSV file, and a Gaussian copula across them."""

import argparse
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


def perform(arguments: argparse.Namespace) -> ExitCode:
    out = arguments.out or Path(f"{arguments.data.stem}.inputs.yaml")
    if out.suffix.lower() not in (".yaml", ".yml"):
        raise ConfigError(f"--out is {out}, and the inputs file is YAML. Give a name that ends in .yaml.")
    plot = out.with_suffix(".png")
    if taken := [path for path in (out, plot) if path.exists()]:
        raise ConfigError(f"{taken[0]} exists, and is never overwritten. Delete it, or give another name with --out.")

    # Imported late, so that --help does not wait for SciPy.
    from ..._fit.columns import tidy_name
    from ..._fit.fit import Fit
    from ..._fit.plot import tails_png
    from ..._fit.summary import summary

    forced = [each.rpartition("=") for each in arguments.family]
    families = {tidy_name(name): family for name, _, family in forced}
    if "" in families.values():
        raise ConfigError("--family lacks a family. Write it like --family gap=lognorm.")
    fit = Fit.of(arguments.data, [tidy_name(name) for name in arguments.column], families)
    text = summary(fit)
    _create({out: fit.inputs_file().encode(), plot: tails_png(fit)})
    text += f"\n\nWrote {out}, for scenario.inputs or harness.Scenario, and the plot {plot}."
    encoding = sys.stdout.encoding or "utf-8"  # a terminal may lack the letters of a column's name
    print(text.encode(encoding, "backslashreplace").decode(encoding))
    return ExitCode.DONE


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
