/* Runs the vector kernels for check.py. It says where its memory is, and then, for each request,
 * reads an image of that memory, runs one kernel on it and writes it back. */
#include "dispatch.h"

int _read(int, void *, unsigned), _write(int, const void *, unsigned), _setmode(int, int);
void *malloc(size_t), _exit(int);
int _fltused; /* Microsoft's start-up code would define it */

enum { NAME, DENSE, SPARSE, EIGH, FACTOR };

typedef struct {
    int64_t bytes, task, kernel;
    char name[16];
    double result;
    spd_model model;
    spd_rows rows;
    spd_outputs out;
} request;

static void transfer(char *at, int64_t bytes, int reading)
{
    for (int done; bytes; at += done, bytes -= done)
        if ((done = reading ? _read(0, at, bytes) : _write(1, at, bytes)) <= 0) _exit(0);
}

static void serve(request *r, char *screen, char *work)
{
    const spd_kernel *dense = spd_tile_kernel(r->kernel);
    const spd_sparse_kernel *sparse = spd_screened_kernel(r->kernel);
    const spd_eigensolver *lanes = spd_lane_eigensolver(r->kernel);
    const spd_model *m = &r->model;
    switch (r->task) {
    case NAME:
        for (int i = 0; dense && dense->name[i]; i++) r->name[i] = dense->name[i];
        break;
    case DENSE:
        r->result = dense->run(m, &r->rows, &r->out, work);
        break;
    case SPARSE:
        sparse->pack_screen(m, screen);
        r->model.screen = screen;
        r->result = sparse->kernel.run(m, &r->rows, &r->out, work);
        break;
    case EIGH: /* of the K matrices in `whiten` */
        r->result = lanes->solve(m->K, m->d, m->whiten, r->out.first, r->out.second, work);
        break;
    case FACTOR:
        r->result = lanes->factor(m->K, m->d, m->whiten, 0, 1e-5, r->out.second, work);
    }
}

void start(void)
{
    const size_t part = 1 << 27;
    const int binary = 0x8000;
    char *memory = malloc(3 * part);
    request *r = (request *)memory;
    _setmode(0, binary), _setmode(1, binary);
    transfer((char *)&memory, sizeof memory, 0);
    for (;;) {
        transfer(memory, sizeof *r, 1);
        transfer(memory + sizeof *r, r->bytes - sizeof *r, 1);
        serve(r, memory + part, memory + 2 * part);
        transfer(memory, r->bytes, 0);
    }
}
