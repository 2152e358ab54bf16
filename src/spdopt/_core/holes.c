/* The mixture pass over rows in which NaN marks a missing entry.
 *
 * With the component's mean in the holes, a row is whitened as usual. The holes' conditional mean
 * is the filling that makes z shortest, so z loses its part in the span of W's missing columns.
 * Gram-Schmidt gives that span an orthonormal basis U. The log density gains log(2 pi) / 2 minus
 * the log of each column's remaining length, and the second moment gains U U^T.
 *
 * Rows are grouped by their pattern of holes, so that a run of them shares one basis. */

#define GROUPED_ROWS 16384
#define SPARE_VECTORS 192 /* a tile's bases have at most this many more vectors than one can need */

typedef struct {
    ptrdiff_t first, end;    /* rows of the tile */
    ptrdiff_t holes, vector; /* how many, and the first of its basis */
} streak;

typedef struct {
    tile tile;
    ptrdiff_t width, words, runs, most_vectors;
    vec *given;       /* the tile's rows, with their NaN */
    vec *columns;     /* of each W, padded to `width` vectors; if diagonal, K d gains instead */
    vec *bases;       /* for each component, most_vectors of the same width */
    vec *corrections; /* for each component, d of them: the sum of r U U^T */
    streak *run;
    uint32_t *missing; /* for each vector of a basis, its column */
    uint64_t *patterns; /* `words` for each row of the group */
    uint32_t *order, *leader, *sizes, *table;
} holed;

OUTLINE size_t NAMED(lay_out_holed)(holed *h, const spd_model *m, vec *memory)
{
    const ptrdiff_t d = m->d, K = m->K, width = h->width = (d + VL - 1) / VL, full = !m->diagonal;
    h->words = (d + 63) / 64, h->most_vectors = d + SPARE_VECTORS;
    size_t used = NAMED(lay_out)(&h->tile, m, 0, memory);
#define PLACE(array, bytes) \
    (array = memory ? (void *)(memory + used) : NULL, used += (bytes) / sizeof(vec) + 1)
    PLACE(h->given, d * LD * sizeof(vec));
    PLACE(h->columns, K * (full ? d : 1) * width * sizeof(vec));
    PLACE(h->bases, full * K * h->most_vectors * width * sizeof(vec));
    PLACE(h->corrections, K * (full ? d : 1) * width * sizeof(vec));
    PLACE(h->run, MAX_TILE_ROWS * sizeof(streak));
    PLACE(h->missing, h->most_vectors * sizeof(uint32_t));
    PLACE(h->patterns, GROUPED_ROWS * h->words * sizeof(uint64_t));
    PLACE(h->order, GROUPED_ROWS * sizeof(uint32_t));
    PLACE(h->leader, GROUPED_ROWS * sizeof(uint32_t));
    PLACE(h->sizes, GROUPED_ROWS * sizeof(uint32_t));
    PLACE(h->table, 2 * GROUPED_ROWS * sizeof(uint32_t));
#undef PLACE
    return used;
}

INLINE double entry_of(const spd_rows *rows, const char *row, ptrdiff_t j)
{
    row += j * rows->column_stride;
    return rows->is_float32 ? *(const float *)row : *(const double *)row;
}

/* Order n rows so that equal patterns are adjacent. A row's leader is the first with its own. */
OUTLINE void NAMED(group_rows)(holed *h, ptrdiff_t d, const spd_rows *rows, int64_t start, ptrdiff_t n)
{
    const ptrdiff_t words = h->words;
    const spd_rows from = *rows;
    size_t slots = 2;
    while (slots < 2 * (size_t)n) slots *= 2;
    memset(h->table, 0, slots * sizeof(uint32_t)), memset(h->sizes, 0, n * sizeof(uint32_t));
    for (ptrdiff_t i = 0; i < n; i++) {
        const char *row = from.data + (start + i) * from.row_stride;
        uint64_t *pattern = h->patterns + i * words, hash = 0;
        for (ptrdiff_t w = 0; w < words; w++) {
            uint64_t word = 0;
            for (ptrdiff_t j = (d < 64 * w + 64 ? d : 64 * w + 64) - 1; j >= 64 * w; j--)
                word = 2 * word + (isnan(entry_of(&from, row, j)) != 0);
            hash = (hash ^ hash >> 32 ^ (pattern[w] = word)) * 0x9e3779b97f4a7c15;
        }
        size_t slot = hash >> 40;
        for (ptrdiff_t w = 0; h->table[slot &= slots - 1] && w < words;)
            if (h->patterns[(h->table[slot] - 1) * words + w] == pattern[w]) w++;
            else w = 0, slot++;
        if (!h->table[slot]) h->table[slot] = (uint32_t)i + 1;
        h->sizes[h->leader[i] = h->table[slot] - 1]++;
    }
    for (uint32_t i = 0, next = 0, size; i < n; i++) size = h->sizes[i], h->sizes[i] = next, next += size;
    for (ptrdiff_t i = 0; i < n; i++) h->order[h->sizes[h->leader[i]]++] = (uint32_t)i;
}

