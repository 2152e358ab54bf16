"""Every pair of options that a release accepted still fits."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from release.pairs import CLUSTERS, X, accepted_pairs, fitted

ACCEPTED = {}
for record in sorted(Path(__file__).parent.glob("*/pairs.json")):
    for name, pairs in accepted_pairs(record.parent).items():
        ACCEPTED.setdefault(name, set()).update(pairs)

#: A plain run tries one of so many shares of the pairs, and the slow tests try the others.
SHARES = 5
#: With these the fit need not find the clusters: it has one component, or may stay near a start
#: that knows nothing of them.
BLIND = {"n_components=1", "init_params=random", "init_params=random_from_data"}
#: Nor with these: the components start on single rows, and the background keeps all the others.
SWAMPED = {("init_params=k-means++", f"background={density}") for density in (True, 1e-6)}
TARGETS = {"MixtureClassifier": [CLUSTERS]}


def check(name, pair):
    model, rows = fitted(name, pair)
    finds_clusters = BLIND.isdisjoint(pair) and pair not in SWAMPED
    if name == "MixtureImputer":
        filled, holes = model.transform(rows), np.isnan(np.asarray(rows))
        assert_allclose(filled[~holes], X[~holes], rtol=1e-6)
        # The columns' means would be off by 4.8.
        assert np.abs(filled - X)[holes].mean() < (2 if finds_clusters else 5)
        return
    probabilities = model.predict_proba(rows)
    assert probabilities.min() >= 0 and np.isfinite(model.score(rows, *TARGETS.get(name, ())))
    assert_allclose(probabilities.sum(axis=1), 1, rtol=1e-6)
    if finds_clusters:
        labels = model.predict(rows)
        shared = set(labels[CLUSTERS == 0]) & set(labels[CLUSTERS == 1])
        assert shared <= {-1} and (labels >= 0).mean() > 0.9  # -1 is the background


@pytest.mark.parametrize(
    "share", [0, *(pytest.param(share, marks=pytest.mark.slow) for share in range(1, SHARES))]
)
@pytest.mark.parametrize("name", ACCEPTED)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_accepted_pairs_still_fit(name, share):
    pairs, failures = sorted(ACCEPTED[name])[share::SHARES], []
    for pair in pairs:
        try:
            check(name, pair)
        except Exception as error:
            failures.append(f"{pair}: {error!r:.200}")
    assert pairs
    assert not failures, "\n".join(failures)
