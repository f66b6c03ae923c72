/* control3d for the matrix-free peers. They work in Euclidean norms, so the weights that Exapen is
 * given become a change of variables: x = (s y, s sqrt(beta) u) and c = s (A y + y^3 - u), with
 * s = h^1.5. Then f = |x - target|^2 / 2 and J J^T = (A + 3 y^2)^2 + 1/beta.
 *
 * Exapen's preconditioner is V V, with V a multigrid cycle. The peers get it split, as the
 * constraint V c(x) = 0, whose J J^T is nearly the identity. That is one cycle for each product, as
 * for Exapen. TAO's ALMM can take a preconditioner in no other way, and ROL needs half the products
 * that it does with V V as its applyPreconditioner. V must be fixed, so its shift omits 3 y^2.
 * That loses nothing: with the solution's own 3 y^2 in it, both peers take more products. */
#ifndef PEERS_CONTROL3D_H
#define PEERS_CONTROL3D_H

#include <limits.h>
#include <sys/resource.h>
#include <time.h>

#include "multigrid.h"

#ifdef __GLIBC__
#include <malloc.h>
#endif

#define BETA 1e-4
#define TOLERANCE 1e-6

typedef struct {
  long n, points, products;
  double h, s, primal, dual;
  double started; /* moved on by the time that the accuracy checks take */
  double *target, *padded, *check, *work;
  Level *multigrid;
} Control3d;

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + 1e-9 * time.tv_nsec;
}

static Control3d control3d_new(int argc, char **argv) {
  const long n = argc > 1 ? strtol(argv[1], NULL, 10) : 0;
  if (n < 1 || n > 511 || (n & (n + 1))) {
    fprintf(stderr, "error: the first argument is the grid: 1, 3, 7, 15, ... or 511\n");
    exit(2);
  }
#ifdef __GLIBC__
  /* ROL clones and frees vectors in every linear solve. Memory that went back to the system each
   * time would have to be faulted in again, which a workspace like Exapen's never pays for. */
  mallopt(M_MMAP_MAX, 0);
  mallopt(M_TRIM_THRESHOLD, INT_MAX);
#endif
  const long points = n * n * n;
  const double h = 1.0 / (n + 1);
  const double lowest = 3 * M_PI * M_PI, shift = sqrt(lowest * lowest + 1 / BETA) - lowest;
  Control3d p = {n, points, 0, h, pow(h, 1.5), INFINITY, INFINITY, 0, zeros(2 * points),
                 zeros((n + 2) * (n + 2) * (n + 2)), zeros(2 * points), zeros(points), level_new(n, shift, 2)};
  for (long i = 0; i < points; i++) {
    const double x = h * (i % n + 1), y = h * (i / n % n + 1), z = h * (i / n / n + 1);
    p.target[i] = p.s * 40 * x * (1 - x) * exp(x) * sin(2 * M_PI * y) * z * (1 - z);
  }
  return p;
}

static double objective(const Control3d *p, const double *x) {
  double sum = 0;
  for (long i = 0; i < 2 * p->points; i++) sum += (x[i] - p->target[i]) * (x[i] - p->target[i]);
  return sum / 2;
}

static void gradient(const Control3d *p, const double *x, double *out) {
  for (long i = 0; i < 2 * p->points; i++) out[i] = x[i] - p->target[i];
}

/* out = (A + factor y^2) v + coupling u. */
static void equation(Control3d *p, const double *x, double factor, const double *v, double coupling,
                     const double *u, double *__restrict out) {
  const long n = p->n;
  const double scale = 1 / (p->h * p->h), square = factor / (p->s * p->s), *padded = p->padded;
  pad(n, v, p->padded);
  EACH_ROW(n) {
    const long first = ((z - 1) * n + y - 1) * n, offset = at(n, z, y, 1) - first;
    for (long i = first; i < first + n; i++)
      out[i] = scale * (6 * v[i] - neighbours(padded, i + offset, n)) + square * x[i] * x[i] * v[i] + coupling * u[i];
  }
}

static void unpreconditioned_constraints(Control3d *p, const double *x, double *c) {
  equation(p, x, 1, x, -1 / sqrt(BETA), x + p->points, c);
}

static void constraints(Control3d *p, const double *x, double *c) {
  unpreconditioned_constraints(p, x, c);
  v_cycle(p->multigrid, c, c);
}

static void jacobian_product(Control3d *p, const double *x, const double *v, double *out) {
  p->products++;
  equation(p, x, 3, v, -1 / sqrt(BETA), v + p->points, out);
  v_cycle(p->multigrid, out, out);
}

static void jacobian_transpose_product(Control3d *p, const double *x, const double *w, double *out) {
  p->products++;
  v_cycle(p->multigrid, w, p->work);
  equation(p, x, 3, p->work, 0, p->work, out);
  for (long i = 0; i < p->points; i++) out[p->points + i] = -1 / sqrt(BETA) * p->work[i];
}

static double norm_max(const double *v, long length) {
  double largest = 0;
  for (long i = 0; i < length; i++)
    if (fabs(v[i]) > largest || isnan(v[i])) largest = fabs(v[i]);
  return largest;
}

/* The common test, in the original variables: |c| and |grad L| / h^3 at most TOLERANCE in every
 * entry. Its product and its time are not charged to the solver. */
static int converged(Control3d *p, const double *x, const double *multipliers) {
  const double entered = now();
  unpreconditioned_constraints(p, x, p->check);
  p->primal = norm_max(p->check, p->points) / p->s;
  jacobian_transpose_product(p, x, multipliers, p->check);
  p->products--;
  for (long i = 0; i < 2 * p->points; i++)
    p->check[i] = (p->check[i] + x[i] - p->target[i]) * (i < p->points ? 1 : sqrt(BETA));
  p->dual = norm_max(p->check, 2 * p->points) / p->s;
  p->started += now() - entered;
  return p->primal <= TOLERANCE && p->dual <= TOLERANCE;
}

static void print_number(const char *key, double value) {
  printf(isfinite(value) ? "\"%s\":%.12g," : "\"%s\":null,", key, value);
}

/* Prints the same JSON as `exapen-bench solve --json`, and returns the exit code. */
static int report(Control3d *p, const char *solver, long iterations, const double *x, const double *multipliers) {
  const int solved = converged(p, x, multipliers);
  const double seconds = now() - p->started;
  struct rusage usage;
  getrusage(RUSAGE_SELF, &usage);
  printf("{\"solver\":\"%s\",\"problem\":\"control3d\",\"size\":%ld,\"status\":\"%s\",", solver, p->n,
         solved ? "solved" : "not-solved");
  print_number("objective", objective(p, x));
  print_number("primal_residual", p->primal);
  print_number("dual_residual", p->dual);
  printf("\"variables\":%ld,\"iterations\":%ld,\"products\":%ld,\"seconds\":%.6g,\"peak_memory_bytes\":%ld}\n",
         2 * p->points, iterations, p->products, seconds, 1024 * usage.ru_maxrss);
  return !solved;
}

#endif
