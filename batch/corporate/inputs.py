"""Reads the files of a corporate job."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from batch.corporate.settings import Settings
from models.corporate.categories import PAPER_FLAGS, SECTOR
from models.corporate.model import CorporateModel
from models.corporate.ratios import Ratio, account_columns
from models.errors import InputError
from repsi.tables import Kind, read_table

MAX_MODEL_BYTES = 5_000_000

_OPTIONAL: dict[str, Kind] = {
    "default": "number",
    "bank": "category",
    "exposure": "number",
    "lgd": "fraction",
    "remaining_years": "number",
    "size": "category",
    "total_assets": "number",
    SECTOR: "category",
    **dict.fromkeys(PAPER_FLAGS, "category"),
}


@dataclass(frozen=True)
class Inputs:
    firms: pd.DataFrame
    macro: pd.DataFrame | None
    scenarios: pd.DataFrame | None
    notes: list[str]


def read_inputs(
    job: Settings,
    ratios: Mapping[str, Ratio],
    categories: Sequence[str],
    series: Iterable[str],
    *,
    fitting: bool,
) -> Inputs:
    required: dict[str, Kind] = {
        **dict.fromkeys(categories, "category"),
        **dict.fromkeys([*(["default"] if fitting else []), *account_columns(ratios)], "number"),
        "firm": "category",
        "year": "year",
    }
    levels: dict[str, Kind] = {**dict.fromkeys(series, "number"), "year": "year"}
    firms = read_table(job.firms, required, {k: kind for k, kind in _OPTIONAL.items() if k not in required})
    macro = read_table(job.macro, levels) if job.macro else None
    scenarios = read_table(job.scenarios, {"scenario": "text", **levels}) if job.scenarios else None
    notes = [note for table in (firms, macro, scenarios) if table for note in table.notes]
    return Inputs(firms.frame, macro.frame if macro else None, scenarios.frame if scenarios else None, notes)


def read_model(path: Path) -> CorporateModel:
    """`path` is a model.json, or the run folder that holds one."""
    file = path / "model.json" if path.is_dir() else path
    try:
        if file.stat().st_size > MAX_MODEL_BYTES:
            raise InputError("a saved model may hold 5 MB. Give the model.json of a corporate run.")
        raw = file.read_bytes()
        return CorporateModel.from_json(raw.decode(json.detect_encoding(raw), "replace"))
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}. Give the model.json of a corporate run.") from error
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