/* Fill the tile from the grouped rows, beginning with this one. Returns how many it took. */
OUTLINE ptrdiff_t NAMED(take_runs)(holed *h, const spd_model *m, const spd_rows *rows, int64_t start,
                                   const uint32_t *order, ptrdiff_t left, int counts_empty)
{
    const ptrdiff_t d = m->d;
    const spd_rows from = *rows;
    double *const given = (double *)h->given, *const weight = (double *)h->tile.weight;
    ptrdiff_t n = 0, vectors = 0, holes = 0;
    for (h->runs = 0; n < left && n < h->tile.capacity; n++) {
        const ptrdiff_t i = order[n];
        if (!n || h->leader[i] != h->leader[order[n - 1]]) {
            if (vectors > SPARE_VECTORS) break;
            holes = 0;
            for (ptrdiff_t w = 0; w < h->words; w++)
                for (uint64_t word = h->patterns[i * h->words + w]; word; word &= word - 1)
                    h->missing[vectors + holes++] = (uint32_t)(64 * w + __builtin_ctzll(word));
            h->run[h->runs++] = (streak){n, n, holes, vectors};
            vectors += m->diagonal ? 0 : holes;
        }
        h->run[h->runs - 1].end = n + 1;
        const char *row = from.data + (start + i) * from.row_stride;
        if (n + 8 < left) __builtin_prefetch(from.data + (start + order[n + 8]) * from.row_stride);
        for (ptrdiff_t j = 0; j < d; j++) given[j * LD * VL + n] = entry_of(&from, row, j);
        weight[n] = holes == d && !counts_empty ? 0 : from.weights ? from.weights[start + i] : 1;
        /* A weightless row moves to a mean, where it cannot overflow. */
        for (ptrdiff_t j = 0; j < d && weight[n] == 0; j++)
            if (isfinite(given[j * LD * VL + n])) given[j * LD * VL + n] = m->means[j];
    }
    h->tile.nv = round_up(n, STRIP_ROWS) / VL;
    for (ptrdiff_t i = n; i < h->tile.nv * VL; i++) {
        weight[i] = 0;
        for (ptrdiff_t j = 0; j < d; j++) given[j * LD * VL + i] = m->means[j];
    }
    return n;
}

/* Makes a run's basis for one component. Returns what the holes add to the log density. */
INLINE double make_basis(const holed *h, const vec *columns, streak r, vec *U)
{
    const ptrdiff_t width = h->width;
    double gain = r.holes * SPD_HALF_LOG_TWO_PI, product = 1;
    for (ptrdiff_t a = 0; a < r.holes; a++) {
        vec *u = U + a * width, square = ZERO;
        for (ptrdiff_t j = 0; j < width; j++) u[j] = columns[h->missing[r.vector + a] * width + j];
        for (const vec *other = U; other < u; other += width) {
            vec along = ZERO;
            for (ptrdiff_t j = 0; j < width; j++) along += other[j] * u[j];
            along = splat(tree_sum(along));
            for (ptrdiff_t j = 0; j < width; j++) u[j] -= along * other[j];
        }
        for (ptrdiff_t j = 0; j < width; j++) square += u[j] * u[j];
        const double inverse = 1 / square_root(splat(tree_sum(square)))[0];
        for (ptrdiff_t j = 0; j < width; j++) u[j] *= inverse;
        product *= inverse;
        if (a == r.holes - 1 || !(product > 1e-100 && product < 1e100)) gain += log(product), product = 1;
    }
    return gain;
}

/* The lanes of vector v that belong to the run. */
INLINE bits lanes_of(streak r, ptrdiff_t v)
{
    vec place;
    UNROLL for (int l = 0; l < VL; l++) place[l] = l;
    return (bits)(place >= (double)(r.first - v * VL)) & (bits)(place < (double)(r.end - v * VL));
}

/* t->x <- the rows, with component k's mean in their holes. */
INLINE void fill_holes(const holed *h, const spd_model *m, ptrdiff_t k)
{
    const ptrdiff_t nv = h->tile.nv;
    for (ptrdiff_t j = 0; j < m->d; j++) {
        const vec mean = splat(m->means[k * m->d + j]), *from = h->given + j * LD;
        vec *to = h->tile.x + j * LD;
        for (ptrdiff_t v = 0; v < nv; v++) to[v] = choose((bits)(from[v] == from[v]), from[v], mean);
    }
}

