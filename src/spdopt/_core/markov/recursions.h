/* The recursions of a hidden Markov chain, over a block of rows with a table of K columns.
 * They run anywhere and on any chain; vectorised/chain.h has the fast ones.
 *
 * Forward gives each row's filtered probabilities. Backward turns those into posteriors by the
 * smoothing recursion, which needs no emission. Both carry a little state from block to block.
 *
 * There are two versions. The scaled one is exact to rounding if no probability of the chain is
 * below SPD_LEAST_PROBABILITY: what it flushes to zero can then never come to matter, and nothing
 * is denormal. Any other chain needs the one in logarithms.
 */
#ifndef SPDOPT_RECURSIONS_H
#define SPDOPT_RECURSIONS_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define SPD_LEAST_PROBABILITY 1e-40
#define SPD_LEAST_EMISSION 1e-120 /* beside a row's likeliest */
#define SPD_LEAST_RATIO 1e-60     /* of a posterior to its prediction */

#ifdef __GNUC__
#define SPD_INLINE static inline __attribute__((always_inline))
#else
#define SPD_INLINE static __forceinline
#endif

/* A row's mark: it follows the row before, begins a sequence, or begins a piece cut from one. */
enum { SPD_FOLLOWS, SPD_BEGINS, SPD_CUT };

typedef struct {
    ptrdiff_t n, K;
    const double *initial;     /* (2, K): for the marks SPD_BEGINS and SPD_CUT */
    const double *transitions; /* (K, K) */
    const uint8_t *marks;      /* (n,) */
    /* (n, K) each. `table` comes with the emissions, and goes on to backward with what that needs.
     * `states` gets the filtered probabilities, and later the posteriors. */
    double *table, *states;
    /* (2, K). Forward: the next row's prediction. Backward: what the row after passes back, or
     * zeros if none follows. */
    double *carry;
    double *counts; /* (1 + K, K): backward adds the first states, and the transitions */
    double *log_density; /* (n,) or NULL: forward puts each row's share of the log-likelihood */
} spd_block;

SPD_INLINE double spd_scaled_forward_rows(const ptrdiff_t K, const spd_block *b, double *__restrict p,
                                          double *__restrict a)
{
    const double *__restrict A = b->transitions;
    double *__restrict e = b->table, *__restrict alpha = b->states, product = 1, likelihood = 0;
    for (ptrdiff_t t = 0; t < b->n; t++, e += K, alpha += K) {
        double total = 0;
        if (b->marks[t]) memcpy(p, b->initial + (b->marks[t] - 1) * K, K * sizeof(double));
        for (ptrdiff_t j = 0; j < K; j++) e[j] = e[j] > SPD_LEAST_EMISSION ? e[j] : 0;
        for (ptrdiff_t j = 0; j < K; j++) a[j] = p[j] * e[j];
        for (ptrdiff_t j = 0; j < K; j++) total += a[j];
        for (ptrdiff_t j = 0; j < K; j++) p[j] = a[0] * A[j];
        for (ptrdiff_t i = 1; i < K; i++)
            for (ptrdiff_t j = 0; j < K; j++) p[j] += a[i] * A[i * K + j];
        const double scale = 1 / total;
        for (ptrdiff_t j = 0; j < K; j++) p[j] *= scale, alpha[j] = a[j] * scale, e[j] *= scale;
        if (b->log_density) b->log_density[t] = log(total);
        if ((product *= total) < 1e-200) likelihood += log(product), product = 1;
    }
    return likelihood + log(product);
}

/* w is a row's posterior over its prediction. The counts lack their factor of the transitions. */
SPD_INLINE double spd_scaled_backward_rows(const ptrdiff_t K, const spd_block *b, double *__restrict w,
                                           double *__restrict beta)
{
    const double *__restrict A = b->transitions;
    double *__restrict counts = b->counts;
    int follows = 0;
    for (ptrdiff_t j = 0; j < K; j++) follows |= w[j] != 0;
    for (ptrdiff_t t = b->n - 1; t >= 0; t--) {
        const double *__restrict e = b->table + t * K;
        double *__restrict gamma = b->states + t * K;
        for (ptrdiff_t i = 0; i < K; i++) {
            double sum = !follows;
            for (ptrdiff_t j = 0; j < K; j++) sum += A[i * K + j] * w[j];
            for (ptrdiff_t j = 0; j < K; j++) counts[(1 + i) * K + j] += gamma[i] * w[j];
            beta[i] = sum;
        }
        follows = b->marks[t] == SPD_FOLLOWS;
        for (ptrdiff_t j = 0; j < K; j++) {
            const double ratio = e[j] * beta[j];
            gamma[j] *= beta[j], w[j] = ratio > SPD_LEAST_RATIO ? ratio : 0;
        }
        if (follows) continue;
        for (ptrdiff_t j = 0; j < K; j++) counts[j] += (b->marks[t] == SPD_BEGINS) * gamma[j], w[j] = 0;
    }
    return 0;
}

/* With K a constant, the two vectors stay in registers. */
#define SPD_WITH_STATES(count, rows)                      \
    case count: {                                         \
        double carry[count], spare[count];                \
        memcpy(carry, b->carry, sizeof carry);            \
        const double result = rows(count, b, carry, spare); \
        memcpy(b->carry, carry, sizeof carry);            \
        return result;                                    \
    }
