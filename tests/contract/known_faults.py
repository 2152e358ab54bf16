"""Tests that fail for a fault of the library, by cause. In an id, a star stands for any text."""

GROSS, AMONG_HOLES = "test_one_gross_row[", "test_one_gross_row_among_holes["
ASSIGNED = "test_an_attribute_assigned_by_hand_is_checked["

KNOWN_FAULTS = {
    "The classifier's pooled fit has no seed.": [
        "test_a_seed_gives_the_same_bits_twice_with_missing_values[MixtureClassifier-*",
        "test_threads_change_no_bit*[MixtureClassifier-*",
        "test_a_file_keeps_the_model_and_its_options[MixtureClassifier-*missing*",
        "test_a_pickle_keeps_the_model_and_its_options[MixtureClassifier-*missing*",
        "test_a_clone_is_unfitted_and_fits_alike[MixtureClassifier-*missing*",
    ],
    "The classifier computes the rows, classes and weights of a Dask frame apart.": [
        "test_*_stay_on_the_rows_of_a_shuffled_frame[MixtureClassifier-*",
    ],
    "The classifier drops a class of zero weight.": [
        "test_a_class_of_zero_weight_keeps_its_column[*",
    ],
    "A gross row inflates a default prior.": [
        f"{test}*-{name}-*"
        for test in (GROSS, AMONG_HOLES)
        for name in ("BayesianGaussianMixture", "MixtureClassifier", "MixtureImputer")
    ],
    "A gross row among holes costs a cluster.": [
        f"{AMONG_HOLES}1e12 in a row-StudentMixture-*",
        f"{AMONG_HOLES}1e30 in an entry-GaussianHMM-*",
    ],
    "A gross row breaks SGD under a prior, with some roundings.": [
        "test_a_gross_row_under_sgd_and_a_prior_whatever_the_rounding[*",
    ],
    "A column of zeros breaks the priors of Student's t.": [
        "test_a_column_of_zeros_under_a_prior_from_all_rows[StudentMixture-*",
        "test_a_column_that_says_nothing_new[zero-StudentMixture-*prior=*",
    ],
    "Under Student's t, a constant column is said to be swamped by reg_covar.": [
        "test_such_a_column_gives_no_warning_by_default_whatever_the_rounding[StudentMixture-*",
    ],
    "A thorough search under a background adds a component that the fixed masks lack.": [
        "*search=thorough*-background*-fixed*",
    ],
    "A solver object divides by zero when nothing is free.": [
        "test_with_everything_fixed_the_start_is_the_model[*solver=LBFGS]",
    ],
    "partial_fit exists where it is refused.": [
        "test_partial_fit_is_absent_where_it_would_be_refused[*",
        "test_scikit_learn_s_checks_where_partial_fit_is_refused[*",
    ],
    "The same; and on a wide table, the rows' order decides which the background takes.": [
        "test_scikit_learn_s_checks[GaussianMixture-*background*",
    ],
    "A file loses the choice of set_output.": ["test_set_output_is_kept_in_a_file[*"],
    "The warning of identical components ignores the chain.": [
        "test_a_right_left_to_right_chain_gives_no_warning[*",
    ],
    "A chain's labelled priors go by position.": [
        "test_labelled_options_are_matched_by_name[GaussianHMM-*_prior]",
        "test_options_labelled_with_other_names_are_refused[GaussianHMM-*_prior]",
    ],
    "A chain takes a shuffled frame in silence.": [
        "test_a_chain_warns_of_a_shuffled_frame_or_refuses_it[*",
    ],
    "The size is checked after a large array is allocated.": [
        "test_too_many_columns_are_refused_with_the_size[MixtureClassifier]",
        "test_too_many_states_are_refused_with_the_size[GaussianHMM]",
        "test_more_components_than_rows_are_refused_before_they_are_allocated[GaussianHMM]",
    ],
    "A diagonal chain builds K x d x d to predict.": [
        "test_a_diagonal_model_builds_no_stack_of_matrices[GaussianHMM-*",
    ],
    "Assigned attributes are not checked, or the error does not name them.": [
        f"{ASSIGNED}*Mixture-weights_-infinite]",
        f"{ASSIGNED}*Mixture-means_-NaN]",
        f"{ASSIGNED}*Mixture-means_-infinite]",
        f"{ASSIGNED}BayesianGaussianMixture-mean_precision_-*",
        f"{ASSIGNED}BayesianGaussianMixture-degrees_of_freedom_-*",
        f"{ASSIGNED}MixtureClassifier-class_prior_-negative]",
        *(
            f"{ASSIGNED}*Mixture-{matrices}-{fault}]"
            for matrices in ("precisions_cholesky_", "scales_", "noise_covariances_")
            for fault in ("NaN", "infinite", "negative")
        ),
    ],
}