OUTLINE void NAMED(marginal_forms)(holed *h, const spd_model *m, ptrdiff_t k)
{
    tile *t = &h->tile;
    const ptrdiff_t d = m->d, width = h->width;
    vec *const all = t->z, *const z = all + k * d * LD, *const result = t->r + k * LD;
    fill_holes(h, m, k);
    t->z = z, NAMED(full_forms)(1, t, m, (span){k, k + 1, 0}, result), t->z = all;
    for (const streak *r = h->run; r < h->run + h->runs; r++) {
        if (!r->holes) continue;
        vec *const U = h->bases + (k * h->most_vectors + r->vector) * width;
        const double base = m->offset[k] + make_basis(h, h->columns + k * d * width, *r, U);
        for (ptrdiff_t v = r->first / VL; v * VL < r->end; v++) {
            const bits own = lanes_of(*r, v);
            vec q = ZERO;
            for (ptrdiff_t a = 0; a < r->holes; a++) {
                const double *u = (const double *)(U + a * width);
                vec along = ZERO, odd = ZERO;
                for (ptrdiff_t j = 0; j + 1 < d; j += 2)
                    along += u[j] * z[j * LD + v], odd += u[j + 1] * z[(j + 1) * LD + v];
                if (d % 2) along += u[d - 1] * z[(d - 1) * LD + v];
                along = (vec)((bits)(along + odd) & own);
                for (ptrdiff_t j = 0; j < d; j++) z[j * LD + v] -= along * u[j];
            }
            for (ptrdiff_t j = 0; j < d; j++) q += z[j * LD + v] * z[j * LD + v];
            result[v] = choose(own, base - 0.5 * q, result[v]);
        }
    }
}

/* Row i of the corrections gets only the vectors that reach the diagonal. */
OUTLINE void NAMED(marginal_moments)(holed *h, const spd_model *m, ptrdiff_t k)
{
    const ptrdiff_t d = m->d, width = h->width;
    const double *weights = (const double *)(h->tile.r + k * LD);
    vec *const sums = h->corrections + k * d * width;
    NAMED(full_moments)(&h->tile, m, k, h->tile.r + k * LD);
    for (const streak *r = h->run; r < h->run + h->runs; r++) {
        vec some = ZERO;
        for (ptrdiff_t v = r->first / VL; v * VL < r->end && r->holes; v++)
            some += (vec)((bits)load(weights + v * VL) & lanes_of(*r, v));
        const double total = tree_sum(some);
        for (ptrdiff_t a = 0; a < r->holes && total != 0; a++) {
            const vec *u = h->bases + (k * h->most_vectors + r->vector + a) * width;
            for (ptrdiff_t j = 0; j < width; j++) {
                const vec scaled = total * u[j];
                for (ptrdiff_t i = j * VL; i < d; i++) sums[i * width + j] += ((const double *)u)[i] * scaled;
            }
        }
    }
}

/* A diagonal component needs no basis: a hole drops its term, and adds 1 to the second moment. */
OUTLINE void NAMED(marginal_diagonal)(holed *h, const spd_model *m, ptrdiff_t k, const spd_outputs *out)
{
    const ptrdiff_t d = m->d, nv = h->tile.nv;
    const double *gains = (const double *)(h->columns + k * h->width);
    vec *const r = h->tile.r + k * LD, count = ZERO;
    for (ptrdiff_t v = 0; v < nv; v++)
        if (out) count += r[v];
        else r[v] = splat(m->offset[k]);
    for (ptrdiff_t j = 0; j < d; j++) {
        const double mean = m->means[k * d + j], w = m->whiten[k * m->whiten_stride + j];
        const vec *x = h->given + j * LD, gain = splat(gains[j]);
        vec first = ZERO, second = ZERO;
        for (ptrdiff_t v = 0; v < nv; v++) {
            const bits seen = (bits)(x[v] == x[v]);
            const vec z = (vec)((bits)((x[v] - mean) * w) & seen);
            if (out) first += r[v] * z, second += choose(seen, r[v] * z * z, r[v]);
            else r[v] += choose(seen, -0.5 * z * z, gain);
        }
        if (out) out->first[k * d + j] += tree_sum(first), out->second[k * m->whiten_stride + j] += tree_sum(second);
    }
    if (out) out->counts[k] += tree_sum(count);
}

