import pickle
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_model, blobs
from numpy.testing import assert_allclose, assert_equal
from sklearn.exceptions import NotFittedError

from spdopt import GaussianMixture, MixturePrior
from spdopt.mixture._files import VERSION
from spdopt.solvers import LBFGS

FRAME = pd.DataFrame(blobs(200, separation=3), columns=["a", "größe", "c"])


@pytest.fixture
def saved(tmp_path):
    GaussianMixture(2, random_state=0).fit(FRAME).save(tmp_path / "model")
    return tmp_path / "model"


def plain(model):
    state = dict(vars(model))
    for name, value in state.items():
        if isinstance(value, MixturePrior):
            state[name] = vars(value)
    state["random_state"] = model.sample(3)
    return state


@pytest.mark.parametrize("seed", [np.int64, np.random.default_rng, np.random.RandomState])
def test_round_trips_keep_everything(kind, seed, tmp_path):
    options = {
        "solver": LBFGS(9),
        "prior": MixturePrior(mean=np.ones(3)),
        "weights_init": [0.4, 0.6],
    }
    model = GaussianMixture(2, covariance_type=kind, random_state=seed(1), **options).fit(FRAME)
    model.save(tmp_path / "m.npz")
    joblib.dump(model, tmp_path / "m.joblib")
    pickled = pickle.dumps(model)
    assert b"spdopt.mixture" not in pickled and b"solvers._" not in pickled
    copies = GaussianMixture.load(tmp_path / "m.npz"), joblib.load(tmp_path / "m.joblib")
    expected = plain(model)
    for other in (*copies, pickle.loads(pickled)):
        assert_equal(plain(other), expected)
        assert other.score(FRAME) == model.score(FRAME)
    with np.load(tmp_path / "m.npz", allow_pickle=False) as archive:
        assert all(archive[name].dtype != object for name in archive)


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_every_format_version_opens(version):
    model = GaussianMixture.load(Path(__file__).parent / "saved" / f"version_{version}.npz")
    rows = pd.DataFrame({"x": [-1.0, 1, 0, 0, 99, 101, 100, 100], "y": [0.0, 0, -2, 2] * 2})
    assert list(model.feature_names_in_) == ["x", "y"]
    assert (model.solver, model.prior_.weight_count, model.converged_) == (LBFGS(9), 2, True)
    assert_allclose(model.means_, [[0, 0], [100, 0]], atol=1e-6)
    assert_allclose(model.covariances_, [np.diag([1.5, 3])] * 2, atol=1e-5)
    assert model.score(rows) == pytest.approx(model.lower_bound_, abs=1e-10)
    assert model._stream_["weight"] == 8


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    before = GaussianMixture.load(saved)

    def fail(file, **arrays):
        file.write(b"half")
        raise OSError("disk full")

    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match="disk full"):
        GaussianMixture().fit(FRAME).save(saved)
    with pytest.raises(NotFittedError):
        GaussianMixture().save(saved)
    assert list(saved.parent.iterdir()) == [saved]
    assert_same_model(GaussianMixture.load(saved), before)


def test_truncated_and_damaged_files(saved):
    whole = saved.read_bytes()
    means = whole.index(GaussianMixture.load(saved).means_.tobytes())
    flipped = whole[:means] + bytes([whole[means] ^ 1]) + whole[means + 1 :]
    for content in (flipped, *(whole[:size] for size in (0, 3, 100, len(whole) - 5))):
        saved.write_bytes(content)
        with pytest.raises(ValueError, match="truncated or damaged"):
            GaussianMixture.load(saved)


def test_foreign_and_newer_files(saved, tmp_path):
    np.savez(tmp_path / "other.npz", a=np.ones(3))
    (tmp_path / "pickle").write_bytes(pickle.dumps(GaussianMixture()))
    for name in ("other.npz", "pickle"):
        with pytest.raises(ValueError, match="not a model saved by"):
            GaussianMixture.load(tmp_path / name)
    with np.load(saved) as archive:
        np.savez(tmp_path / "newer.npz", **dict(archive) | {"version": VERSION + 1})
    with pytest.raises(ValueError, match=r"newer.*Upgrade"):
        GaussianMixture.load(tmp_path / "newer.npz")


def test_a_checkpoint_from_the_callback_continues_the_fit(solver, tmp_path):
    X = blobs(3000, separation=0.5)

    def checkpoint(model):
        model.save(tmp_path / "checkpoint")
        if model.n_iter_ == 2:
            raise StopIteration

    options = {"solver": solver, "random_state": 0}
    stopped = GaussianMixture(3, callback=checkpoint, n_init=2, **options).fit(X)
    resumed = GaussianMixture.load(tmp_path / "checkpoint")
    assert_same_model(resumed, stopped)
    assert (stopped.n_iter_, stopped.converged_) == (2, False)
    resumed.set_params(warm_start=True).fit(X)
    whole = GaussianMixture(3, **options).fit(X)
    assert resumed.lower_bound_ == pytest.approx(whole.lower_bound_, abs=1e-4)
