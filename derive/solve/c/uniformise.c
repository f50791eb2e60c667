// The powers of a sparse stochastic matrix P, in double-doubles, for stepping.py.
//
// SLICE neighbouring states are computed side by side. The entries that lead into a slice lie in layers, each with one
// entry for each of its states, or a zero. A slice is passed over while all that lead into it have the probability 0.

enum { SLICE = 4, SLICES_A_ROUND = 128, FEWEST_SHARED_ROUNDS = 8 };

typedef double quad __attribute__((vector_size(8 * SLICE), aligned(8), may_alias));
typedef int64_t quad_mask __attribute__((vector_size(8 * SLICE)));
typedef struct { quad hi, lo; } dd_quad;
typedef struct { dd_quad entry; uint32_t source[SLICE]; } layer;

// Here a row is a dd_quad for each slice. This is where a state's hi lies among its doubles; its lo is SLICE further.
INLINE uint32_t place_of(int64_t state) { return (uint32_t)(2 * state - state % SLICE); }

// Slice s has the layers from first[s] on, and the first of them is the diagonal. Its edges lead into the slices
// successor[first_successor[s]], and so on. `first` is given; `first_successor` has room for two more than the slices.
int lay_out(int64_t slices, int64_t edges, const int32_t *from, const int32_t *to, const int32_t *rate_of,
            const dd *entries, const int64_t *first, layer *layers, int64_t *first_successor, int32_t *successor)
{
    int32_t *filled = calloc(SLICE * slices, sizeof *filled);
    dd *leaving = calloc(SLICE * slices, sizeof *leaving);
    const int status = filled && leaving ? DONE : NO_MEMORY;
    if (status == DONE) {
        for (int64_t s = 0; s < slices; s++)
            for (int64_t m = first[s]; m < first[s + 1]; m++)
                for (int l = 0; l < SLICE; l++) layers[m].source[l] = place_of(SLICE * s + l);
        for (int64_t e = 0; e < edges; e++) first_successor[from[e] / SLICE + 2]++;
        for (int64_t s = 0; s < slices; s++) first_successor[s + 2] += first_successor[s + 1];
        for (int64_t e = 0; e < edges; e++) {
            const int32_t i = from[e], j = to[e], l = j % SLICE;
            const dd entry = entries[rate_of[e]];
            layer *own = layers + first[j / SLICE] + ++filled[j];
            own->entry.hi[l] = entry.hi, own->entry.lo[l] = entry.lo, own->source[l] = place_of(i);
            leaving[i] = add(leaving[i], entry);
            successor[first_successor[i / SLICE + 1]++] = j / SLICE;
        }
        for (int64_t i = 0; i < SLICE * slices; i++) {
            const dd staying = add((dd){1, 0}, (dd){-leaving[i].hi, -leaving[i].lo});
            dd_quad *diagonal = &layers[first[i / SLICE]].entry;
            diagonal->hi[i % SLICE] = staying.hi, diagonal->lo[i % SLICE] = staying.lo;
        }
    }
    free(filled), free(leaving);
    return status;
}

// The Poisson probabilities w_k from k = `first` on, given that one, and each one's sum of those after it.
// Each w_k takes two roundings more than the one before it. Both arrays are 0 to begin with.
int poisson(int64_t first, int64_t terms, const dd *mean, const dd *lowest, dd *weights, dd *tails)
{
    weights[first] = *lowest;
    for (int64_t k = first + 1; k < terms; k++) {
        const dd product = mul(weights[k - 1], *mean);
        weights[k] = quotient(renormalised(product.hi, product.lo), (dd){(double)k, 0});
    }
    for (int64_t k = terms - 2; k >= 0; k--) tails[k] = add(tails[k + 1], weights[k + 1]);
    return DONE;
}