OUTLINE void NAMED(scatter_table)(const tile *t, ptrdiff_t K, const uint32_t *order, ptrdiff_t n, double *to)
{
    for (ptrdiff_t i = 0; i < n; i++)
        for (ptrdiff_t k = 0; k < K; k++) to[order[i] * K + k] = ((const double *)t->r)[k * LD * VL + i];
}

OUTLINE void NAMED(begin_holed)(holed *h, const spd_model *m, const spd_rows *rows, const spd_outputs *out)
{
    const ptrdiff_t d = m->d, K = m->K, padded = h->width * VL, each = m->diagonal ? 1 : d;
    NAMED(begin)(&h->tile, m, rows, out);
    h->tile.keeps_z = 1, h->tile.ahead = (lookahead){0, 0, 0};
    memset(h->columns, 0, K * each * padded * sizeof(double));
    memset(h->corrections, 0, K * each * padded * sizeof(double));
    for (ptrdiff_t k = 0; k < K; k++) {
        const double *W = m->whiten + k * m->whiten_stride;
        double *to = (double *)h->columns + k * each * padded;
        for (ptrdiff_t j = 0; j < d; j++) {
            if (m->diagonal) to[j] = SPD_HALF_LOG_TWO_PI - log(W[j]);
            for (ptrdiff_t i = j; i < d && !m->diagonal; i++) to[j * padded + i] = W[i * d + j];
        }
    }
    if (out->counts && m->diagonal) NAMED(unpack_moments)(&h->tile, m, out); /* which are zero */
}

OUTLINE void NAMED(finish_holed)(const holed *h, const spd_model *m, const spd_outputs *out)
{
    const ptrdiff_t d = m->d;
    NAMED(unpack_moments)(&h->tile, m, out);
    for (ptrdiff_t k = 0; k < m->K; k++)
        for (ptrdiff_t i = 0; i < d; i++) {
            const double *row = (const double *)(h->corrections + (k * d + i) * h->width);
            double *second = out->second + k * m->whiten_stride;
            for (ptrdiff_t j = 0; j <= i; j++) second[j * d + i] = second[i * d + j] += row[j];
        }
}

static size_t NAMED(holed_workspace)(const spd_model *m)
{
    holed h;
    return (NAMED(lay_out_holed)(&h, m, NULL) + 1) * sizeof(vec);
}

static double NAMED(holed_run)(const spd_model *m, const spd_rows *rows, const spd_outputs *out, void *memory)
{
    holed h;
    tile *t = &h.tile;
    const ptrdiff_t K = m->K;
    NAMED(lay_out_holed)(&h, m, align(memory));
    NAMED(begin_holed)(&h, m, rows, out);
    vec likelihood = ZERO;
    for (int64_t start = 0; start < rows->n; start += GROUPED_ROWS) {
        const ptrdiff_t size = rows->n - start < GROUPED_ROWS ? rows->n - start : GROUPED_ROWS;
        NAMED(group_rows)(&h, m->d, rows, start, size);
        for (ptrdiff_t done = 0, n; done < size; done += n) {
            const uint32_t *order = h.order + done;
            int64_t labels[MAX_TILE_ROWS];
            n = NAMED(take_runs)(&h, m, rows, start, order, size - done, out->probabilities != NULL);
            for (ptrdiff_t k = 0; k < K; k++)
                if (m->diagonal) NAMED(marginal_diagonal)(&h, m, k, NULL);
                else NAMED(marginal_forms)(&h, m, k);
            if (out->labels) store_labels(t, K, n, labels);
            if (out->scores) NAMED(scatter_table)(t, K, order, n, out->scores + start * K);
            likelihood += NAMED(normalise)(t, K, 1, out->probabilities ? SPD_PROBABILITY_CUTOFF : SPD_SUM_CUTOFF);
            if (out->probabilities) NAMED(scatter_table)(t, K, order, n, out->probabilities + start * K);
            for (ptrdiff_t v = 0; v < t->nv && out->log_density; v++) t->best[v] += log_from_one(t->total[v]);
            for (ptrdiff_t i = 0; i < n && (out->labels || out->log_density); i++) {
                if (out->labels) out->labels[start + order[i]] = labels[i];
                if (out->log_density) out->log_density[start + order[i]] = ((const double *)t->best)[i];
            }
            for (ptrdiff_t k = 0; k < K && out->counts; k++)
                if (m->diagonal) NAMED(marginal_diagonal)(&h, m, k, out);
                else NAMED(marginal_moments)(&h, m, k);
        }
    }
    if (out->counts && !m->diagonal) NAMED(finish_holed)(&h, m, out);
    return lane_sum(likelihood);
}
