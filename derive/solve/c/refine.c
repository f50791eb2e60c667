// Weights to any number of bits by iterative refinement, with the bound that iteration.py proves.
//
// krylov.c only proposes corrections. Each is rounded to whole numbers Y_j, which stand for Y_j 2^(scale_j + shift),
// and what it does to the residual, inflow less outflow, is computed in integers. A node's residual has `length`
// limbs of 32 bits, in units of 2^-point f_j, where the power of two f_j is near the flow through j.

typedef struct {
    const equations *a;
    int64_t rate_length;       // a rate is a whole number of so many limbs, the lowest first, times 2^its exponent
    const uint32_t *mantissas;
    const int32_t *exponents;
    int64_t point, length;
    int32_t *flow;             // log2 f
    int64_t *limbs;
    uint32_t *product;
} residuals;

enum { CORRECTION_BITS = 52, SPARE_LIMBS = 6 };

// Adds sign * product * 2^place units. What lies below one unit is dropped. False if it does not fit.
INLINE int deposit(const residuals *r, int64_t node, int64_t place, int64_t sign)
{
    const int64_t count = r->rate_length + 2, bit = place & 31, first = (place - bit) / 32;
    int64_t *limbs = r->limbs + node * r->length;
    if (first + count >= r->length - 1) return 0;
    for (int64_t k = first < -1 ? -1 - first : 0; k < count; k++) {
        const uint64_t moved = (uint64_t)r->product[k] << bit;
        if (first + k >= 0) limbs[first + k] += sign * (int64_t)(moved & 0xffffffff);
        limbs[first + k + 1] += sign * (int64_t)(moved >> 32);
    }
    return 1;
}

static int add_flows(const residuals *r, const double *whole, int64_t shift)
{
    const equations *a = r->a;
    for (int64_t e = 0; e < a->edges; e++) {
        const int32_t i = a->from[e], j = a->to[e], rate = a->rate_of[e];
        const int64_t sign = whole[i] < 0 ? -1 : 1, place = shift + a->scale[i] + r->exponents[rate] + r->point;
        const uint64_t size = (uint64_t)fabs(whole[i]), low = size & 0xffffffff, high = size >> 32;
        const uint32_t *mantissa = r->mantissas + rate * r->rate_length;
        uint64_t carry = 0;
        if (!size) continue;
        for (int64_t k = 0; k < r->rate_length; k++) {
            const uint64_t lower = low * mantissa[k] + (carry & 0xffffffff);
            r->product[k] = (uint32_t)lower, carry = (carry >> 32) + (lower >> 32) + high * mantissa[k];
        }
        r->product[r->rate_length] = (uint32_t)carry, r->product[r->rate_length + 1] = (uint32_t)(carry >> 32);
        if (!deposit(r, i, place - r->flow[i], -sign) || !deposit(r, j, place - r->flow[j], sign)) return STUCK;
    }
    return is_late(a->allowed) ? LATE : DONE;
}

// Each residual is values[j] 2^exponent f_j, within 2^-50 of the largest value. The root's is left out.
static int64_t read_residuals(const residuals *r, double *values)
{
    const equations *a = r->a;
    int64_t top = 2;
    for (int64_t j = 0; j < a->n; j++) {  // carry, so that all limbs but the last lie in [-2^31, 2^31)
        int64_t *limbs = r->limbs + j * r->length;
        for (int64_t k = 0; k < r->length; k++) {
            if (k + 1 < r->length) {
                const int64_t kept = ((limbs[k] + 0x80000000LL) & 0xffffffffLL) - 0x80000000LL;
                limbs[k + 1] += (limbs[k] - kept) / 0x100000000LL, limbs[k] = kept;
            }
            if (limbs[k] && k > top && j != a->root) top = k;
        }
    }
    for (int64_t j = 0; j < a->n; j++) {
        const int64_t *limbs = r->limbs + j * r->length + top;
        values[j] = j == a->root ? 0 : (double)limbs[0] + ((double)limbs[-1] + (double)limbs[-2] * 0x1p-32) * 0x1p-32;
    }
    return 32 * top - r->point;
}

static double largest(int64_t n, const double *x)
{
    double most = 0;
    for (int64_t j = 0; j < n; j++)
        if (!(fabs(x[j]) <= most)) most = isnan(x[j]) ? INFINITY : fabs(x[j]);
    return most;
}

// Replaces x by whole numbers Y with x near Y 2^shift. False if x is not finite, or is all but 0.
static int make_whole(int64_t n, double *x, int64_t *shift)
{
    const double most = largest(n, x);
    if (!(most > 0x1p-900 && most < 0x1p900)) return 0;
    *shift = ilogb(most) + 1 - CORRECTION_BITS;
    const double factor = ldexp(1, (int)-*shift);
    for (int64_t j = 0; j < n; j++) x[j] = rint(x[j] * factor);
    return 1;
}