// Quads go by address, since compilers differ on how to pass them, and warn of it.
INLINE void fuse(quad *sum, const quad *a, const quad *b)
{
    quad result;
#pragma GCC unroll 4
    for (int l = 0; l < SLICE; l++) result[l] = fma((*a)[l], (*b)[l], (*sum)[l]);
    *sum = result;
}

// sum += a b, without renormalising. For eight calls in a row, each is within 2^-100 of the whole sum.
INLINE void accumulate(dd_quad *sum, const dd_quad *a, const dd_quad *b)
{
    const quad product = a->hi * b->hi, total = sum->hi + product, part = total - sum->hi;
    quad low = -product;
    fuse(&low, &a->hi, &b->hi), fuse(&low, &a->lo, &b->hi), fuse(&low, &a->hi, &b->lo);
    sum->lo += ((sum->hi - (total - part)) + (product - part)) + low;
    sum->hi = total;
}

INLINE void renormalise(dd_quad *x)
{
    const quad sum = x->hi + x->lo;
    x->lo -= sum - x->hi, x->hi = sum;
}

typedef struct {
    const int64_t *first;
    const layer *layers;
    double least;        // a smaller probability is dropped
    dd_quad *row, *next, *sums[2];
    dd weights[2];
    int64_t count;       // of the slices that are computed
    int32_t *computed;
    uint8_t *history;    // of a slice: bit 0 says that it is not 0 in `next`, and bit 1 the same of `row`
    uint8_t *counted;    // whether `feeders` counts it as one that is not 0
    int32_t *feeders;    // of a slice: the edges into it from such slices, and 1 if it is one itself
    int is_stale;        // whether `counted` differs from `history`
} powers;

// Adds the weighted row to the sums, and multiplies it by P, in some of the slices.
static void step_slices(void *context, int64_t round)
{
    powers *shared = context;
    const powers p = *shared;
    const int64_t begin = round * SLICES_A_ROUND, end = begin + SLICES_A_ROUND < p.count ? begin + SLICES_A_ROUND : p.count;
    const double *hi = (const double *)p.row, *lo = hi + SLICE;
    dd_quad weights[2], *sums[2];
    int is_stale = 0, series = 0;
    for (int k = 0; k < 2; k++) {
        if (p.weights[k].hi == 0) continue;
        weights[series] = (dd_quad){(quad){0} + p.weights[k].hi, (quad){0} + p.weights[k].lo};
        sums[series++] = p.sums[k];
    }
    for (int64_t c = begin; c < end; c++) {
        const int64_t s = p.computed[c], depth = p.first[s + 1] - p.first[s];
        const layer *layers = p.layers + p.first[s];
        dd_quad sum = {{0}, {0}};
        for (int k = 0; k < series; k++) {
            dd_quad total = sums[k][s];
            accumulate(&total, weights + k, p.row + s), renormalise(&total);
            sums[k][s] = total;
        }
        accumulate(&sum, &layers->entry, p.row + s);
        for (int64_t d = 1; d < depth; d++) {
            const uint32_t *i = layers[d].source;
            const dd_quad x = {{hi[i[0]], hi[i[1]], hi[i[2]], hi[i[3]]}, {lo[i[0]], lo[i[1]], lo[i[2]], lo[i[3]]}};
            if (d % 8 == 0) renormalise(&sum);
            accumulate(&sum, &layers[d].entry, &x);
        }
        renormalise(&sum);
        const quad_mask kept = (quad_mask)(sum.hi >= p.least);
        p.next[s] = (dd_quad){(quad)((quad_mask)sum.hi & kept), (quad)((quad_mask)sum.lo & kept)};
        const uint8_t history = (p.history[s] << 1 & 2) | ((kept[0] | kept[1] | kept[2] | kept[3]) & 1);
        if (history != p.history[s]) p.history[s] = history, is_stale |= (history != 0) != p.counted[s];
    }
    if (is_stale) __atomic_store_n(&shared->is_stale, 1, __ATOMIC_RELAXED);
}