#define SPD_FOR_ANY_STATES(rows)                                                            \
    switch (b->K) {                                                                         \
        SPD_WITH_STATES(2, rows) SPD_WITH_STATES(3, rows) SPD_WITH_STATES(4, rows)          \
        SPD_WITH_STATES(5, rows) SPD_WITH_STATES(6, rows) SPD_WITH_STATES(7, rows)          \
        SPD_WITH_STATES(8, rows) SPD_WITH_STATES(10, rows)                                  \
    default: return rows(b->K, b, b->carry, b->carry + b->K);                               \
    }

/* The emissions may have any factor in each row. Returns the log-likelihood, less those factors'. */
static inline double spd_scaled_forward(const spd_block *b) { SPD_FOR_ANY_STATES(spd_scaled_forward_rows) }

static inline double spd_scaled_backward(const spd_block *b) { SPD_FOR_ANY_STATES(spd_scaled_backward_rows) }

/* Of x[i] + y[i stride], or of x alone. */
static inline double spd_log_sum(ptrdiff_t K, const double *x, const double *y, ptrdiff_t stride)
{
    double best = -INFINITY, rest = 0;
    for (ptrdiff_t i = 0; i < K; i++) {
        const double term = y ? x[i] + y[i * stride] : x[i];
        if (term > best) rest = term - best < 40 ? (rest + 1) * exp(best - term) : 0, best = term;
        else if (term - best > -40) rest += exp(term - best);
    }
    return rest > 0 ? best + log1p(rest) : best;
}

/* x <- p + the emissions, less the best of those that p allows, which it returns. */
static inline double spd_observe(ptrdiff_t K, const double *p, const double *e, double *x)
{
    double top = -INFINITY;
    for (ptrdiff_t j = 0; j < K; j++) top = p[j] > -INFINITY && e[j] > top ? e[j] : top;
    for (ptrdiff_t j = 0; j < K; j++) x[j] = p[j] > -INFINITY && top > -INFINITY ? p[j] + (e[j] - top) : -INFINITY;
    return top;
}

/* The chain, the emissions and the filtered probabilities are logarithms. */
static inline double spd_log_forward(const spd_block *b)
{
    const ptrdiff_t K = b->K;
    double *p = b->carry, *e = b->table, *alpha = b->states, likelihood = 0;
    for (ptrdiff_t t = 0; t < b->n; t++, e += K, alpha += K) {
        if (b->marks[t]) memcpy(p, b->initial + (b->marks[t] - 1) * K, K * sizeof(double));
        const double top = spd_observe(K, p, e, alpha), total = spd_log_sum(K, alpha, NULL, 0);
        likelihood += top + total;
        if (b->log_density) b->log_density[t] = top + total;
        for (ptrdiff_t j = 0; j < K; j++) alpha[j] -= total, e[j] = p[j];
        for (ptrdiff_t j = 0; j < K; j++) p[j] = spd_log_sum(K, alpha, b->transitions + j, K);
    }
    return likelihood;
}

/* It carries a row's posteriors and its log predictions. */
static inline double spd_log_backward(const spd_block *b)
{
    const ptrdiff_t K = b->K;
    double *later = b->carry, *p = b->carry + K;
    for (ptrdiff_t t = b->n - 1; t >= 0; t--) {
        double *gamma = b->states + t * K, total = 0;
        int follows = 0;
        for (ptrdiff_t j = 0; j < K; j++) follows |= later[j] != 0;
        for (ptrdiff_t i = 0; i < K; i++) {
            double sum = follows ? 0 : exp(gamma[i]);
            for (ptrdiff_t j = 0; j < K; j++) {
                const double odds = (gamma[i] + b->transitions[i * K + j]) - p[j];
                if (!(later[j] > 0 && odds > -200)) continue;
                const double share = later[j] * exp(odds);
                sum += share, b->counts[(1 + i) * K + j] += share;
            }
            total += gamma[i] = sum > 1e-100 ? sum : 0;
        }
        for (ptrdiff_t j = 0; j < K; j++) {
            gamma[j] /= total, p[j] = b->table[t * K + j];
            later[j] = b->marks[t] == SPD_FOLLOWS ? gamma[j] : 0;
            b->counts[j] += (b->marks[t] == SPD_BEGINS) * gamma[j];
        }
    }
    return 0;
}

/* Viterbi's, in logarithms. `from` gets each state's best predecessor; at the start of a sequence,
 * the best last state of the one before. Ties go as in hmmlearn: to the highest predecessor, and to
 * the lowest last state. It carries the best paths' scores, of which the greatest is 0, and returns
 * what it took off them. */
static inline double spd_best_paths(const spd_block *b, uint16_t *from)
{
    const ptrdiff_t K = b->K;
    double *score = b->carry, *p = b->carry + K, total = 0;
    for (ptrdiff_t t = 0; t < b->n; t++, from += K) {
        for (ptrdiff_t j = 0; j < K; j++) {
            double best = -INFINITY;
            ptrdiff_t at = 0;
            for (ptrdiff_t i = 0; i < K; i++) {
                const double term = score[i] + (b->marks[t] ? 0 : b->transitions[i * K + j]);
                if (term > best || (term == best && !b->marks[t])) at = i, best = term;
            }
            from[j] = (uint16_t)at, p[j] = b->marks[t] ? b->initial[(b->marks[t] - 1) * K + j] : best;
        }
        double best = -INFINITY;
        total += spd_observe(K, p, b->table + t * K, score);
        for (ptrdiff_t j = 0; j < K; j++) best = score[j] > best ? score[j] : best;
        for (ptrdiff_t j = 0; j < K; j++) score[j] -= best;
        total += best;
    }
    return total;
}

#endif