// Finds u = 2^scale z with u M >= c f and c > 0, and gives max z / c, rounded up.
static int find_condition(equations *a, const residuals *r, double *z, double *values, double *condition)
{
    for (double tolerance = 1e-4; tolerance > 1e-13; tolerance *= 1e-4) {
        int64_t shift;
        for (int64_t j = 0; j < a->n; j++) z[j] = 1;
        int status = bicgstab(a, z, tolerance, a->steps_left);
        if (status != DONE) return status;
        z[a->root] = 0;
        if (!make_whole(a->n, z, &shift)) return STUCK;
        if ((status = add_flows(r, z, shift)) != DONE) return status;
        const int64_t exponent = read_residuals(r, values);  // of -u M
        memset(r->limbs, 0, a->n * r->length * sizeof *r->limbs);
        double least = INFINITY;
        for (int64_t j = 0; j < a->n; j++)
            if (j != a->root) least = fmin(least, -values[j]);
        // Less than a unit was dropped for each edge, and a unit is below 2^-64.
        const double c = ldexp(least - 0x1p-49 * largest(a->n, values), (int)exponent) - 0x1p-64 * (double)a->edges;
        if (c > 0.01) return *condition = 1.001 * ldexp(largest(a->n, z), (int)shift) / c, DONE;
    }
    return STUCK;
}

// The weights are w_j = 2^scale_j sum_k corrections[k][j] 2^shifts[k], each within a relative 2^-bits of those of
// the network with the given rates, up to a common factor. `rounds` is the room for corrections, and then their number.
int refine(int64_t n, int64_t edges, const int32_t *from, const int32_t *to, const int32_t *rate_of,
           const double *rates, int64_t rate_length, const uint32_t *mantissas, const int32_t *exponents, int64_t bits,
           double most_steps, const allowance *allowed, int32_t *rounds, double *corrections, int32_t *shifts,
           int32_t *scale)
{
    equations a = {.n = n, .edges = edges, .from = from, .to = to, .rate_of = rate_of, .rates = rates,
                   .allowed = allowed, .scale = scale, .steps_left = most_steps};
    residuals r = {.a = &a, .rate_length = rate_length, .mantissas = mantissas, .exponents = exponents, .point = bits + 96};
    r.length = r.point / 32 + SPARE_LIMBS;
    int status = open_equations(&a);
    double *values = malloc(n * sizeof *values), condition = 0, corrected = 0;
    r.flow = malloc(n * sizeof *r.flow), r.limbs = calloc(n * r.length, sizeof *r.limbs);
    r.product = malloc((rate_length + 2) * sizeof *r.product);
    if (!values || !r.flow || !r.limbs || !r.product) status = NO_MEMORY;
    if (status == DONE) status = rough_weights(&a, corrections, values);
    for (int64_t j = 0; j < n && status == DONE; j++) r.flow[j] = scale[j] + ilogb(a.leaving[j]);
    if (status == DONE) status = find_condition(&a, &r, corrections + n, values, &condition);

    // The first term has each x_j in [1, 2), and the others are `corrected` in all, so each x_j stays above 1/2.
    int64_t exponent = 0;
    for (int32_t k = 0; status == DONE; k++) {
        double *y = corrections + k * n;
        int64_t shift;
        if (!make_whole(n, y, &shift)) { status = STUCK; break; }
        shifts[k] = (int32_t)(shift + exponent);
        if (k > 0 && !((corrected += ldexp(1, shifts[k] + CORRECTION_BITS)) < 0.25)) { status = STUCK; break; }
        if ((status = add_flows(&r, y, shifts[k])) != DONE) break;
        exponent = read_residuals(&r, values);
        // The relative error, in units of 2^-bits; the second part is what `deposit` has dropped.
        const double residual = ldexp(1.001 * largest(n, values), (int)fmin(exponent + bits, 900));
        const double error = 2 * condition * (residual + 0x1p-96 * (k + 1) * (double)edges);
        if (error <= 1) { *rounds = k + 1; break; }
        if (k + 1 == *rounds) { status = STUCK; break; }
        y += n;
        for (int64_t j = 0; j < n; j++) y[j] = ldexp(values[j], r.flow[j] - scale[j]) / a.leaving[j];
        status = bicgstab(&a, y, fmax(0.03 / error, 1e-12), a.steps_left);
        y[a.root] = 0;
    }
    close_equations(&a), free(values), free(r.flow), free(r.limbs), free(r.product);
    return status;
}

// The weights that `refine` has found, with 1 at the root. Each takes 2 rounds + 1 roundings of twice the usual size,
// as the corrections have signs and add up to less than a quarter.
int gather(int64_t n, int64_t rounds, const double *corrections, const int32_t *shifts, const int32_t *scale,
           int64_t root, number *result)
{
    for (int64_t j = 0; j < n; j++) {
        dd x = {0, 0};
        for (int64_t k = 0; k < rounds; k++) x = add(x, (dd){ldexp(corrections[k * n + j], shifts[k]), 0});
        result[j] = (number){x.hi, x.lo, 0};
    }
    const dd own = {result[root].hi, result[root].lo};
    for (int64_t j = 0; j < n; j++) {
        const int64_t gap = (int64_t)scale[j] - scale[root], rest = gap & 255;
        const dd x = scaled(quotient((dd){result[j].hi, result[j].lo}, own), ldexp(1, (int)rest));
        result[j] = number_of_big(tidy((big){x, (gap - rest) / 256}));
    }
    return DONE;
}
