"""Every release must read the version 1 files in saved/, and get these figures from them.

They were fitted on simulated data. Never write them again: a new format gets new files beside them.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import repsi

CORPORATE, MORTGAGE = (
    (Path(__file__).parent / "saved" / f"{kind}_v1.json").read_bytes() for kind in ("corporate", "mortgage")
)


def test_a_corporate_model_of_version_1_scores_and_stresses_as_it_did():
    firms = pd.DataFrame(
        {
            "firm": ["weak", "unknown"],
            "year": 2020,
            "exposure": 100,
            "net_income": [-9, None],
            "total_assets": 100,
            "ebitda": [1, 40],
            "cash_and_securities": [4, 30],
            "total_liabilities": 100,
            "foreign_owned": ["no", "yes"],
            "region": ["West", "North"],
            "sector": ["F", "A"],
        }
    )
    macro = pd.DataFrame({"year": [2018, 2019, 2020], "income": [99, 100, 97], "unemployment": [4, 5, 5]})
    path = pd.DataFrame({"scenario": "s", "year": [2021, 2022], "income": [94, 95], "unemployment": [7, 7]})
    model = repsi.CorporateModel.from_json(CORPORATE)
    result = repsi.apply_corporate(model, firms, macro, path, lgd=0.45, remaining_years=4)

    def woe(rows, defaults):
        return 100 * np.log((rows - defaults) / (14_000 - 259) / (defaults / 259))

    weak = {
        "constant": 1,
        "dln_income": np.log(0.97),
        "l1_d_unemployment": 1,
        "woe_return": woe(1365, 74),
        "woe_cover": woe(1400, 84),
        "region=west": 1,
        "high_risk_sector": 1,
    }
    stored = json.loads(CORPORATE)["equations"]["default"]
    by_hand = expit(sum(stored[term]["estimate"] * value for term, value in weak.items()))
    assert result.scores["pd"].tolist() == pytest.approx([0.0009864882, by_hand], rel=1e-5)
    assert result.scores["stage"].tolist() == [1, 2]
    assert result.projection["provisions"].tolist() == pytest.approx([18.25215, 24.09359, 20.63522], rel=1e-5)
    assert result.warnings[0].startswith("PERVERSE SIGN in equation 2-3")


def test_a_mortgage_model_of_version_1_places_and_stresses_as_it_did():
    loans = pd.DataFrame(
        {
            "loan": ["a", "b", "c"],
            "originated": ["2018Q3", "2018Q3", "2018Q4"],
            "amount": [7, 15, None],
            "ltv": [0.3, 9, 0.6],
            "payment_to_income": [0.2, 0.25, 0.5],
            "currency": ["HUF", "HUF", "CHF"],
        }
    )
    rows = loans[["loan"]].assign(quarter="2018Q4", days_past_due=[0, 45, 0], exposure=100)
    wages = pd.DataFrame({"quarter": ["2018Q3", "2018Q4"], "wage_index": [98, 100]})
    macro = pd.DataFrame({"quarter": pd.period_range("2016Q1", "2018Q4", freq="Q")})
    macro = macro.assign(employment=100, short_rate=2)
    path = pd.DataFrame({"scenario": "s", "quarter": pd.period_range("2019Q1", "2020Q4", freq="Q")})
    path = path.assign(employment=95, short_rate=4)
    placed = repsi.apply_mortgage(repsi.MortgageModel.from_json(MORTGAGE), loans, rows, wage_index=wages)
    result = repsi.stress_mortgage(placed, macro, path, lgd=0.25, remaining_years=12)

    assert placed.loan_clusters["cluster"].tolist() == [1, 2, 3]
    assert result.system["provisions"].tolist() == pytest.approx([15.32358, 11.36412, 15.05679], rel=1e-5)
