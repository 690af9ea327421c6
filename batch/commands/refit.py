"""`repsi refit`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from batch.jobfile import load
from batch.run import Services, run


def command(
    job: Annotated[Path, typer.Argument(metavar="JOB.toml", help="The job file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder to write.")],
    upstream: Annotated[Path | None, typer.Option(metavar="DIR", help="The run folder to follow.")] = None,
) -> None:
    """Run one stress model from its job file."""
    result = run(load(job), out, Services(lambda step: print(step, file=sys.stderr), upstream)).result
    print(result.finding, *(f"warning: {w}" for w in result.warnings), out / "report.html", sep="\n")
