/* The V-cycle of control3d for grids of 2^k - 1 points each way, in C that is also C++. It has the
 * same smoother, sweeps and transfers as the Rust one, and one constant shift.
 * Each level keeps its vectors with a layer of zeros around them. */
#ifndef PEERS_MULTIGRID_H
#define PEERS_MULTIGRID_H

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SMOOTHED_FROM 0.4

typedef struct Level {
  long n;
  int sweeps;
  double diagonal; /* 6 + h^2 shift */
  double *b, *v, *work;
  struct Level *coarse;
} Level;

static double *zeros(size_t count) {
  double *values = (double *)calloc(count, sizeof(double));
  if (!values) {
    fprintf(stderr, "error: no memory for %zu numbers\n", count);
    exit(2);
  }
  return values;
}

static inline long at(long n, long z, long y, long x) { return (z * (n + 2) + y) * (n + 2) + x; }

#define EACH_ROW(n) for (long z = 1; z <= (n); z++) for (long y = 1; y <= (n); y++)

static inline double neighbours(const double *v, long i, long n) {
  const long row = n + 2, plane = row * row;
  return v[i - 1] + v[i + 1] + v[i - row] + v[i + row] + v[i - plane] + v[i + plane];
}

static Level *level_new(long n, double shift, int sweeps) {
  const size_t padded = (n + 2) * (n + 2) * (n + 2);
  Level *level = (Level *)zeros(sizeof(Level) / sizeof(double) + 1);
  level->n = n;
  level->sweeps = sweeps;
  level->diagonal = 6 + shift / ((n + 1) * (n + 1));
  level->b = zeros(padded);
  level->v = zeros(padded);
  level->work = zeros(padded);
  level->coarse = n > 1 ? level_new(n / 2, shift, 3) : NULL;
  return level;
}

/* Jacobi sweeps with Chebyshev weights. */
static void smooth(Level *level, int from_zero) {
  const long n = level->n;
  for (int k = 0; k < level->sweeps; k++) {
    const double weight = 2 / (2 + SMOOTHED_FROM - (2 - SMOOTHED_FROM) * cos(M_PI * (k + 0.5) / level->sweeps));
    double *__restrict v = level->v, *__restrict b = level->b, *__restrict out = level->work;
    EACH_ROW(n) {
      const double step = weight / level->diagonal;
      const long first = at(n, z, y, 1);
      if (from_zero && k == 0)
        for (long i = first; i < first + n; i++) out[i] = step * b[i];
      else
        for (long i = first; i < first + n; i++) out[i] = (1 - weight) * v[i] + step * (b[i] + neighbours(v, i, n));
    }
    level->v = out;
    level->work = v;
  }
}

static void restrict_residual(Level *level) {
  const long n = level->n, m = n / 2, row = n + 2, plane = row * row;
  double *__restrict v = level->v, *__restrict b = level->b, *__restrict r = level->work;
  EACH_ROW(n) {
    const double diagonal = level->diagonal;
    for (long i = at(n, z, y, 1); i <= at(n, z, y, n); i++) r[i] = b[i] + neighbours(v, i, n) - diagonal * v[i];
  }
  EACH_ROW(m) {
    const double *centre = r + at(n, 2 * z, 2 * y, 0);
    double line[row];
    for (long x = 1; x <= n; x++) {
      const double *p = centre + x;
      line[x] = 4 * p[0] + 2 * (p[-row] + p[row] + p[-plane] + p[plane]) +
                (p[-plane - row] + p[-plane + row] + p[plane - row] + p[plane + row]);
    }
    for (long x = 1; x <= m; x++)
      level->coarse->b[at(m, z, y, x)] = (line[2 * x - 1] + 2 * line[2 * x] + line[2 * x + 1]) / 16;
  }
}

static void add_correction(Level *level) {
  const long n = level->n, m = n / 2;
  EACH_ROW(n) {
    const double *e = level->coarse->v;
    const double *a = e + at(m, z / 2, y / 2, 0), *b = e + at(m, z / 2, (y + 1) / 2, 0);
    const double *c = e + at(m, (z + 1) / 2, y / 2, 0), *d = e + at(m, (z + 1) / 2, (y + 1) / 2, 0);
    double line[m + 2], *v = level->v + at(n, z, y, 0);
    for (long x = 0; x <= m + 1; x++) line[x] = 0.25 * (a[x] + b[x] + c[x] + d[x]);
    for (long x = 0; x <= m; x++) {
      v[2 * x] += line[x];
      v[2 * x + 1] += 0.5 * (line[x] + line[x + 1]);
    }
  }
}

static void descend_and_ascend(Level *level) {
  if (!level->coarse) {
    level->v[at(1, 1, 1, 1)] = level->b[at(1, 1, 1, 1)] / level->diagonal;
    return;
  }
  smooth(level, 1);
  restrict_residual(level);
  descend_and_ascend(level->coarse);
  add_correction(level);
  smooth(level, 0);
}

/* Copies a vector of n^3 values inside the layer of zeros. */
static void pad(long n, const double *values, double *padded) {
  EACH_ROW(n) memcpy(padded + at(n, z, y, 1), values + ((z - 1) * n + y - 1) * n, n * sizeof(double));
}

/* out = (A + shift)^-1 r, approximately and symmetrically. They may be the same vector. */
static void v_cycle(Level *level, const double *r, double *out) {
  const long n = level->n;
  const double h2 = 1.0 / ((n + 1) * (n + 1));
  pad(n, r, level->b);
  descend_and_ascend(level);
  EACH_ROW(n) for (long x = 1; x <= n; x++) *out++ = h2 * level->v[at(n, z, y, x)];
}

#endif
