import io
import os
import pickle
import stat
import tracemalloc
import zipfile
from pathlib import Path
from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_model, blobs
from numpy.testing import assert_allclose, assert_equal
from sklearn.exceptions import NotFittedError

from spdopt import GaussianMixture, MixturePrior
from spdopt._estimators.files import VERSION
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

    def fail(descriptor):
        raise OSError("disk full")

    monkeypatch.setattr(os, "fsync", fail)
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


def dumped(model):
    model.save(file := io.BytesIO())
    return file.getvalue()


def test_every_flipped_bit_and_every_truncation():
    whole, intact = dumped(GaussianMixture(2, random_state=0).fit(FRAME.to_numpy()[:, :1])), 0
    expected = pickle.dumps(vars(GaussianMixture.load(io.BytesIO(whole))))
    for size in range(len(whole)):
        with pytest.raises(ValueError, match="truncated or damaged"):
            GaussianMixture.load(io.BytesIO(whole[:size]))
    for bit in range(8 * len(whole)):
        spoilt = bytearray(whole)
        spoilt[bit // 8] ^= 1 << bit % 8
        try:
            loaded = GaussianMixture.load(io.BytesIO(spoilt))
        except ValueError as error:
            assert "truncated or damaged" in str(error) or "not a model" in str(error)
        else:
            assert pickle.dumps(vars(loaded)) == expected
            intact += 1
    assert 0 < intact < len(whole)


@pytest.mark.parametrize("fault", ["shape", "type", "size", "compressed"])
def test_claims_of_terabytes_are_refused_without_allocating(fault, saved):
    header = {"descr": "<f8", "fortran_order": False, "shape": (2**40,)}
    header["descr"] = "<U0" if fault == "type" else "<f8"
    np.lib.format.write_array_header_1_0(lie := io.BytesIO(), header)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(file := io.BytesIO(), "w") as new:
        for name in old.namelist():
            if name != "array_1.npy":
                new.writestr(name, old.read(name))
        if fault == "compressed":
            new.writestr("array_1.npy", bytes(2**24), zipfile.ZIP_DEFLATED)
        else:
            new.writestr("array_1.npy", lie.getvalue())
        if fault == "size":
            new.filelist[-1].file_size = new.filelist[-1].compress_size = 2**43
    file.seek(0)
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"damaged.*claims"):
        GaussianMixture.load(file)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20


def test_large_arrays_are_checked_to_their_last_byte(rng):
    model = GaussianMixture(3, max_iter=0).fit(rng.standard_normal((500, 30)))
    whole = dumped(model)
    smaller = whole.replace(b"(3, 30, 30)", b"(2, 30, 30)", 1)
    with pytest.raises(ValueError, match="damaged"):
        GaussianMixture.load(io.BytesIO(smaller))


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and pipes")
class TestKindsOfFile:
    @pytest.mark.parametrize("mode", [0o600, 0o640, 0o666])
    def test_permissions_are_kept_throughout(self, mode, saved, monkeypatch):
        saved.chmod(mode)
        seen, create = [], os.open

        def spy(*arguments):
            seen.append(os.fstat(descriptor := create(*arguments)).st_mode & 0o777)
            return descriptor

        monkeypatch.setattr(os, "open", spy)
        GaussianMixture().fit(FRAME).save(saved)
        assert seen == [0o600] and stat.S_IMODE(saved.stat().st_mode) == mode

    def test_a_new_file_follows_the_umask(self, saved):
        (other := saved.with_name("other")).touch()
        assert saved.stat().st_mode == other.stat().st_mode

    def test_pipes_and_links_stay(self, saved):
        model, pipe, link = GaussianMixture.load(saved), saved.parent / "p", saved.parent / "l"
        os.mkfifo(pipe)
        link.symlink_to(saved)
        with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
            model.save(pipe)
            assert_same_model(GaussianMixture.load(reader), model)
        model.save(link)
        assert pipe.is_fifo() and link.is_symlink()


def test_open_files(saved):
    model = GaussianMixture.load(saved)
    with saved.open("w+b") as file:
        file.write(b"a header")
        model.save(file)
        file.seek(8)
        assert_same_model(GaussianMixture.load(file), model)
        assert not file.closed
    for call in (model.save, GaussianMixture.load):
        with pytest.raises(TypeError, match="binary file"):
            call(io.StringIO())


@pytest.mark.parametrize("seekable", [True, False])
def test_each_model_in_a_file_is_read_from_its_position(seekable, tmp_path):
    file = io.BytesIO()
    file.write(b"head")
    for mean in (1.0, 2.0):
        GaussianMixture.from_parameters([1], [[mean]], [[[1]]]).save(file)
    (tmp_path / "both").write_bytes(file.getvalue()[4:])
    file.write(b"tail")
    file.seek(4)
    file = file if seekable else SimpleNamespace(read=file.read)
    assert [GaussianMixture.load(file).means_.item() for _ in range(2)] == [1, 2]
    assert file.read() == b"tail"
    GaussianMixture.from_parameters([1], [[3]], [[[1]]]).save(unrewound := io.BytesIO())
    assert GaussianMixture.load(unrewound).means_.item() == 3
    assert GaussianMixture.load(tmp_path / "both").means_.item() == 1
