"""Tables of numbers, as people and spreadsheets save them."""

from .layout import TableError
from .reader import Table, read_table

__all__ = ["Table", "TableError", "read_table"]
