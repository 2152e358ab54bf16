/* The mixture pass over rows in which NaN marks a missing entry.
 *
 * With the component's mean in its missing entries, a row is whitened as usual. Their conditional mean
 * is the filling that makes z shortest, so z loses its part in the span of W's missing columns.
 * Gram-Schmidt gives that span an orthonormal basis U. The log density gains log(2 pi) / 2 minus
 * the log of each column's remaining length, and the second moment gains U U^T.
 *
 * Rows are grouped by their pattern of missing entries, so that a run of them shares one basis. The bases
 * are made for a batch of VL components at once, one in each lane. */

#define GROUPED_ROWS 16384
#define SPARE_VECTORS 192 /* a tile's bases have at most this many more vectors than one can need */

typedef struct {
    ptrdiff_t first, end;    /* rows of the tile */
    ptrdiff_t n_missing, vector; /* how many, and the first of its basis */
} pattern_run;

typedef struct {
    tile tile;
    ptrdiff_t batches, words, runs, most_vectors;
    vec *given;       /* the tile's rows, with their NaN */
    vec *observed;    /* how many entries each of them has */
    vec *columns;     /* for each batch, the d x d of W transposed; if diagonal, K d gains */
    vec *bases;       /* for each batch, most_vectors x d */
    vec *corrections; /* for each batch, d x d: the lower triangle of the sum of r U U^T */
    pattern_run *run;
    uint32_t *missing; /* for each vector of a basis, its column */
    uint64_t *patterns; /* `words` for each row of the group */
    uint32_t *order, *leader, *sizes, *table;
} patterns;

OUTLINE size_t NAMED(lay_out_patterns)(patterns *h, const spd_model *m, vec *memory)
{
    const ptrdiff_t d = m->d, K = m->K, batches = h->batches = (K + VL - 1) / VL, full = !m->diagonal;
    h->words = (d + 63) / 64, h->most_vectors = d + SPARE_VECTORS;
    size_t used = NAMED(lay_out)(&h->tile, m, 0, memory);
#define PLACE(array, bytes) \
    (array = memory ? (void *)(memory + used) : NULL, used += (bytes) / sizeof(vec) + 1)
    PLACE(h->given, d * LD * sizeof(vec));
    PLACE(h->observed, LD * sizeof(vec));
    PLACE(h->columns, batches * (full ? d : 1) * d * sizeof(vec));
    PLACE(h->bases, full * batches * h->most_vectors * d * sizeof(vec));
    PLACE(h->corrections, full * batches * d * d * sizeof(vec));
    PLACE(h->run, MAX_TILE_ROWS * sizeof(pattern_run));
    PLACE(h->missing, h->most_vectors * sizeof(uint32_t));
    PLACE(h->patterns, GROUPED_ROWS * h->words * sizeof(uint64_t));
    PLACE(h->order, GROUPED_ROWS * sizeof(uint32_t));
    PLACE(h->leader, GROUPED_ROWS * sizeof(uint32_t));
    PLACE(h->sizes, GROUPED_ROWS * sizeof(uint32_t));
    PLACE(h->table, 2 * GROUPED_ROWS * sizeof(uint32_t));
#undef PLACE
    return used;
}

/* Up to VL entries of a row, from column j on; then zeros. */
INLINE vec entries_of(const spd_rows *rows, int64_t i, ptrdiff_t j, ptrdiff_t d)
{
    const char *from = rows->data + i * rows->row_stride + j * rows->column_stride;
    if (!rows->is_float32 && rows->column_stride == 8)
        return j + VL <= d ? load(from) : load_first((const double *)from, d - j);
    if (rows->is_float32 && rows->column_stride == 4 && j + VL <= d) return load32(from);
    double entries[VL] = {0};
    for (ptrdiff_t l = 0; l < VL && j + l < d; l++, from += rows->column_stride)
        entries[l] = rows->is_float32 ? *(const float *)from : *(const double *)from;
    return load(entries);
}

