"""Times optbinning plus scikit-learn on the panel in an .npz file.

It runs in an environment of its own, so it imports nothing of ours.
"""

import sys
import time
from importlib import import_module

import numpy as np
from sklearn.linear_model import LogisticRegressionCV
from sklearn.model_selection import GroupKFold
from sklearn.preprocessing import StandardScaler


def main() -> None:
    binning = import_module("optbinning").OptimalBinning
    panel = dict(np.load(sys.argv[1]))
    default = panel["default"]
    print("started", flush=True)
    start = time.perf_counter()
    woe = [binning(min_bin_size=0.05).fit_transform(x, default, metric="woe") for x in panel["ratios"]]
    terms = StandardScaler().fit_transform(np.column_stack([*woe, panel["others"]]))
    folds = list(GroupKFold(10).split(terms, default, panel["firm"]))
    LogisticRegressionCV(
        Cs=10,
        cv=folds,
        l1_ratios=(1,),
        solver="saga",
        scoring="neg_log_loss",
        random_state=0,
        use_legacy_attributes=False,
    ).fit(terms, default)
    print(time.perf_counter() - start)


if __name__ == "__main__":
    main()
