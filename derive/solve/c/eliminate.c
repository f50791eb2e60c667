// The elimination of elimination.py, in double-doubles with an exponent of their own. It goes row by row,
// LANES rows side by side: neighbours in the order have nearly the same pattern, so they share SIMD lanes.

// (x.hi + x.lo) * 2^(256 e). A tidy number has 2^-128 <= x.hi < 2^128, or is zero with e = NOTHING.
typedef struct { dd x; int64_t e; } big;
#define NOTHING (-((int64_t)1 << 60))
static const big ZERO = {{0, 0}, NOTHING}, ONE = {{1, 0}, 0};

enum { LANES = 8 };
typedef struct { double hi[LANES], lo[LANES]; int64_t e[LANES]; } lanes;

static inline dd scaled(dd a, double factor) { return (dd){a.hi * factor, a.lo * factor}; }

static inline big tidy(big a)
{
    if (a.x.hi == 0) return ZERO;
    while (a.x.hi >= 0x1p128) a = (big){scaled(a.x, 0x1p-256), a.e + 1};
    while (a.x.hi < 0x1p-128) a = (big){scaled(a.x, 0x1p256), a.e - 1};
    return a;
}

// 2^(-256 gap), or 0 from a gap of three on, where one term is below 2^-200 of the other.
static inline double lowered(int64_t gap)
{
    const uint64_t bits = gap > 2 ? 0 : (1023 - 256 * (uint64_t)gap) << 52;
    double factor;
    memcpy(&factor, &bits, sizeof factor);
    return factor;
}

// sum + a * b, for tidy a and b.
INLINE big plus(big sum, big a, big b)
{
    const int64_t own = a.e + b.e, e = own > sum.e ? own : sum.e;
    return (big){add(scaled(sum.x, lowered(e - sum.e)), scaled(mul(a.x, b.x), lowered(e - own))), e};
}

static inline big lane(const lanes *all, int i) { return (big){{all->hi[i], all->lo[i]}, all->e[i]}; }
static inline void set_lane(lanes *all, int i, big a) { all->hi[i] = a.x.hi, all->lo[i] = a.x.lo, all->e[i] = a.e; }

// rows[at[m]] += shares * rates[m], in every lane. Nearly all the time goes here.
static void spread(lanes *restrict rows, const int32_t *at, const big *rates, int64_t count, const lanes *restrict shares)
{
    for (int64_t m = 0; m < count; m++) {
        lanes *row = rows + at[m];
        const big rate = rates[m];
#pragma GCC unroll 1
        for (int i = 0; i < LANES; i++) set_lane(row, i, plus(lane(row, i), lane(shares, i), rate));
    }
}

static inline big big_of(number a) { return tidy((big){{a.hi, a.lo}, (int64_t)a.e}); }
static inline number number_of_big(big a) { return (number){a.x.hi, a.x.lo, a.x.hi == 0 ? 0 : (double)a.e}; }

