"""The one reader of data files.

A file goes through `unpacking` and then `delimited`, `workbook` or `parquet`; `header` and `body` find the
table in it; `numbers` and `dates` parse its columns for `table`, or for `layouts` and `series`.
"""

from repsi.tables.arguments import ReadOptions, parse_sources
from repsi.tables.series import read_series
from repsi.tables.source import Source
from repsi.tables.table import Kind, Table, read_table

__all__ = ["Kind", "ReadOptions", "Source", "Table", "parse_sources", "read_series", "read_table"]
