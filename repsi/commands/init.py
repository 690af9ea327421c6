"""`repsi init`."""

import shlex
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Annotated

from typer import Argument

from models.errors import InputError
from repsi.samples import currencies, hungary


def command(folder: Annotated[Path, Argument(metavar="DIR")]) -> None:
    """Write commented market and job files, with sample data, that run as they are."""
    models = import_module("batch.job").MODELS
    markets = [f"{name}.{kind}" for name in ("hungary", "currencies") for kind in ("toml", "csv")]
    if taken := [name for name in (*markets, *models) if (folder / name).exists()]:
        raise InputError(f"{folder / taken[0]} exists, and init overwrites nothing. Give a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    # Written aside first, so that an interrupted run can simply be repeated.
    with tempfile.TemporaryDirectory(dir=folder, prefix=".init-") as name:
        draft = Path(name)
        print("Writing two markets: hungary (simulated) and currencies (real ECB rates)", flush=True)
        hungary.write(draft)
        currencies.write(draft)
        for model in models:
            print(f"Writing the {model} job (simulated data)", flush=True)
            (draft / model).mkdir()
            import_module(f"batch.{model}.sample").write(draft / model)
        for written in sorted(draft.iterdir()):
            written.rename(folder / written.name)
    print(
        f"\nTry:\n  cd {shlex.quote(str(folder))}\n"
        "  repsi index currencies.toml currencies.csv --out index.csv --plot index.html\n"
        "  repsi refit shapley/job.toml --out runs/shapley\n"
        "  repsi schedule */job.toml"
    )
