"""Tables about `minimize`."""

import time
from contextlib import suppress
from copy import copy
from itertools import product

import numpy as np

from spdopt import Status, minimize

from .benchmarks.mixture import some
from .benchmarks.solvers import PROBLEMS, conditioned
from .measure import header, ms, row, spread, timed, with_threads

ACCURACY = 1e-6


def _pymanopt_seconds(problem, best, optimizer, limit):
    """Until its iterate is within ACCURACY of the minimiser; infinite if that takes too long."""
    import pymanopt

    class Done(Exception):
        pass

    manifold = pymanopt.manifolds.SymmetricPositiveDefinite(len(best))
    wrap, size, began = pymanopt.function.numpy(manifold), np.linalg.norm(best), time.perf_counter()
    outcome = [np.inf]

    def gradient(X):
        seconds = time.perf_counter() - began
        if np.linalg.norm(X - best) <= ACCURACY * size:
            outcome[0] = seconds
        if seconds > limit or outcome[0] < np.inf:
            raise Done
        return problem.gradient(X)

    def cost(X):
        try:
            return problem.cost(X)
        except np.linalg.LinAlgError:
            return np.inf

    derivatives = {
        "euclidean_gradient": wrap(gradient),
        "euclidean_hessian": wrap(lambda X, U: problem.hessp(X, U)),
    }
    options = {"max_iterations": 10**6, "min_gradient_norm": 0, "min_step_size": 0, "verbosity": 0}
    solver = getattr(pymanopt.optimizers, optimizer)(
        max_cost_evaluations=10**9, max_time=limit, **options
    )
    with suppress(Done, np.linalg.LinAlgError), np.errstate(all="ignore"):
        solver.run(pymanopt.Problem(manifold, wrap(cost), **derivatives), initial_point=problem.x0)
    return outcome[0]


def _our_seconds(problem, best, method):
    def callback(state):
        if np.linalg.norm(state.x - best) <= ACCURACY * np.linalg.norm(best):
            raise StopIteration

    seconds, result = timed(minimize, problem, method=method, callback=callback)
    return seconds if result.status is Status.CALLBACK else np.inf


def _share_of_callables(problem, best):
    """Of the time of our L-BFGS."""
    spent = []

    def clocked(function):
        def call(X):
            seconds, result = timed(function, X)
            spent.append(seconds)
            return result

        return call

    twin = copy(problem)
    twin.cost, twin.gradient = clocked(problem.cost), clocked(problem.gradient)
    seconds = _our_seconds(twin, best, "lbfgs")
    return f"{sum(spent) / seconds:.0%}"


def pymanopt():
    """To a relative error of 1e-6 from the identity, at condition 1e3, on the same callables."""
    header(
        "problem",
        "n",
        "pymanopt's best",
        "pymanopt, ms",
        "L-BFGS, ms",
        "L-BFGS, speed-up",
        "trust region, ms",
        "trust region, speed-up",
        "callables' share of L-BFGS",
    )
    for name, n in some([*product(PROBLEMS, [10, 50]), ("log-det", 200)]):
        best = conditioned(n, 1e3)
        problem, limit, trials = PROBLEMS[name](best), 60, {}
        for optimizer, threads in product(["TrustRegions", "ConjugateGradient"], [1, 2]):
            if threads == 1 or trials[optimizer, 1] < np.inf:
                run = with_threads(threads, _pymanopt_seconds)
                trials[optimizer, threads] = run(problem, best, optimizer, limit)
                limit = (
                    min(limit, trials[optimizer, threads]) if min(trials.values()) < np.inf else 10
                )
        (optimizer, threads), first = min(trials.items(), key=lambda item: item[1])
        rounds = some(range(9 if first < 1 else 1))
        times = []
        for _ in rounds:
            again = with_threads(threads, _pymanopt_seconds)
            theirs = again(problem, best, optimizer, 60) if first < 1 else min(first, 60)
            times.append(
                [theirs, *(_our_seconds(problem, best, m) for m in ("lbfgs", "trust-region"))]
            )
        theirs, *ours = np.transpose(times)
        over = "over " * bool(first == np.inf)
        cells = (cell for each in ours for cell in (ms(each), over + spread(theirs / each)))
        row(
            name,
            n,
            "none" if over else optimizer,
            over + ms(theirs),
            *cells,
            _share_of_callables(problem, best),
        )


TABLES = (pymanopt,)
