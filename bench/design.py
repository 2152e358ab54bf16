"""The scorecard of each model, with each mechanism of its fit switched off in turn."""

from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np

from spdopt._fitting import config, sampler
from spdopt._fitting.problems import likelihood, setting
from spdopt._fitting.problems.chain import ChainProblem
from spdopt._fitting.search import score, search
from spdopt._fitting.search.ordered import OrderedPrices
from spdopt._fitting.start import starter
from spdopt._fitting.tuning import PRESETS

from . import model_scorecard, scorecard
from .measure import figure, header, row


def tuned(**numbers):
    """These in place of every preset's."""
    usual = config.tuned
    return patch.object(config, "tuned", lambda *presets: replace(usual(*presets), **numbers))


@contextmanager
def preset(name, **numbers):
    """These in place of that preset's alone."""
    with (
        patch.dict(PRESETS[name], numbers),
        patch.object(config, "tuned", config.tuned.__wrapped__),
    ):
        yield


def _always(owner, name, result):
    return patch.object(owner, name, lambda *_: result)


def _no_penalty(mixture, *_):
    return np.zeros(len(mixture.means))


def _no_steps(rows):
    return np.zeros(rows.shape[1])


def _without_search():
    return _always(likelihood.MixtureProblem, "searches", False)


def print_scores(measures, without):
    """Each measure is a heading, the problems, and the format of their mean."""
    header("without", *(heading for heading, *_ in measures), "seconds")
    for name, switch in {"nothing": nullcontext, **without}.items():
        with switch():
            results = [list(problems()) for _, problems, _ in measures]
        means = (
            format(np.mean([result.value for result in some]), spec)
            for some, (*_, spec) in zip(results, measures, strict=True)
        )
        row(name, *means, figure(sum(result.seconds for some in results for result in some)))


def gaussian():
    """Means over the problems of bench/scorecard.py, and the seconds of all their fits."""
    measures = (
        ("clusters found", scorecard.found, ".0%"),
        ("held-out score", scorecard.held_out, ".2f"),
        ("agreement with labels", scorecard.agreement, ".3f"),
        ("mclust reached", scorecard.mclust, ".0%"),
        ("not pinned", scorecard.unpinned, ".0%"),
    )
    without = {
        "the search": _without_search,
        "the grown start": lambda: patch.object(starter.Starter, "_grown", starter.Starter._kmeans),
        "moves in k-means": partial(tuned, kmeans_spare_share=-np.inf),
        "k-means on scaled columns": partial(tuned, unlike_scales=np.inf),
        "the pass for rare rows": lambda: _always(sampler.Sampler, "find_rare_rows", False),
        "rounding in the score": lambda: patch.object(setting, "find_steps", _no_steps),
        "the penalty for few rows": lambda: patch.object(score, "overfit", _no_penalty),
        "the margin of a move": partial(tuned, row_margin=0.0),
        "skipping hopeless starts": lambda: _always(search.Search, "has_hope", True),
    }
    print_scores(measures, without)


def constrained():
    """mclust's eight constrained models."""
    problems = partial(scorecard.mclust, 2, scorecard.CONSTRAINED)
    without = {"the search": _without_search, "its patience": partial(tuned, patience=2, passes=40)}
    print_scores([("mclust reached", problems, ".0%")], without)


def student():
    """Here and below, the problems are those of bench/model_scorecard.py."""
    measures = (
        ("clusters found", model_scorecard.student_found, ".0%"),
        ("held-out score", model_scorecard.student_held_out, ".2f"),
    )
    without = {
        "the search": _without_search,
        "the trimmed start": partial(preset, "tails", trimming=(1e-9,)),
        "hiding outliers": partial(tuned, hides_outliers=False),
    }
    print_scores(measures, without)


def background():
    """`GaussianMixture(background=True)`."""
    without = {"the search": _without_search, "the trimmed starts": partial(tuned, trimming=())}
    print_scores([("clusters found", model_scorecard.background_found, ".0%")], without)


def factors():
    """`FactorMixture`."""
    measures = (
        ("held-out score", model_scorecard.factor_held_out, ".3f"),
        ("agreement with labels", model_scorecard.factor_agreement, ".3f"),
    )
    without = {
        "steps beside diagonal noise": partial(tuned, diagonal_steps=0),
        "the prior on the noise": partial(tuned, noise_rows=1e-9),
    }
    print_scores(measures, without)


def bayesian():
    """`BayesianGaussianMixture`."""
    measures = (
        ("true number", scorecard.true_number, ".0%"),
        ("agreement with labels", model_scorecard.bayesian_agreement, ".3f"),
    )
    without = {
        "a stronger prior for like clusters": partial(tuned, alike_share=1e-9),
        "the penalty on overlap": partial(tuned, overlap_penalty=0.0),
        "the harmonic mean": partial(tuned, pooling_steps=0),
    }
    print_scores(measures, without)


def priors():
    """`prior="pooled"`, and the imputer's `prior="shrink"`."""
    measures = (
        ("agreement with labels", model_scorecard.pooled_agreement, ".3f"),
        ("imputation error", model_scorecard.imputation_error, ".3f"),
    )
    without = {
        "the harmonic mean": partial(tuned, pooling_steps=0),
        "pooling the weights": partial(tuned, pooled_weight_share=0.0),
        "shrinking to the diagonal": partial(tuned, shrink_diagonal=0.0),
        "the clusters' scatter": partial(tuned, shrink_between=0.0),
    }
    print_scores(measures, without)


def chain():
    """`GaussianHMM`."""
    usual = likelihood.MixtureProblem
    measures = (
        ("optimum found", model_scorecard.chain_found, ".0%"),
        ("among overlapping states", model_scorecard.overlapping_found, ".0%"),
        ("held-out score", model_scorecard.chain_held_out, ".2f"),
    )
    without = {
        "the search": _without_search,
        "the start from windows": partial(preset, "chain", in_order=False),
        "prices from the order": lambda: patch.object(ChainProblem, "search", usual.search),
        "trials for a spare state": lambda: patch.object(
            OrderedPrices, "hopeful", search.Prices.hopeful
        ),
        "larger samples": lambda: patch.object(ChainProblem, "searched", usual.searched),
        "its patience": partial(tuned, patience=2, passes=40),
    }
    print_scores(measures, without)


TABLES = (gaussian, constrained, student, background, factors, bayesian, priors, chain)
