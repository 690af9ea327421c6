"""`python -m benchmarks [NAME...]` prints the tables of docs/benchmarks.md."""

import sys
from importlib import import_module

NAMES = (
    "index",
    "tables",
    "stream",
    "scale",
    "kills",
    "shapley",
    "corporate",
    "mortgage",
    "climate",
    "calibration",
)


def main() -> None:
    chosen = sys.argv[1:] or NAMES
    if unknown := set(chosen) - set(NAMES):
        sys.exit(f"No benchmark is called {', '.join(unknown)}. Use any of: {', '.join(NAMES)}.")
    for name in chosen:
        print(f"\n## {name}\n\n| what | measured | target | met |\n| --- | --- | --- | --- |", flush=True)
        for figure in import_module(f"benchmarks.{name}").measure():
            met = {True: "yes", False: "**no**", None: ""}[figure.met]
            print(f"| {figure.what} | {figure.measured} | {figure.target} | {met} |", flush=True)


if __name__ == "__main__":
    main()
