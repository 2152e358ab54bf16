"""Gradients and Hessian products from optional libraries, in double precision."""

from importlib import import_module
from types import ModuleType

import numpy as np

from .._typing import Array, Function, Point
from ._points import leaves, map_parts

Derivatives = tuple[Function, Function]


def _inner(a: Point, b: Point) -> Point:
    return sum((A.conj() * B).sum().real for A, B in zip(leaves(a), leaves(b), strict=True))


def _autograd(autograd: ModuleType, fun: Function) -> Derivatives:
    value_and_gradient, gradient = autograd.value_and_grad(fun), autograd.grad(fun)

    def hessp(x: Point, u: Point, *batch: Array) -> Point:
        return autograd.make_vjp(gradient)(x, *batch)[0](u)

    return value_and_gradient, hessp


def _jax(jax: ModuleType, fun: Function) -> Derivatives:
    # Scoped, so that the user's global setting stays as it is.
    enable_x64 = (
        jax if hasattr(jax, "enable_x64") else import_module("jax.experimental")
    ).enable_x64

    def value_and_gradient(x: Point, *batch: Array) -> tuple[float, Point]:
        with enable_x64(True):
            value, gradient = jax.value_and_grad(fun)(map_parts(jax.numpy.asarray, x), *batch)
            return float(value), map_parts(np.asarray, gradient)

    # Forward mode is the cheaper, but a custom VJP forbids it. If that rule cannot itself be
    # differentiated, neither mode works, and the gradient is differenced.
    modes: list[Function] = [
        lambda gradient, x, u: jax.jvp(gradient, (x,), (u,))[1],
        lambda gradient, x, u: jax.vjp(gradient, x)[1](u)[0],
    ]

    def hessp(x: Point, u: Point, *batch: Array) -> Point:
        with enable_x64(True):
            x, u = map_parts(jax.numpy.asarray, x), map_parts(jax.numpy.asarray, u)
            while modes:
                try:
                    return map_parts(np.asarray, modes[0](lambda y: jax.grad(fun)(y, *batch), x, u))
                except (TypeError, ValueError, NotImplementedError):  # `fun` itself has run here
                    del modes[0]
        return NotImplemented

    return value_and_gradient, hessp


def _torch(torch: ModuleType, fun: Function) -> Derivatives:
    def cost(x: Point, *batch: Array) -> Point:
        try:
            return fun(x, *batch)
        except torch.linalg.LinAlgError as error:  # so that it shortens the step, as NumPy's does
            raise np.linalg.LinAlgError(*error.args) from error

    def to_numpy(tensor: Point) -> Array:
        return tensor.detach().resolve_conj().numpy()

    def value_and_gradient(x: Point, *batch: Array) -> tuple[float, Point]:
        gradient, value = torch.func.grad_and_value(cost)(map_parts(torch.from_numpy, x), *batch)
        return value.item(), map_parts(to_numpy, gradient)

    def hessp(x: Point, u: Point, *batch: Array) -> Point:
        x, u = map_parts(torch.from_numpy, x), map_parts(torch.from_numpy, u)
        product = torch.func.grad(lambda y: _inner(torch.func.grad(cost)(y, *batch), u))(x)
        return map_parts(to_numpy, product)

    return value_and_gradient, hessp


LIBRARIES = {"autograd": _autograd, "jax": _jax, "torch": _torch}


def differentiate(library: str, fun: Function) -> Derivatives:
    """Callables for (value, gradient) and for Hessian products."""
    try:
        module = import_module(library)
    except ImportError as error:
        raise ImportError(f"jac={library!r} needs that package: pip install {library}") from error
    value_and_gradient, hessp = LIBRARIES[library](module, fun)
    if library == "torch":
        return value_and_gradient, hessp

    def conjugated(x: Point, *batch: Array) -> tuple[float, Point]:
        """These two libraries give the conjugate of a complex gradient."""
        value, gradient = value_and_gradient(x, *batch)
        return value, map_parts(np.conj, gradient)

    def product(x: Point, u: Point, *batch: Array) -> Point:
        found = hessp(x, u, *batch)
        return found if found is NotImplemented else map_parts(np.conj, found)

    return conjugated, product