/* A bit for each lane that is NaN. */
INLINE uint64_t nan_lanes(vec x)
{
#if VL == 8
    return _mm512_cmp_pd_mask(x, x, _CMP_UNORD_Q);
#elif VL == 4
    return (uint64_t)_mm256_movemask_pd((vec)(x != x));
#else
    return (x[0] != x[0]) + 2u * (x[1] != x[1]);
#endif
}

/* Order n rows so that equal patterns are adjacent. A row's leader is the first with its own. */
OUTLINE void NAMED(group_rows)(patterns *h, ptrdiff_t d, const spd_rows *rows, int64_t start, ptrdiff_t n)
{
    const ptrdiff_t words = h->words;
    const spd_rows from = *rows;
    size_t slots = 2;
    while (slots < 2 * (size_t)n) slots *= 2;
    memset(h->table, 0, slots * sizeof(uint32_t)), memset(h->sizes, 0, n * sizeof(uint32_t));
    for (ptrdiff_t i = 0; i < n; i++) {
        uint64_t *pattern = h->patterns + i * words, hash = 0;
        for (ptrdiff_t w = 0; w < words; w++) {
            uint64_t word = 0;
            for (ptrdiff_t j = 64 * w; j < d && j < 64 * w + 64; j += VL)
                word |= nan_lanes(entries_of(&from, start + i, j, d)) << j % 64;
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
OUTLINE ptrdiff_t NAMED(take_runs)(patterns *h, const spd_model *m, const spd_rows *rows, int64_t start,
                                   const uint32_t *order, ptrdiff_t left, int counts_empty)
{
    const ptrdiff_t d = m->d;
    const spd_rows from = *rows;
    double *const weight = (double *)h->tile.weight;
    ptrdiff_t n = 0, vectors = 0, n_missing = 0;
    for (h->runs = 0; n < left && n < h->tile.capacity; n++) {
        const ptrdiff_t i = order[n];
        if (!n || h->leader[i] != h->leader[order[n - 1]]) {
            if (vectors > SPARE_VECTORS) break;
            n_missing = 0;
            for (ptrdiff_t w = 0; w < h->words; w++)
                for (uint64_t word = h->patterns[i * h->words + w]; word; word &= word - 1)
                    h->missing[vectors + n_missing++] = (uint32_t)(64 * w + __builtin_ctzll(word));
            h->run[h->runs++] = (pattern_run){n, n, n_missing, vectors};
            vectors += m->diagonal ? 0 : n_missing;
        }
        h->run[h->runs - 1].end = n + 1;
        weight[n] = n_missing == d && !counts_empty ? 0 : from.weights ? from.weights[start + i] : 1;
    }
    const ptrdiff_t nv = h->tile.nv = round_up(n, STRIP_ROWS) / VL;
    for (ptrdiff_t i = n; i < nv * VL; i++) weight[i] = 0;
    for (ptrdiff_t v = 0; v < nv; v++) {
        const bits weightless = (bits)(h->tile.weight[v] == 0.0);
        for (ptrdiff_t j = 0; j < d; j += VL) {
            vec square[VL];
            for (ptrdiff_t l = 0, i = v * VL; l < VL; l++, i++) {
                const uint32_t later = order[i + 2 * VL < left ? i + 2 * VL : 0];
                __builtin_prefetch(from.data + (start + later) * from.row_stride + j * from.column_stride);
                square[l] = i < n ? entries_of(&from, start + order[i], j, d) : ZERO;
            }
            transpose(square);
            /* A weightless row moves to a mean, where it cannot overflow, unless it is not finite. */
            for (ptrdiff_t l = 0; l < VL && j + l < d; l++)
                h->given[(j + l) * LD + v] = h->tile.x[(j + l) * LD + v] =
                    choose(weightless & (bits)(square[l] * 0.0 == 0.0), splat(m->means[j + l]), square[l]);
        }
    }
    return n;
}

/* Makes a run's basis for a batch. Returns what missing entries add to the log densities. */
OUTLINE vec NAMED(make_basis)(ptrdiff_t d, const vec *columns, const uint32_t *missing, ptrdiff_t n_missing,
                              vec *U)
{
    vec gain = splat(n_missing * SPD_HALF_LOG_TWO_PI), product = splat(1);
    for (ptrdiff_t a = 0; a < n_missing; a++) {
        vec *const u = U + a * d;
        for (ptrdiff_t j = 0; j < d; j++) u[j] = columns[missing[a] * d + j];
        for (const vec *other = U; other < u; other += d) {
            const vec along = inner(d, other, u);
            for (ptrdiff_t j = 0; j < d; j++) u[j] -= along * other[j];
        }
        const vec inverse = 1.0 / square_root(inner(d, u, u));
        for (ptrdiff_t j = 0; j < d; j++) u[j] *= inverse;
        product *= inverse;
        if (a < n_missing - 1 && !any_lane((bits)(product < 1e-100) | (bits)(product > 1e100))) continue;
        const bits small = (bits)(product < 1.0);
        const vec size = log_from_one(choose(small, 1.0 / product, product));
        gain += choose(small, -size, size), product = splat(1);
    }
    return gain;
}

/* The lanes of vector v that belong to the run. */
INLINE bits lanes_of(pattern_run r, ptrdiff_t v)
{
    vec place;
    UNROLL for (int l = 0; l < VL; l++) place[l] = l;
    return (bits)(place >= (double)(r.first - v * VL)) & (bits)(place < (double)(r.end - v * VL));
}

/* t->x gets component k's mean in its missing entries. Runs that share a vector fill it in turn. */
INLINE void fill_missing(const patterns *h, const spd_model *m, ptrdiff_t k)
{
    for (const pattern_run *r = h->run; r < h->run + h->runs; r++)
        for (const uint32_t *j = h->missing + r->vector, *last = j + r->n_missing; j < last; j++) {
            const vec mean = splat(m->means[k * m->d + *j]), *from = h->given + *j * LD;
            vec *const to = h->tile.x + *j * LD;
            for (ptrdiff_t v = r->first / VL, end = r->end; v * VL < end; v++)
                to[v] = choose((bits)(from[v] == from[v]), from[v], mean);
        }
}

/* Project the basis out of `count` vectors of whitened rows, from v on, and store their log
 * densities. Each sweep over z also finds its product with the next vector, or with itself. */
INLINE void project(const int count, ptrdiff_t d, const pattern_run r, const double *u,
                    double base, ptrdiff_t v, vec *z, vec *result)
{
    vec along[STRIP], next[STRIP] = {{0}};
    bits own[STRIP];
    z += v;
    for (ptrdiff_t j = 0; j < d; j++)
        UNROLL for (int c = 0; c < count; c++) next[c] += u[j * VL] * z[j * LD + c];
    UNROLL for (int c = 0; c < count; c++) own[c] = count > 1 ? ~(bits){0} : lanes_of(r, v);
    for (ptrdiff_t a = r.n_missing; a > 0; a--, u += d * VL) {
        UNROLL for (int c = 0; c < count; c++) along[c] = (vec)((bits)next[c] & own[c]), next[c] = ZERO;
#define SWEEP(factor)                                          \
    for (ptrdiff_t j = 0; j < d; j++)                          \
        UNROLL for (int c = 0; c < count; c++) {               \
            const vec rest = z[j * LD + c] -= along[c] * u[j * VL]; \
            next[c] += rest * (factor);                        \
        }
        if (a > 1) SWEEP(u[(d + j) * VL])
        else SWEEP(rest)
#undef SWEEP
    }
    UNROLL for (int c = 0; c < count; c++)
        result[v + c] = choose(own[c], base - 0.5 * next[c], result[v + c]);
}

/* Of the batch that begins with component `first`. */
OUTLINE void NAMED(marginal_forms)(patterns *shared, const spd_model *m, ptrdiff_t first)
{
    const patterns h = *shared; /* a local copy, which no vector store can alias */
    const ptrdiff_t d = m->d, last = first + VL < m->K ? first + VL : m->K;
    vec *const bases = h.bases + first / VL * h.most_vectors * d, gains[MAX_TILE_ROWS];
    for (ptrdiff_t i = 0; i < h.runs; i++)
        gains[i] = NAMED(make_basis)(d, h.columns + first / VL * d * d, h.missing + h.run[i].vector,
                                     h.run[i].n_missing, bases + h.run[i].vector * d);
    for (ptrdiff_t k = first; k < last; k++) {
        tile t = h.tile;
        vec *const z = t.z += k * d * LD, *const result = t.r + k * LD;
        fill_missing(&h, m, k);
        NAMED(full_forms)(1, &t, m, (span){k, k + 1, 0}, result);
        for (ptrdiff_t i = 0; i < h.runs; i++) {
            const pattern_run r = h.run[i];
            const double *u = (const double *)(bases + r.vector * d) + (k - first);
            const double gain = ((const double *)(gains + i))[k - first];
            const double base = m->offset[k] + (m->df ? 0 : gain);
            for (ptrdiff_t row = r.first; row < r.end && m->df; row++) ((double *)(t.logs + k * LD))[row] = gain;
            for (ptrdiff_t v = r.first / VL; v * VL < r.end && r.n_missing;)
                if (v * VL >= r.first && (v + STRIP) * VL <= r.end)
                    project(STRIP, d, r, u, base, v, z, result), v += STRIP;
                else project(1, d, r, u, base, v++, z, result);
        }
    }
}

OUTLINE void NAMED(marginal_moments)(patterns *h, const spd_model *m, ptrdiff_t first)
{
    const ptrdiff_t d = m->d, members = m->K - first < VL ? m->K - first : VL;
    const vec *const weights = h->tile.r + first * LD, *const bases = h->bases + first / VL * h->most_vectors * d;
    vec *const sums = h->corrections + first / VL * d * d;
    for (ptrdiff_t l = 0; l < members; l++) NAMED(full_moments)(&h->tile, m, first + l, weights + l * LD);
    const vec *const shares = m->df ? h->tile.logs + first * LD : weights;
    for (ptrdiff_t i = 0; i < h->runs; i++) {
        const pattern_run r = h->run[i];
        if (!r.n_missing) continue;
        vec each[VL] = {{0}};
        for (ptrdiff_t v = r.first / VL; v * VL < r.end; v++) {
            const bits own = lanes_of(r, v);
            UNROLL for (int l = 0; l < VL; l++) each[l] += (vec)((bits)shares[(l < members ? l : 0) * LD + v] & own);
        }
        const vec total = lane_sums(each);
        for (const vec *u = bases + r.vector * d, *end = u + r.n_missing * d; u < end; u += d)
            for (ptrdiff_t a = 0; a < d; a++) {
                const vec scaled = total * u[a];
                for (ptrdiff_t b = 0; b <= a; b++) sums[a * d + b] += scaled * u[b];
            }
    }
}

/* A diagonal component needs no basis: a missing entry drops its term, and adds 1 to the second moment. */
OUTLINE void NAMED(marginal_diagonal)(patterns *h, const spd_model *m, ptrdiff_t k, const spd_outputs *out)
{
    const ptrdiff_t d = m->d, nv = h->tile.nv;
    const double *gains = (const double *)h->columns + k * d;
    vec *const r = h->tile.r + k * LD, *const logs = h->tile.logs + k * LD, count = ZERO;
    const vec *const shares = m->df ? logs : r;
    for (ptrdiff_t v = 0; v < nv; v++)
        if (out) count += r[v];
        else r[v] = splat(m->offset[k]);
    if (m->df && !out) memset(logs, 0, nv * sizeof(vec));
    for (ptrdiff_t j = 0; j < d; j++) {
        const double mean = m->means[k * d + j], w = m->whiten[k * m->whiten_stride + j];
        const vec *x = h->given + j * LD, gain = splat(m->df ? 0 : gains[j]);
        vec first = ZERO, second = ZERO;
        for (ptrdiff_t v = 0; v < nv && m->df && !out; v++)
            logs[v] += choose((bits)(x[v] == x[v]), ZERO, splat(gains[j]));
        for (ptrdiff_t v = 0; v < nv; v++) {
            const bits seen = (bits)(x[v] == x[v]);
            const vec z = (vec)((bits)((x[v] - mean) * w) & seen);
            if (out) first += r[v] * z, second += choose(seen, r[v] * z * z, shares[v]);
            else r[v] += choose(seen, -0.5 * z * z, gain);
        }
        if (out) out->first[k * d + j] += lane_sum(first), out->second[k * m->whiten_stride + j] += lane_sum(second);
    }
    if (out) out->counts[k] += lane_sum(count);
}

/* Student's t depends on each row's number of missing entries. Add the table's term for the log
 * densities to t->logs; or with `sums`, add the other term to them. */
OUTLINE void NAMED(add_by_missing)(const patterns *h, const spd_model *m, ptrdiff_t n, double *sums)
{
    for (ptrdiff_t i = n; i < h->tile.nv * VL; i++) ((double *)h->observed)[i] = 0;
    for (ptrdiff_t k = 0; k < m->K; k++) {
        const double *table = m->by_missing + (2 * k + !!sums) * (m->d + 1);
        double *const logs = (double *)(h->tile.logs + k * LD);
        for (const pattern_run *r = h->run; r < h->run + h->runs; r++) {
            double total = 0;
            for (ptrdiff_t i = r->first; i < r->end; i++)
                if (sums) total += logs[i];
                else logs[i] += table[r->n_missing], ((double *)h->observed)[i] = (double)(m->d - r->n_missing);
            if (sums) sums[k] += total * table[r->n_missing];
        }
        for (ptrdiff_t i = n; i < h->tile.nv * VL; i++) logs[i] = 0;
    }
}

OUTLINE void NAMED(scatter_table)(const tile *t, ptrdiff_t K, const uint32_t *order, ptrdiff_t n, double *to)
{
    for (ptrdiff_t i = 0; i < n; i++)
        for (ptrdiff_t k = 0; k < K; k++) to[order[i] * K + k] = ((const double *)t->r)[k * LD * VL + i];
}

/* From the tile's scores to its responsibilities. Stores what is asked of each row, and returns
 * the log-likelihood. */
OUTLINE vec NAMED(assign_runs)(patterns *h, const spd_model *m, const spd_rows *rows, const spd_outputs *out,
                               int64_t start, const uint32_t *order, ptrdiff_t n)
{
    tile *t = &h->tile;
    const ptrdiff_t columns = m->K + !!m->background;
    int64_t labels[MAX_TILE_ROWS];
    if (m->background) NAMED(score_background)(t, m, h->given);
    if (rows->labels) NAMED(apply_labels)(t, columns, rows->labels + start, order, n);
    if (out->labels) store_labels(t, columns, n, labels);
    if (out->scores) NAMED(scatter_table)(t, columns, order, n, out->scores + start * columns);
    const vec likelihood = NAMED(normalise)(t, columns, 1, out->probabilities ? SPD_PROBABILITY_CUTOFF : SPD_SUM_CUTOFF);
    if (out->probabilities) NAMED(scatter_table)(t, columns, order, n, out->probabilities + start * columns);
    for (ptrdiff_t v = 0; v < t->nv && out->log_density; v++) t->best[v] += log_from_one(t->total[v]);
    for (ptrdiff_t i = 0; i < n && (out->labels || out->log_density); i++) {
        if (out->labels) out->labels[start + order[i]] = labels[i];
        if (out->log_density) out->log_density[start + order[i]] = ((const double *)t->best)[i];
    }
    return likelihood;
}

OUTLINE void NAMED(begin_patterns)(patterns *h, const spd_model *m, const spd_rows *rows, const spd_outputs *out)
{
    const ptrdiff_t d = m->d, K = m->K;
    double *const to = (double *)h->columns;
    NAMED(begin)(&h->tile, m, rows, out);
    h->tile.keeps_z = 1, h->tile.ahead = (lookahead){0, 0, 0};
    if (!m->diagonal) memset(h->corrections, 0, h->batches * d * d * sizeof(vec));
    for (ptrdiff_t k = 0; k < h->batches * VL; k++) { /* spare lanes repeat the first component */
        const double *W = m->whiten + (k < K ? k : 0) * m->whiten_stride;
        for (ptrdiff_t j = 0; j < d; j++) {
            if (m->diagonal) to[k * d + j] = SPD_HALF_LOG_TWO_PI - log(W[j]);
            for (ptrdiff_t i = 0; i < d && !m->diagonal; i++)
                to[((k / VL * d + j) * d + i) * VL + k % VL] = i < j ? 0 : W[i * d + j];
        }
    }
    if (out->counts && m->diagonal) NAMED(unpack_moments)(&h->tile, m, out); /* which are zero */
}

OUTLINE void NAMED(finish_patterns)(const patterns *h, const spd_model *m, const spd_outputs *out)
{
    const ptrdiff_t d = m->d;
    NAMED(unpack_moments)(&h->tile, m, out);
    for (ptrdiff_t k = 0; k < m->K; k++)
        for (ptrdiff_t i = 0; i < d; i++) {
            const double *row = (const double *)(h->corrections + (k / VL * d + i) * d) + k % VL;
            double *second = out->second + k * m->whiten_stride;
            for (ptrdiff_t j = 0; j <= i; j++) second[j * d + i] = second[i * d + j] += row[j * VL];
        }
}

static size_t NAMED(missing_workspace)(const spd_model *m)
{
    patterns h;
    return (NAMED(lay_out_patterns)(&h, m, NULL) + 1) * sizeof(vec);
}

static double NAMED(missing_run)(const spd_model *m, const spd_rows *rows, const spd_outputs *out, void *memory)
{
    patterns h;
    tile *t = &h.tile;
    const ptrdiff_t K = m->K, at_once = m->diagonal ? 1 : VL;
    NAMED(lay_out_patterns)(&h, m, align(memory));
    NAMED(begin_patterns)(&h, m, rows, out);
    vec likelihood = ZERO;
    for (int64_t start = 0; start < rows->n; start += GROUPED_ROWS) {
        const ptrdiff_t size = rows->n - start < GROUPED_ROWS ? rows->n - start : GROUPED_ROWS;
        NAMED(group_rows)(&h, m->d, rows, start, size);
        for (ptrdiff_t done = 0, n; done < size; done += n) {
            const uint32_t *order = h.order + done;
            n = NAMED(take_runs)(&h, m, rows, start, order, size - done, out->probabilities != NULL);
            for (ptrdiff_t k = 0; k < K; k += at_once)
                if (m->diagonal) NAMED(marginal_diagonal)(&h, m, k, NULL);
                else NAMED(marginal_forms)(&h, m, k);
            if (m->df) NAMED(add_by_missing)(&h, m, n, NULL), NAMED(link_tails)(t, m, h.observed);
            if (rows->responsibilities)
                NAMED(load_responsibilities)(t, K, rows->responsibilities + start * K, order, n, 1);
            else likelihood += NAMED(assign_runs)(&h, m, rows, out, start, order, n);
            if (m->df && out->counts)
                weigh_tails(1, t, K, out->tails), NAMED(add_by_missing)(&h, m, n, out->tails + K);
            for (ptrdiff_t k = 0; k < K && out->counts; k += at_once)
                if (m->diagonal) NAMED(marginal_diagonal)(&h, m, k, out);
                else NAMED(marginal_moments)(&h, m, k);
        }
    }
    if (out->counts && !m->diagonal) NAMED(finish_patterns)(&h, m, out);
    return lane_sum(likelihood);
}
