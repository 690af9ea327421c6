"""Reads clean CSV and Parquet files."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from models.errors import InputError
from repsi.tables.source import Source

Kind = str


@dataclass(frozen=True)
class Table:
    frame: pd.DataFrame
    notes: tuple[str, ...] = ()


def _load(source: Source) -> pd.DataFrame:
    try:
        if source.path.suffix == ".parquet":
            frame = pd.read_parquet(source.path)
        else:
            frame = pd.read_csv(source.path, dtype=str)
    except (OSError, ValueError) as error:
        raise InputError(f"{source.path}: {error}. Check the file.") from error
    return frame.set_axis(pd.RangeIndex(2, len(frame) + 2, name="line"))


def _convert(column: Any, kind: str) -> Any:
    if kind in ("date", "month", "quarter"):
        codes, values = pd.factorize(column.astype(str))
        days = pd.to_datetime(values) if kind == "date" else pd.PeriodIndex(values, freq=kind[0].upper())
        return days.take(codes, fill_value=pd.NaT)
    if kind in ("integer", "year"):
        return column.astype(float).astype("Int64")
    return column.astype({"text": "str", "category": "category", "number": float}[kind])


def read_table(
    source: Source,
    required: Mapping[str, Kind] | None = None,
    optional: Mapping[str, Kind] | None = None,
    others: Kind | None = None,
) -> Table:
    raw = _load(source)
    if lacking := [name for name in required or {} if name not in raw]:
        raise InputError(f"{source.path}: there is no column {lacking[0]!r}. Add it.")
    kinds = {**(optional or {}), **(required or {})}
    try:
        columns = {n: _convert(raw[n], kind) for n in raw.columns if (kind := kinds.get(n, others))}
    except ValueError as error:
        raise InputError(f"{source.path}: {error}. Mend the cell.") from error
    return Table(pd.DataFrame(columns, index=raw.index))


def read_series(sources: Sequence[Source], wanted: Iterable[str] | None = None) -> Table:
    frames = []
    for source in sources:
        raw = _load(source)
        raw.index = pd.DatetimeIndex(pd.to_datetime(raw.pop(raw.columns[0])), name="date")
        if list(raw.columns) == ["series", "value"]:
            raw = raw.pivot(columns="series", values="value")
        if source.name:
            raw = raw[[source.options.get("column", raw.columns[-1])]].set_axis([source.name], axis=1)
        frames.append(raw.astype(float))
    frame = pd.concat(frames, axis=1, sort=True).sort_index()
    return Table(frame if wanted is None else frame[[name for name in wanted if name in frame]])
