"""Write every call of a run to a CSV or Parquet file: its inputs, outputs, margin, seed, stage and any error."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from ..._errors import ConfigError
from ..._run.stored_run import StoredRun
from ..._run.table import frames
from ..._storage.folder import Folder, inert
from ..outcome import ExitCode

if TYPE_CHECKING:
    import pandas as pd


def describe(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, help="the folder of the run")
    parser.add_argument("--to", type=Path, required=True, metavar="FILE", help="a new .csv or .parquet file")


def perform(arguments: argparse.Namespace) -> ExitCode:
    target = arguments.to
    if (write := {".csv": _write_csv, ".parquet": _write_parquet}.get(target.suffix.lower())) is None:
        raise ConfigError(f"Cannot tell the format of {target}. End its name with .csv or .parquet.")
    if target.exists():
        raise ConfigError(f"{target} exists, and is never overwritten. Delete it, or give another name.")
    layout, journal, blocks = StoredRun(arguments.folder.absolute(), plugins=arguments.plugins).calls()
    rows = lacking = 0

    def counted() -> Iterator["pd.DataFrame"]:
        nonlocal rows, lacking
        for frame in frames(layout, journal, blocks):
            rows, lacking = rows + len(frame), lacking + int(frame.iloc[:, 0].isna().sum())
            yield frame

    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ConfigError(f"Cannot write to {target.parent}: {error.strerror}. Choose another folder.") from error
    with Folder(target.parent).writing(target.name) as file:
        write(counted(), file)
    print(f"Saved {rows:,} calls in {target}.{f' The journal has no inputs for {lacking:,} of them.' * bool(lacking)}")
    return ExitCode.DONE


def _write_csv(parts: Iterator["pd.DataFrame"], file: BinaryIO) -> None:
    for number, frame in enumerate(parts):
        for name in [
            name for name in frame.columns if frame[name].dtype == "string"
        ]:  # labels, the stage and the error
            frame[name] = frame[name].map(inert, na_action="ignore")
        header = [str(inert(name)) for name in frame.columns] if number == 0 else False
        file.write(frame.to_csv(index=False, header=header, lineterminator="\n").encode(errors="backslashreplace"))


def _write_parquet(parts: Iterator["pd.DataFrame"], file: BinaryIO) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    tables = (pa.Table.from_pandas(frame, preserve_index=False) for frame in parts)
    first = next(tables)
    with parquet.ParquetWriter(file, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)
