"""Other libraries' hidden Markov models, with the parameters of one of ours."""

import logging
from importlib.util import find_spec

import numpy as np

HAS_DYNAMAX = find_spec("dynamax") is not None
_PARAMETERS = ("startprob_", "transmat_", "means_", "covars_")


def hmmlearn_model(K, kind, **options):
    """With its faster implementation."""
    from hmmlearn.hmm import GaussianHMM

    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    return GaussianHMM(K, kind, implementation="scaling", **options)


def copied(source, target):
    for name in _PARAMETERS:
        value = getattr(source, name)
        is_diagonal = name == "covars_" and source.covariance_type == "diag"
        setattr(target, name, value.diagonal(0, 1, 2) if is_diagonal else value)
    return target


def dynamax_calls(model, X, lengths, dtype):
    """An EM iteration and Viterbi, compiled. It needs sequences of one length, so it gets the same
    rows cut to the mean length."""
    import jax
    from dynamax.hidden_markov_model import DiagonalGaussianHMM, GaussianHMM

    is_full, (K, d), size = (
        model.covariance_type == "full",
        model.means_.shape,
        len(X) // len(lengths),
    )
    given = {
        "initial_probs": model.startprob_,
        "transition_matrix": model.transmat_,
        "emission_means": model.means_,
    }
    if is_full:
        given["emission_covariances"] = model.covars_
    else:
        given["emission_scale_diags"] = np.sqrt(model.covars_.diagonal(0, 1, 2))
    with jax.enable_x64(dtype == np.float64):
        hmm = (GaussianHMM if is_full else DiagonalGaussianHMM)(K, d)
        params, properties = hmm.initialize(
            **{n: jax.numpy.asarray(v, dtype) for n, v in given.items()}
        )
        rows = jax.numpy.asarray(X[: size * len(lengths)].reshape(-1, size, d), dtype)
        state = hmm.initialize_m_step_state(params, properties)

        def iteration(params, rows):
            sums, _ = jax.vmap(lambda each: hmm.e_step(params, each))(rows)
            return hmm.m_step(params, properties, sums, state)[0]

        def viterbi(params, rows):
            return jax.vmap(lambda each: hmm.most_likely_states(params, each))(rows)

        compiled = [jax.jit(each).lower(params, rows).compile() for each in (iteration, viterbi)]
    return [lambda each=each: jax.block_until_ready(each(params, rows)) for each in compiled]