// The weights of an irreducible network, with 1 at the root, and the roundings in them. Edge e has the rate number
// rate_of[e], which counts from the end if it is negative.
int weights(int64_t n, int64_t edges, const int32_t *from, const int32_t *to, const int32_t *rate_of,
            int64_t rate_count, const number *rates, int64_t root, const allowance *allowed, double *roundings,
            number *result)
{
    pattern p = {0};
    int status = find_pattern(&p, (int32_t)n, edges, from, to, (int32_t)root, allowed);
    if (status == DONE && (2.0 * sizeof(big) + sizeof(int32_t)) * p.start[n] > allowed->bytes) status = NO_MEMORY;
    const int64_t fill = status == DONE ? p.start[n] : 0;
    // Row i has the steps lower[row[i] ..] before it, and its edges are listed from first[i] through next[].
    int64_t *row = calloc(n + 2, sizeof *row), *first = malloc((n + edges) * sizeof *first);
    int32_t *step = malloc((n + fill) * sizeof *step);
    big *upper = malloc((2 * fill + 2 * n) * sizeof *upper);
    char *memory = malloc(n * sizeof(lanes) + 64);
    if (status == DONE && !(row && first && step && upper && memory)) status = NO_MEMORY;
    if (status != DONE) goto end;
    int64_t *next = first + n;
    int32_t *lower = step + n;
    big *multiplier = upper + fill, *pivot = multiplier + fill, *weight = pivot + n;
    lanes *dense = (lanes *)(memory + 64 - (uintptr_t)memory % 64), empty;

    for (int i = 0; i < LANES; i++) set_lane(&empty, i, ZERO);
    for (int32_t k = 0; k < n; k++) step[p.order[k]] = k, first[k] = -1, dense[k] = empty, weight[k] = ZERO;
    for (int64_t e = 0; e < edges; e++) next[e] = first[step[from[e]]], first[step[from[e]]] = e;
    for (int64_t m = 0; m < fill; m++) row[(p.members[m] = step[p.members[m]]) + 2]++;
    for (int32_t i = 0; i < n; i++) row[i + 2] += row[i + 1];
    for (int32_t k = 0; k < n; k++)
        for (int64_t m = p.start[k]; m < p.start[k + 1]; m++) lower[row[p.members[m] + 1]++] = k;

    for (int32_t base = 0; base < n; base += LANES) {
        const int width = n - base < LANES ? (int)(n - base) : LANES;
        int64_t cursor[LANES];
        if (is_late(allowed)) { status = LATE; goto end; }
        for (int i = 0; i < width; i++) {
            cursor[i] = row[base + i];
            for (int64_t e = first[base + i]; e >= 0; e = next[e]) {
                const big rate = big_of(rates[rate_of[e] + (rate_of[e] < 0 ? rate_count : 0)]);
                set_lane(dense + step[to[e]], i, plus(lane(dense + step[to[e]], i), rate, ONE));
            }
        }
        for (int done = 0; done < width;) {
            int32_t k = base + done;  // the earliest step that an unfinished row needs
            for (int i = done; i < width; i++)
                if (cursor[i] < row[base + i + 1] && lower[cursor[i]] < k) k = lower[cursor[i]];
            if (k == base + done) {  // this row is complete; what returns to k itself is dropped, not subtracted
                big total = ZERO;
                for (int64_t m = p.start[k]; m < p.start[k + 1]; m++) {
                    total = plus(total, upper[m] = tidy(lane(dense + p.members[m], done)), ONE);
                    set_lane(dense + p.members[m], done, ZERO);
                }
                pivot[k] = tidy(total), done++;
            }
            lanes shares = empty;
            int any = 0;
            for (int i = done; i < width; i++) {
                if (cursor[i] == row[base + i + 1] || lower[cursor[i]] != k) continue;
                const big rate = tidy(lane(dense + k, i));
                set_lane(&shares, i, multiplier[cursor[i]++] = tidy((big){quotient(rate.x, pivot[k].x), rate.e - pivot[k].e}));
                any |= rate.x.hi != 0;
            }
            dense[k] = empty;
            if (any) spread(dense, p.members + p.start[k], upper + p.start[k], p.start[k + 1] - p.start[k], &shares);
        }
    }
    weight[n - 1] = ONE;
    for (int32_t i = (int32_t)n - 1; i >= 0; i--) {
        result[p.order[i]] = number_of_big(weight[i] = tidy(weight[i]));
        for (int64_t l = row[i]; l < row[i + 1]; l++) weight[lower[l]] = plus(weight[lower[l]], weight[i], multiplier[l]);
    }
    *roundings = roundings_of_edges(edges) + p.roundings;
end:
    free(p.order), free(p.start), free(p.members), free(row), free(first), free(step), free(upper), free(memory);
    return status;
}

// The sums of |c_k| w_k over the positive and over the negative coefficients.
int dot(int64_t count, const int32_t *nodes, const double *coefficients, const number *all, number *result)
{
    big sums[2] = {ZERO, ZERO};
    for (int64_t k = 0; k < count; k++) {
        big *sum = sums + (coefficients[k] < 0);
        *sum = plus(*sum, big_of(all[nodes[k]]), tidy((big){{fabs(coefficients[k]), 0}, 0}));
    }
    for (int k = 0; k < 2; k++) result[k] = number_of_big(tidy(sums[k]));
    return DONE;
}
