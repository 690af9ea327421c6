"""The one reader of data files."""

from repsi.tables.arguments import ReadOptions, parse_sources
from repsi.tables.first import Kind, Table, read_series, read_table
from repsi.tables.source import Source

__all__ = ["Kind", "ReadOptions", "Source", "Table", "parse_sources", "read_series", "read_table"]
