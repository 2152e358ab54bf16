/* The vector kernels. This file is compiled once for each instruction set, with VL (doubles
 * in a vector) and ISA (the kernel's name) from the build. It is one unit, because parsing the
 * compiler's intrinsics takes as long as compiling a small kernel. */
#include "lanes.c"
#include "tile.c"
#include "sparse.c"
