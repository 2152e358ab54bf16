"""What every manifold must do."""

import numpy as np
import pytest
from geometries import MANIFOLDS, every_manifold, flatten, smooth_cost
from numpy.testing import assert_allclose

from spdopt import check_gradient, check_hessian
from spdopt.manifolds import SPD
from spdopt.solvers._points import map_parts


def scaled(factor, u):
    return map_parts(lambda part: factor * part, u)


def setting(name):
    manifold = MANIFOLDS[name]
    x = manifold.random_point(1)
    return manifold, x, manifold.random_tangent(x, 2), manifold.random_tangent(x, 3)


@every_manifold
def test_random_points_are_seeded_points(name):
    manifold, x, u, _ = setting(name)
    assert_allclose(flatten(manifold._check_point(x, "x")), flatten(x), atol=1e-14)
    assert (flatten(manifold.random_point(1)) == flatten(x)).all()
    assert (flatten(manifold.random_point(2)) != flatten(x)).any()
    assert manifold.norm(x, u) == pytest.approx(1)


@every_manifold
def test_dimension(name):
    manifold, x, *_ = setting(name)
    vectors = [flatten(manifold.random_tangent(x, seed)) for seed in range(manifold.dim + 3)]
    assert np.linalg.matrix_rank(vectors, tol=1e-9) == manifold.dim


@every_manifold
def test_gradient_and_hessian_slopes(name):
    manifold, x, *_ = setting(name)
    fun, jac, hessp = smooth_cost(manifold)
    gradient = check_gradient(fun, x, jac=jac, manifold=manifold)
    assert gradient.passed and gradient.error < 1e-7
    assert gradient.slope == pytest.approx(2, abs=0.05)
    hessian = check_hessian(fun, x, jac=jac, hessp=hessp, manifold=manifold)
    assert hessian.passed and hessian.error < 1e-5
    assert hessian.slope > 2.8
    differenced = check_hessian(fun, x, jac=jac, manifold=manifold)
    assert differenced.claimed == pytest.approx(hessian.claimed, rel=1e-5)


@every_manifold
def test_public_derivatives(name):
    manifold, x, u, _ = setting(name)
    fun, jac, hessp = smooth_cost(manifold)
    slope = manifold.inner_product(x, manifold.gradient(x, jac(x)), u)
    assert slope == pytest.approx(flatten(jac(x)) @ flatten(u))
    ahead, behind = (fun(manifold.exp(x, scaled(t, u))) for t in (1e-4, -1e-4))
    curvature = manifold.inner_product(x, manifold.hessian(x, jac(x), hessp(x, u), u), u)
    assert curvature == pytest.approx((ahead - 2 * fun(x) + behind) / 1e-8, rel=1e-4)


@every_manifold
def test_retraction_starts_along_the_vector_and_reports_its_velocity(name):
    manifold, x, u, _ = setting(name)

    def velocity(t, h=1e-6):
        ahead, behind = (flatten(manifold.retraction(x, scaled(t + s, u))) for s in (h, -h))
        return (ahead - behind) / (2 * h)

    assert_allclose(velocity(0), flatten(u), atol=1e-7)
    frame = manifold._at(x)
    new, reported = frame.move(frame.coordinates(u), 0.3)
    manifold._check_point(new.x, "the new point")
    _, jac, _ = smooth_cost(manifold)
    slope = new.inner(new.gradient(jac(new.x)), reported)
    assert slope == pytest.approx(flatten(jac(new.x)) @ velocity(0.3), rel=1e-6)


@every_manifold
def test_exp_log_distance_and_geodesic(name):
    manifold, x, u, _ = setting(name)
    y = manifold.exp(x, scaled(0.4, u))
    assert_allclose(flatten(manifold.log(x, y)), 0.4 * flatten(u), atol=1e-9)
    assert manifold.distance(x, y) == pytest.approx(0.4)
    assert manifold.distance(y, x) == pytest.approx(0.4)
    assert manifold.distance(x, x) < 1e-13
    between = manifold.geodesic(x, y, 0.25)
    assert manifold.distance(x, between) == pytest.approx(0.1)
    assert manifold.distance(between, y) == pytest.approx(0.3)


@every_manifold
def test_transport(name):
    manifold, x, u, v = setting(name)
    y = manifold.retraction(x, scaled(0.4, v))
    Tu, Tv = manifold.transport(x, y, u), manifold.transport(x, y, v)
    frame = manifold._at(y)
    assert_allclose(flatten(frame.vector(frame.coordinates(Tu))), flatten(Tu), atol=1e-12)
    assert_allclose(flatten(manifold.transport(x, x, u)), flatten(u), atol=1e-12)
    if isinstance(manifold, SPD) or (frame.transport_free and name != "Correlation(4)"):
        assert manifold.norm(y, Tu) == pytest.approx(1)
        assert manifold.inner_product(y, Tu, Tv) == pytest.approx(manifold.inner_product(x, u, v))


@every_manifold
def test_bad_points_are_refused(name):
    manifold, x, u, _ = setting(name)
    for bad, message in [(np.nan, "finite"), (1j, "Hermitian" if "HPD" in name else "complex")]:
        with pytest.raises(ValueError, match=message):
            manifold.exp(scaled(bad, x), u)
    with pytest.raises(ValueError, match="shape"):
        manifold.exp(x, map_parts(lambda part: part[..., :-1], u))
