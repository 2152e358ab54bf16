/* The vector kernels. This file is compiled once for each instruction set, with VL (doubles
 * in a vector) and ISA (the kernel's name) from the build. It is one unit, because parsing the
 * compiler's intrinsics takes as long as compiling a small kernel. */
#include "lanes.c"
#include "tile.c"
#include "sparse.c"
#include "missing.c"
#include "chain.c"

/* Transposing long rows into a tile costs more than all else. For a diagonal model, the sparse
 * pass without a screen is then the better dense one, as its vectors run along the rows. */
INLINE int is_wide(const spd_model *m)
{
    const int plain = !m->assigned && !m->background && !m->df;
    return plain && m->diagonal && m->d >= (m->standard ? 192 : 96);
}

static size_t NAMED(dense_workspace)(const spd_model *m)
{
    if (m->has_missing) return NAMED(missing_workspace)(m);
    return is_wide(m) ? NAMED(sparse_workspace)(m) : NAMED(workspace)(m);
}

static double NAMED(dense_run)(const spd_model *m, const spd_rows *rows, const spd_outputs *out,
                               void *memory)
{
    if (m->has_missing) return NAMED(missing_run)(m, rows, out, memory);
    if (!is_wide(m)) return NAMED(run)(m, rows, out, memory);
    spd_model unscreened = *m;
    unscreened.screen = NULL;
    return NAMED(sparse_run)(&unscreened, rows, out, memory);
}

const spd_kernel NAMED(spd_tile) = {QUOTE(ISA), NAMED(dense_workspace), NAMED(dense_run)};
