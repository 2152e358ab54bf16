/* One diagonal component on the rows that survived for it, with the vectors along a row. */

/* Rows are padded with zeros to whole vectors, and so are these. */
typedef struct {
    ptrdiff_t width; /* vectors */
    vec *mean, *whiten, *u1, *u2;
} padded_component;

INLINE void pad(vec *to, const double *from, ptrdiff_t d)
{
    ptrdiff_t j = 0;
    for (; j + VL <= d; j += VL) *to++ = load(from + j);
    if (j < d) *to = load_first(from + j, d - j);
}

/* A large model lies beyond the caches, so the next component's part is sent for early. */
INLINE void prefetch_doubles(const void *from, ptrdiff_t count)
{
    for (ptrdiff_t j = 0; j < count; j += 8) __builtin_prefetch((const double *)from + j, 0, 2);
}

/* Whether the mean is so few deviations from zero that squares about zero lose under four digits.
 * The loops below then save an operation in each three or four. */
INLINE int is_near_zero(const padded_component *c)
{
    vec largest = ZERO;
    for (ptrdiff_t j = 0; j < c->width; j++) {
        const vec z = c->mean[j] * c->whiten[j];
        largest = maximum(z * z, largest);
    }
    return !any_lane((bits)(largest > 4096.0));
}

enum form { CENTRED, NEAR_ZERO, DERIVATIVE };

/* The log densities of listed rows, or their derivatives. Lists are padded to whole vectors. */
INLINE void listed_forms(const enum form form, const padded_component *c, double constant,
                         const vec *x, const uint32_t *list, ptrdiff_t n, double *results)
{
    const ptrdiff_t width = c->width;
    const vec *const mean = c->mean, *const whiten = c->whiten;
    for (ptrdiff_t i = 0; i < n; i += VL) {
        const vec *row[VL];
        vec q[VL];
        UNROLL for (int l = 0; l < VL; l++) row[l] = row_of(x, list[i + l], width * sizeof(vec)), q[l] = ZERO;
        for (ptrdiff_t j = 0; j < width; j++) {
            const vec shift = mean[j] * whiten[j];
            UNROLL for (int l = 0; l < VL; l++) {
                vec z = row[l][j] * whiten[j] - shift;
                if (form != NEAR_ZERO) z = (row[l][j] - mean[j]) * whiten[j];
                if (form == DERIVATIVE) q[l] += z * (c->u1[j] + c->u2[j] * z);
                else q[l] += z * z;
            }
        }
        store(results + i, constant + (form == DERIVATIVE ? 1 : -0.5) * lane_sums(q));
    }
}

INLINE void listed_columns(const int count, int near_zero, const vec *mean, const vec *x,
                           ptrdiff_t width, const uint32_t *list, const double *r, ptrdiff_t n,
                           double weight, vec *sums)
{
    vec first[MOMENT_BLOCK], second[MOMENT_BLOCK], centre[MOMENT_BLOCK];
    UNROLL for (int j = 0; j < count; j++) first[j] = second[j] = ZERO, centre[j] = mean[j];
    const size_t row_bytes = width * sizeof(vec);
#define ADD_ROWS(centred)                               \
    for (ptrdiff_t i = 0; i < n; i++) {                 \
        const vec *row = row_of(x, list[i], row_bytes); \
        UNROLL for (int j = 0; j < count; j++) {        \
            const vec c = centred, y = r[i] * c;        \
            first[j] += y, second[j] += y * c;          \
        }                                               \
    }
    if (near_zero) {
        ADD_ROWS(row[j])
        UNROLL for (int j = 0; j < count; j++) {
            const vec about_mean = first[j] - weight * centre[j];
            second[j] -= centre[j] * (first[j] + about_mean), first[j] = about_mean;
        }
    } else {
        ADD_ROWS(row[j] - centre[j])
    }
#undef ADD_ROWS
    UNROLL for (int j = 0; j < count; j++) sums[j] += first[j], sums[width + j] += second[j];
}

/* Add to `sums` the first and then the second moments, not yet whitened. Returns the weight. */
INLINE double listed_moments(const padded_component *c, int near_zero, const vec *x,
                             const uint32_t *list, const double *r, ptrdiff_t n, vec *sums)
{
    vec weights = ZERO;
    for (ptrdiff_t i = 0; i < n; i += VL) weights += load(r + i);
    const double weight = lane_sum(weights);
    for (ptrdiff_t j = 0, width = c->width; j < width; j += MOMENT_BLOCK) {
#define COLUMNS(count) \
    listed_columns(count, near_zero, c->mean + j, x + j, width, list, r, n, weight, sums + j)
        switch (width - j) {
        case 1: COLUMNS(1); break;
        case 2: COLUMNS(2); break;
#if MOMENT_BLOCK == 5
        case 3: COLUMNS(3); break;
        case 4: COLUMNS(4); break;
#endif
        default: COLUMNS(MOMENT_BLOCK);
        }
#undef COLUMNS
    }
    return weight;
}
