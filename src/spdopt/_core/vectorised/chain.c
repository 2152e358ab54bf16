/* A panel of a hidden Markov model, with a piece of it in each lane. chain.h describes it. */
#include "pieces_backward.h"
#include "pieces_emissions.h"
#include "pieces_forward.h"

#define CACHE_LINE 64

static size_t NAMED(chain_workspace)(const spd_chain *c, ptrdiff_t n_rows)
{
    return NAMED(lay_out_pieces)(NULL, c->K, n_rows, NULL) * sizeof(vec) + CACHE_LINE + c->kernel->workspace(c->emissions);
}

static double NAMED(run_panel)(const spd_chain *c, spd_panel *panel, void *memory)
{
    const ptrdiff_t K = c->K;
    const int is_viterbi = panel->recursion == SPD_VITERBI;
    pieces p;
    tile t;
    NAMED(lay_out_pieces)(&p, K, panel->rows.n, (vec *)((char *)memory + -(uintptr_t)memory % CACHE_LINE));
    NAMED(mark_rows)(&p, panel);
    if (uses_tile(c)) {
        NAMED(lay_out)(&t, c->emissions, 0, p.for_emissions);
        NAMED(begin)(&t, c->emissions, &panel->rows, &panel->moments);
        NAMED(emit_by_tile)(&p, c, panel, &t);
    } else NAMED(emit_by_kernel)(&p, c, panel);

    NAMED(find_links)(&p.into, K, (is_viterbi ? c->logs : c->table) + 2 * K, 1, K, is_viterbi ? -INFINITY : 0);
    NAMED(run_forward)(&p, c, panel);
    const double likelihood = NAMED(own_likelihood)(&p, panel);
    panel->leaks = 0;
    if (panel->log_density) NAMED(store_log_densities)(&p, panel);
    if (is_viterbi) NAMED(trace_back)(&p, c, panel);
    if (panel->recursion == SPD_SMOOTHING) {
        NAMED(find_links)(&p.out_of, K, c->table + 2 * K, K, 1, 0);
        NAMED(run_backward)(&p, panel);
        NAMED(find_posteriors)(&p, c, panel);
    }
    if (panel->probabilities) {
        const vec *table = panel->recursion == SPD_SMOOTHING ? p.later : p.filter;
        NAMED(rows_of_table)(&p, table, panel->first, panel->end, panel->probabilities);
    }
    if (panel->counts && uses_tile(c)) NAMED(moments_by_tile)(&p, c, panel, &t);
    else if (panel->counts) NAMED(moments_by_kernel)(&p, c, panel);
    return likelihood;
}

const spd_chain_kernel NAMED(spd_chain) = {LANES, NAMED(chain_workspace), NAMED(run_panel)};
