// Rough solutions of the balance equations, in doubles. No bound rests on anything in this file.
//
// With w_j = 2^scale_j x_j and d_j the rate out of j, balance reads x_j = sum_i a_ji x_i, where
// a_ji = 2^(scale_i - scale_j) q_ij / d_j. Once each x_j is near 1, a tiny weight counts as much as a large one.
// The matrix a is split into L, below the diagonal, and U above it, and A = I - L - U.

typedef struct { int64_t *first; int32_t *source; double *entry; } triangle;

typedef struct {
    int64_t n, edges;
    const int32_t *from, *to, *rate_of;
    const double *rates;
    const allowance *allowed;
    double *leaving;    // d
    int32_t *scale;
    triangle part[2];   // L and U
    int64_t root;       // a node whose x is held fixed, or -1
    double *work;       // seven vectors
    double steps_left;
} equations;

enum { NARROW_GAP = 100, WIDEST_GAP = 4000 };

INLINE double clamped(double x, double least, double most) { return x > least ? (x < most ? x : most) : least; }

// 2^gap rate / leaving, kept so far within the range of doubles that a sweep can multiply by it.
INLINE double entry_of(double rate, double leaving, int64_t gap)
{
    double entry;
    if (gap > -NARROW_GAP && gap < NARROW_GAP) {  // as ldexp, and quicker
        const uint64_t bits = (uint64_t)(1023 + gap) << 52;
        memcpy(&entry, &bits, sizeof entry);
        entry *= rate;
    } else {
        entry = ldexp(rate, (int)clamped((double)gap, -WIDEST_GAP, WIDEST_GAP));
    }
    entry /= leaving;
    return entry < 0x1p-600 ? 0 : clamped(entry, 0, 0x1p600);
}

static void fill_entries(equations *a)
{
    for (int side = 0; side < 2; side++) {
        memmove(a->part[side].first + 1, a->part[side].first, a->n * sizeof(int64_t));
        a->part[side].first[0] = 0;
    }
    for (int64_t e = 0; e < a->edges; e++) {
        const int32_t i = a->from[e], j = a->to[e];
        triangle *part = a->part + (i > j);
        const int64_t m = part->first[j + 1]++, gap = (int64_t)a->scale[i] - a->scale[j];
        part->source[m] = i, part->entry[m] = entry_of(a->rates[a->rate_of[e]], a->leaving[j], gap);
    }
}

static void close_equations(equations *a)
{
    for (int side = 0; side < 2; side++) free(a->part[side].first), free(a->part[side].source), free(a->part[side].entry);
    free(a->leaving), free(a->work);
}

static int open_equations(equations *a)
{
    a->leaving = calloc(a->n, sizeof(double)), a->work = malloc(7 * a->n * sizeof(double));
    for (int side = 0; side < 2; side++) a->part[side].first = calloc(a->n + 1, sizeof(int64_t));
    if (!a->leaving || !a->work || !a->part[0].first || !a->part[1].first) return NO_MEMORY;
    for (int64_t e = 0; e < a->edges; e++) {
        a->leaving[a->from[e]] += a->rates[a->rate_of[e]];
        a->part[a->from[e] > a->to[e]].first[a->to[e] + 1]++;
    }
    for (triangle *part = a->part; part < a->part + 2; part++) {
        for (int64_t j = 0; j < a->n; j++) part->first[j + 1] += part->first[j];
        part->source = malloc((part->first[a->n] + 1) * sizeof(int32_t));
        part->entry = malloc((part->first[a->n] + 1) * sizeof(double));
        if (!part->source || !part->entry) return NO_MEMORY;
    }
    fill_entries(a);
    return DONE;
}

INLINE double row(const triangle *part, int64_t j, const double *x)
{
    double sum = 0;
    for (int64_t m = part->first[j]; m < part->first[j + 1]; m++) sum += part->entry[m] * x[part->source[m]];
    return sum;
}

// x = (I - L)^-1 x, and x = (I - U)^-1 b.
static void forward(const equations *a, double *x)
{
    for (int64_t j = 0; j < a->n; j++) x[j] = j == a->root ? 0 : x[j] + row(a->part, j, x);
}

static void backward(const equations *a, const double *b, double *x)
{
    for (int64_t j = a->n - 1; j >= 0; j--) x[j] = j == a->root ? 0 : b[j] + row(a->part + 1, j, x);
}

