"""Timing, and Markdown tables."""

import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

from .benchmarks.data import QUICK


def timed(function, *args, **options):
    """Seconds, and the result."""
    began = time.perf_counter()
    result = function(*args, **options)
    return time.perf_counter() - began, result


def traced_fit(model, X):
    """The cells for a fit's rows, seconds, iterations and peak megabytes."""
    tracemalloc.start()
    seconds = timed(model.fit, X)[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{len(X):,}", figure(seconds), model.n_iter_, figure(peak / 1e6)


def settle():
    """Let the thread pools of the last contender stop spinning."""
    time.sleep(0 if QUICK else 0.15)


def race(contenders, rounds=5):
    """Each contender's seconds in each round. They take turns, so noise hits all alike."""
    seconds = {name: [] for name in contenders}
    for _ in range(1 if QUICK else rounds):
        for name, function in contenders.items():
            settle()
            first = timed(function)[0]
            repeats = 0 if QUICK else int(min(0.2 / first, 50))  # short calls, several times
            seconds[name].append(np.median([first, *(timed(function)[0] for _ in range(repeats))]))
    return {name: np.array(values) for name, values in seconds.items()}


def with_threads(count, function):
    def limited(*args, **options):
        with threadpool_limits(count):
            return function(*args, **options)

    return limited


def peer(name, function):
    """A peer's two entries in a race: on one thread and on two."""
    return {(name, count): with_threads(count, function) for count in (1, 2)}


def better(seconds, name):
    return min(seconds[name, 1], seconds[name, 2], key=np.median)


def figure(value):
    return f"{value:.0f}" if abs(value) >= 10 else f"{value:.2g}"


def ms(seconds):
    return figure(1e3 * np.median(seconds))


def spread(values, suffix="x"):
    """The median, and the range."""
    text = figure(np.median(values)) + suffix
    return text if np.size(values) == 1 else f"{text} ({figure(min(values))}-{figure(max(values))})"


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))