// Lists the slices that the next step must compute, and gives the number of their layers.
static int64_t list_slices(powers *p, int64_t slices, const int64_t *first_successor, const int32_t *successor)
{
    for (int64_t s = 0; s < slices; s++) {
        const int change = (p->history[s] != 0) - p->counted[s];
        if (!change) continue;
        p->counted[s] = p->history[s] != 0, p->feeders[s] += change;
        for (int64_t m = first_successor[s]; m < first_successor[s + 1]; m++) p->feeders[successor[m]] += change;
    }
    int64_t layers = 0;
    p->count = p->is_stale = 0;
    for (int64_t s = 0; s < slices; s++)
        if (p->feeders[s]) p->computed[p->count++] = (int32_t)s, layers += p->first[s + 1] - p->first[s];
    return layers;
}

// Adds sum_k weights[k] start P^k to `sum`, and the same with `tails` to `spent`. `work` counts the entries used.
int uniformise(int64_t slices, const int64_t *first, const layer *layers, const int64_t *first_successor,
               const int32_t *successor, double least, const dd_quad *start, int64_t terms, const dd *weights,
               const dd *tails, dd_quad *sum, dd_quad *spent, double *work, team *helpers, const allowance *allowed)
{
    dd_quad *rows = calloc(2 * slices, sizeof *rows);
    powers p = {.first = first, .layers = layers, .least = least, .sums = {sum, spent}, .is_stale = 1,
                .computed = malloc(slices * sizeof(int32_t)), .history = calloc(slices, 1),
                .counted = calloc(slices, 1), .feeders = calloc(slices, sizeof(int32_t))};
    int status = rows && p.computed && p.history && p.counted && p.feeders ? DONE : NO_MEMORY;
    for (int64_t s = 0; s < slices && status == DONE; s++) {
        rows[s] = start[s];
        for (int l = 0; l < SLICE; l++) p.history[s] |= start[s].hi[l] != 0;
    }
    for (int64_t k = 0, used = 0; k < terms && status == DONE; k++) {
        if (p.is_stale) used = list_slices(&p, slices, first_successor, successor);
        p.row = rows + k % 2 * slices, p.next = rows + (k + 1) % 2 * slices;
        p.weights[0] = weights[k], p.weights[1] = tails[k];
        const int64_t rounds = (p.count + SLICES_A_ROUND - 1) / SLICES_A_ROUND;
        if (rounds >= FEWEST_SHARED_ROUNDS) share(helpers, rounds, step_slices, &p);
        else for (int64_t round = 0; round < rounds; round++) step_slices(&p, round);
        *work += (double)(SLICE * used);
        if (is_late(allowed)) status = LATE;
    }
    free(rows), free(p.computed), free(p.history), free(p.counted), free(p.feeders);
    return status;
}

// How near `next` is to a multiple of `row`. The result is that factor, taken at the likeliest state; the largest
// deviation relative to `row` of those that are within `tolerance`; and the sum of all other deviations.
// Each is rounded, and off by less than 2^-100 of that multiple of `row` as well.
int deviations(int64_t n, const dd *row, const dd *next, double tolerance, double *result)
{
    int64_t likeliest = 0;
    for (int64_t j = 0; j < n; j++)
        if (row[j].hi > row[likeliest].hi) likeliest = j;
    const dd factor = row[likeliest].hi > 0 ? quotient(next[likeliest], row[likeliest]) : (dd){0, 0};
    double worst = 0, others = 0;
    for (int64_t j = 0; j < n; j++) {
        const dd expected = mul(factor, row[j]);
        const double deviation = fabs((next[j].hi - expected.hi) + (next[j].lo - expected.lo));
        if (deviation < tolerance * row[j].hi) worst = fmax(worst, deviation / row[j].hi);
        else others += deviation;
    }
    result[0] = factor.hi, result[1] = factor.lo, result[2] = worst, result[3] = others;
    return DONE;
}