// result = (I - L)^-1 A (I - U)^-1 v, in one pass over the edges by Eisenstat's trick.
static void preconditioned(const equations *a, const double *v, double *result)
{
    double *t = a->work + 6 * a->n;
    backward(a, v, t);
    for (int64_t j = 0; j < a->n; j++) result[j] = j == a->root ? 0 : v[j] - t[j] + row(a->part, j, result);
    for (int64_t j = 0; j < a->n; j++) result[j] += t[j];
}

static double inner(int64_t n, const double *x, const double *y)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int64_t j = 0; j < n; j++) sum += x[j] * y[j];
    return sum;
}

// Replaces b by a y with A y near b, by van der Vorst's BiCGSTAB: until the residual has shrunk by `tolerance`, or
// for `most` steps.
static int bicgstab(equations *a, double *b, double tolerance, double most)
{
    const int64_t n = a->n;
    double *r = a->work, *shadow = r + n, *p = shadow + n, *v = p + n, *t = v + n, *y = t + n;
    forward(a, b);
    for (int64_t j = 0; j < n; j++) r[j] = shadow[j] = p[j] = b[j], y[j] = 0;
    double rho = inner(n, r, r), size = rho;
    const double enough = size * tolerance * tolerance;
    for (; size > enough && most > 0; most--) {
        if (is_late(a->allowed)) return LATE;
        if (a->steps_left-- <= 0) return STUCK;
        preconditioned(a, p, v);
        const double alpha = rho / inner(n, shadow, v);
        if (!isfinite(alpha)) break;
        for (int64_t j = 0; j < n; j++) r[j] -= alpha * v[j], y[j] += alpha * p[j];
        preconditioned(a, r, t);
        const double omega = inner(n, t, r) / inner(n, t, t);
        if (!isfinite(omega) || omega == 0) break;
        for (int64_t j = 0; j < n; j++) y[j] += omega * r[j], r[j] -= omega * t[j];
        const double next = inner(n, shadow, r), beta = next / rho * alpha / omega;
        rho = next, size = inner(n, r, r);
        if (rho * rho > 1e-24 * size * inner(n, shadow, shadow)) {
            for (int64_t j = 0; j < n; j++) p[j] = r[j] + beta * (p[j] - omega * v[j]);
        } else {  // near a breakdown, so start afresh
            for (int64_t j = 0; j < n; j++) shadow[j] = p[j] = r[j];
            rho = size;
        }
    }
    backward(a, y, b);
    return DONE;
}

// Symmetric Gauss-Seidel, which keeps x positive and soon finds the magnitude of a tiny weight.
static void sweep(const equations *a, double *x)
{
    for (int64_t k = 0; k < 2 * a->n; k++) {
        const int64_t j = k < a->n ? k : 2 * a->n - 1 - k;
        x[j] = clamped(row(a->part, j, x) + row(a->part + 1, j, x), 0x1p-300, 0x1p300);
    }
}

// Brings each x_j into [1, 2), and gives the node with the most flow.
static int64_t rescale(equations *a, double *x)
{
    int64_t busiest = 0;
    double most = -INFINITY;
    for (int64_t j = 0; j < a->n; j++) {
        int exponent;
        x[j] = 2 * frexp(x[j], &exponent), a->scale[j] += exponent - 1;
        const double flow = a->scale[j] + log2(x[j] * a->leaving[j]);
        if (flow > most) most = flow, busiest = j;
    }
    fill_entries(a);
    return busiest;
}

// Weights whose residuals are all small against the flow through their own node. Sets the root to the busiest node.
static int rough_weights(equations *a, double *x, double *residual)
{
    for (int64_t j = 0; j < a->n; j++) x[j] = 1;
    a->root = -1;
    for (int round = 0;; round++) {
        if (is_late(a->allowed)) return LATE;
        if ((a->steps_left -= 10) <= 0) return STUCK;
        for (int k = 0; k < (round ? 2 : 8); k++) sweep(a, x);
        const int64_t busiest = rescale(a, x);
        double worst = 0;
        for (int64_t j = 0; j < a->n; j++) {
            residual[j] = row(a->part, j, x) + row(a->part + 1, j, x) - x[j];
            worst = fmax(worst, fabs(residual[j]));
        }
        if (worst < 1e-7) return a->root = busiest, DONE;
        const int status = bicgstab(a, residual, fmax(1e-9 / worst, 1e-10), 20 + 10 * round);
        if (status != DONE) return status;
        for (int64_t j = 0; j < a->n; j++) x[j] = clamped(x[j] + residual[j], x[j] * 0x1p-8, 0x1p100);
    }
}
