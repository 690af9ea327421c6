"""What the first release wrote, in v1/. Never write those files again: a new format gets a new folder."""

import json
from pathlib import Path

import pytest

V1 = Path(__file__).parent / "v1"


def recorded(name):
    return json.loads((V1 / name).read_bytes())


def assert_holds(found, expected, place="$"):
    """`found` has all that `expected` has. A later release may add keys."""
    if isinstance(expected, dict):
        assert [key for key in found if key in expected] == list(expected), place
        for key, value in expected.items():
            assert_holds(found[key], value, f"{place}.{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), place
        for number, pair in enumerate(zip(found, expected, strict=True)):
            assert_holds(*pair, f"{place}[{number}]")
    else:
        assert found == (pytest.approx(expected, abs=1e-9) if isinstance(expected, float) else expected), (
            place
        )
