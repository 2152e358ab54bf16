/* The mixture pass: what every implementation reads and writes.
 *
 * Component k whitens a row to z = W_k (x - mu_k) and gives it the log density
 * offset_k - |z|^2 / 2. Moments are those of z: they keep their relative accuracy
 * however large the mean and however ill-conditioned the covariance.
 *
 * The stages are: load the rows; find the distances q = |z|^2; link them to log densities; assign
 * the rows to components; and accumulate the moments.
 */
#ifndef SPDOPT_PASS_H
#define SPDOPT_PASS_H

#include <stddef.h>
#include <stdint.h>

/* A component this far below a row's best, in log density, gets weight zero. For
 * sums that is 2e-22, which also keeps denormals out; reported probabilities go
 * down to the edge of the normal range. */
#define SPD_SUM_CUTOFF (-50.0)
#define SPD_PROBABILITY_CUTOFF (-690.0)

#define SPD_HALF_LOG_TWO_PI 0.9189385332046728

typedef struct {
    ptrdiff_t d, K;
    int diagonal;
    const double *means;     /* (K, d) */
    const double *whiten;    /* (K, d, d) lower triangular, or (K, d) if diagonal */
    ptrdiff_t whiten_stride; /* doubles between components; 0 if they share one */
    int transposed;          /* whether the triangles are stored as upper ones; BLAS only */
    const double *offset;    /* (K,) */
    /* A promise that allows short cuts: whiten is diagonal and all ones, the means are of
     * moderate size, and nobody reads the second moments. */
    int standard;
    /* Whether NaN marks a missing entry. A row's density is then that of the rest, and its moments
     * are expectations given the rest. A row of nothing but NaN adds to no sum. Not with u0. */
    int has_missing;
    /* For Hessian products, else NULL. With u_k = u0_k + u1_k.z + z.(u2_k z), the
     * moments are weighted by r_k (u_k - sum_j r_j u_j) in place of r_k. */
    const double *u0, *u1, *u2; /* (K,), (K, d), and (K, d, d) lower or (K, d) */
    /* For the sparse pass: its packed screen, and how far below a row's best, in log density,
     * a component may be left out. */
    const void *screen;
    double depth;
    /* Nothing below goes with u0, `standard` or a screen.
     * Whether the rows may come with labels or responsibilities. */
    ptrdiff_t assigned;
    /* A further component, of constant density and without moments; or NULL. It has the last column
     * of every table. These are its score, and then what each column adds if it is missing. */
    const double *background; /* (1 + d,) */
    /* For Student's t, else NULL. Here q is |z|^2 - 2 offset_k, and the log density of a row with m
     * entries is peak_k - (df_k + m) / 2 log(1 + q / df_k). Its moments are weighted by r u, with
     * u = (df_k + m) / (df_k + q), except for the conditional covariance of missing entries. */
    const double *df, *peaks; /* (K,) each */
    /* With has_missing, (K, 2, d + 1): what so many missing entries add to the log density, beyond
     * what they add to a Gaussian one; and to the term of `tails`. */
    const double *by_missing;
} spd_model;

typedef struct {
    const char *data;
    int64_t n;
    ptrdiff_t row_stride, column_stride; /* bytes */
    int is_float32;
    const double *weights; /* (n,) or NULL */
    const double *labels;  /* (n,) or NULL: the only component that may have the row, or -1 */
    /* (n, K) or NULL. They take the place of the softmax, and only moments are then computed. */
    const double *responsibilities;
} spd_rows;

/* Each pointer may be NULL, but the three moments come together. All are overwritten.
 * Components that share a factor also share their second moment, which is their sum. */
typedef struct {
    double *counts, *first, *second; /* (K,), (K, d), and the shape of whiten */
    double *log_density;             /* (n,) */
    double *probabilities;           /* (n, K) */
    double *scores;                  /* (n, K): the components' log densities */
    int64_t *labels;                 /* (n,) */
    /* With df and the moments, (2, K): the sums of r, and of r (u + log(1 + q / df)). */
    double *tails;
} spd_outputs;

typedef struct {
    const char *name;
    size_t (*workspace)(const spd_model *); /* bytes */
    /* Returns the weighted log-likelihood, which is not finite if any entry is not. */
    double (*run)(const spd_model *, const spd_rows *, const spd_outputs *, void *);
} spd_kernel;

typedef struct {
    spd_kernel kernel;
    size_t (*screen_bytes)(const spd_model *);
    void (*pack_screen)(const spd_model *, void *);
    /* The components that survive for a row, on average over some of these rows. */
    double (*survivors)(const spd_model *, const spd_rows *, void *);
} spd_sparse_kernel;

#endif
