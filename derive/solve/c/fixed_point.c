// Sums of the powers of a sparse matrix in fixed point, of any length and either sign, for fixed_point.py.
//
// A number is sum_k limb[k] 2^(-48 (k + 1)). Its first limb has the sign, and the others lie in [0, 2^48).
#ifdef __SIZEOF_INT128__
enum { LIMB_BITS = 48, MOST_LIMBS = 64, COLUMNS_A_ROUND = 64 };

// columns[k] holds products in the units of limb k + 1. Those of still smaller units are dropped, which loses less than
// `length` units of the last limb.
INLINE void add_product(__int128 *columns, const int64_t *a, const int64_t *b, int64_t length)
{
    int64_t zeros = 0;  // a long number is often a tiny probability
    while (length > 6 && zeros < length && !b[zeros]) zeros++;
#pragma GCC unroll 8
    for (int64_t k = zeros; k < length; k++) {
#pragma GCC unroll 8
        for (int64_t m = 0; m <= k - zeros; m++) columns[k] += (__int128)a[m] * b[k - m];
    }
}

// x += the columns, rounded down.
INLINE void add_columns(int64_t *x, const __int128 *columns, int64_t length)
{
    __int128 carry = columns[length - 1] >> LIMB_BITS;
    for (int64_t k = length - 1; k > 0; k--) {
        carry += columns[k - 1] + x[k];
        x[k] = (int64_t)(carry & (((int64_t)1 << LIMB_BITS) - 1)), carry >>= LIMB_BITS;
    }
    x[0] += (int64_t)carry;
}

typedef struct {
    int64_t n, length, series, terms;
    const int64_t *first, *entries, *row, *weights;
    const int32_t *from;
    int64_t *next, *sums;
} fixed_step;

INLINE void step_columns(const fixed_step *p, int64_t round, const int64_t length)
{
    __int128 columns[MOST_LIMBS];
    for (int64_t j = round * COLUMNS_A_ROUND; j < p->n && j < (round + 1) * COLUMNS_A_ROUND; j++) {
        for (int64_t s = 0; s < p->series; s++) {
            for (int64_t k = 0; k < length; k++) columns[k] = 0;
            add_product(columns, p->weights + s * p->terms * length, p->row + j * length, length);
            add_columns(p->sums + (s * p->n + j) * length, columns, length);
        }
        for (int64_t k = 0; k < length; k++) columns[k] = 0, p->next[j * length + k] = 0;
        for (int64_t m = p->first[j]; m < p->first[j + 1]; m++)
            add_product(columns, p->entries + m * length, p->row + p->from[m] * length, length);
        add_columns(p->next + j * length, columns, length);
    }
}

// The lengths of up to about 50 digits have loops of their own, unrolled.
static void step_any_columns(void *context, int64_t round)
{
    const fixed_step p = *(fixed_step *)context;
    if (p.length == 4) step_columns(&p, round, 4);
    else if (p.length == 5) step_columns(&p, round, 5);
    else if (p.length == 6) step_columns(&p, round, 6);
    else step_columns(&p, round, p.length);
}
#endif

// sums[s] = sum_k weights[s][k] start P^k. Column j of P has the entries from first[j] on, in the rows `from`.
// STUCK says that the compiler has no integers of 128 bits.
int fixed_powers(int64_t n, int64_t length, const int64_t *first, const int32_t *from, const int64_t *entries,
                 const int64_t *start, int64_t series, int64_t terms, const int64_t *weights, int64_t *sums,
                 team *helpers, const allowance *allowed)
{
#ifdef __SIZEOF_INT128__
    int64_t *rows = malloc(2 * n * length * sizeof *rows);
    if (!rows) return NO_MEMORY;
    memcpy(rows, start, n * length * sizeof *rows);
    fixed_step p = {.n = n, .length = length, .series = series, .terms = terms, .first = first, .entries = entries,
                    .from = from, .sums = sums};
    int status = DONE;
    for (int64_t k = 0; k < terms && status == DONE; k++) {
        p.row = rows + k % 2 * n * length, p.next = rows + (k + 1) % 2 * n * length, p.weights = weights + k * length;
        share(helpers, (n + COLUMNS_A_ROUND - 1) / COLUMNS_A_ROUND, step_any_columns, &p);
        if (is_late(allowed)) status = LATE;
    }
    free(rows);
    return status;
#else
    return STUCK;
#endif
}
