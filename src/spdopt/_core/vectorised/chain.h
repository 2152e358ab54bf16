/* A hidden Markov chain's recursions over a panel: a few thousand consecutive rows.
 *
 * The panel is cut into equal pieces, one for each vector lane, wherever its sequences begin. Each
 * piece is first run from a guess. It is then run again from the end of its neighbour, until it
 * agrees with its earlier run to rounding (Maleki, Musuvathi & Mytkowicz 2014). A chain that never
 * forgets takes one sweep for each lane.
 *
 * What enters a panel from outside is given, or else guessed from a margin of further rows. The
 * caller compares the messages of neighbouring panels, and repeats those that disagree.
 *
 * Zeros need no logarithms here. The chain leaks: besides its transitions, it may jump to any state
 * with probability SPD_LEAK. So nothing underflows, and the likelihood is an upper bound. If the
 * posterior probability of all such jumps is negligible, the result is that of the true chain. Only
 * the way back shows that, so a filter of a chain with zeros is left to recursions.h.
 *
 * The small numbers here and in pieces*.h are ordered so:
 *   SPD_LEAK / SPD_NEGLIGIBLE_LEAK is far below a fitted transition, so a chain without zeros never leaks;
 *   an emission that is cut off is below SPD_LEAK squared, so no later row can bring its state back;
 *   and the products of what is kept stay above the denormal numbers.
 */
#ifndef SPDOPT_CHAIN_H
#define SPDOPT_CHAIN_H

#include "pass.h"

#define SPD_LEAK 1e-90
#define SPD_NEGLIGIBLE_LEAK 1e-30
/* Two runs agree if no probability differs by more than this share of itself plus a floor. A
 * filter's floor is the least transition, as nothing smaller changes a prediction. */
#define SPD_AGREEMENT 2e-13
#define SPD_POSTERIOR_FLOOR 1e-40

typedef enum { SPD_FORWARD, SPD_SMOOTHING, SPD_VITERBI } spd_recursion;

/* A panel's messages, of K numbers each. A filter belongs to the row before the panel's own, or to
 * the last of those; and so does the likelihood of all later rows, given each state there. For
 * Viterbi they are the best paths' scores, and an indicator of the best path's state. */
enum { SPD_FILTER_BEFORE, SPD_FILTER_AFTER, SPD_LATER_BEFORE, SPD_LATER_AFTER, SPD_MESSAGES };

typedef struct {
    ptrdiff_t K;
    /* (2 + K, K): the first state of a sequence; that of a piece which was cut from one; and the
     * transitions. And their logarithms. */
    const double *table, *logs;
    double least; /* transition */
    const spd_kernel *kernel;
    const spd_model *emissions;
} spd_chain;

typedef struct {
    spd_recursion recursion;
    spd_rows rows;        /* with the margins */
    ptrdiff_t first, end; /* its own rows */
    /* The sequences that begin in the rows: where, counted from `origin`; and any that were cut. */
    const int64_t *starts;
    const uint8_t *is_cut;
    ptrdiff_t n_starts;
    int64_t origin;
    /* SPD_FILTER_BEFORE and SPD_LATER_AFTER, on a side that has no margin; or NULL. */
    const double *before, *after;

    double *messages;
    /* For its own rows. Each may be NULL. */
    double *probabilities, *log_density;
    int64_t *path;
    double *counts;      /* (1 + K, K): gains the expected first states and transitions */
    spd_outputs moments; /* they come with the counts */
    int leaks;           /* whether the result is not the true chain's. SPD_FORWARD cannot tell. */
    int remembers;       /* whether its first rows still matter at its end */
} spd_panel;

typedef struct {
    ptrdiff_t lanes;
    size_t (*workspace)(const spd_chain *, ptrdiff_t n_rows); /* bytes */
    /* Returns what its own rows add to the log-likelihood, or to the best path's log density. */
    double (*run)(const spd_chain *, spd_panel *, void *);
} spd_chain_kernel;

#endif
