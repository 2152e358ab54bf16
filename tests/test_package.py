import subprocess
import sys

import pytest
from helpers import blobs

import spdopt


def test_scikit_learn_loads_with_the_first_estimator():
    code = (
        "import sys, spdopt; assert 'sklearn' not in sys.modules;"
        "spdopt.GaussianMixture; print('sklearn' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "True"


def test_public_names_exist():
    assert all(hasattr(spdopt, name) for name in spdopt.__all__)
    assert not hasattr(spdopt, "no_such_name")


def test_show_config_names_the_forced_kernel(kernel, capsys):
    spdopt.show_config()
    assert f"kernel in use: {kernel} (forced" in capsys.readouterr().out


def test_an_unknown_kernel_is_refused(monkeypatch):
    monkeypatch.setenv("SPDOPT_KERNEL", "avx1024")
    with pytest.raises(ValueError, match=r"SPDOPT_KERNEL must be one of .*'blas'"):
        spdopt.GaussianMixture().fit(blobs())
