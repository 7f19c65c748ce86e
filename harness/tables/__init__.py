"""Tables of numbers, as people and spreadsheets save them."""

from .columns import read_columns
from .layout import TableError
from .reader import Table, read_table

__all__ = ["Table", "TableError", "read_columns", "read_table"]
