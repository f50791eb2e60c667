// sums[s] = sum_k weights[s][k] * row * P^k. Each column of P is padded to `depth` entries: entry d of
// column j has its row in from[d*n + j]. Arrays of double-doubles have all their hi, then all their lo.
// Entries below 2^-800 are dropped, so that no time is lost on denormal numbers.
int uniformise(int64_t n, int64_t depth, const int32_t *from, const double *step, const double *start,
               int64_t series, int64_t terms, const double *weights, const allowance *allowed, double *sums)
{
    double *memory = malloc(4 * n * sizeof *memory), *row = memory, *next = memory + 2 * n;
    if (!memory) return NO_MEMORY;
    memcpy(row, start, 2 * n * sizeof *row);
    int status = DONE;
    for (int64_t k = 0; k < terms; k++) {
        if (k % 16 == 15 && is_late(allowed)) { status = LATE; break; }
        for (int64_t s = 0; s < series; s++) {
            const dd weight = {weights[2 * s * terms + k], weights[(2 * s + 1) * terms + k]};
            double *sum = sums + 2 * s * n;
            if (weight.hi == 0) continue;
#pragma omp simd
            for (int64_t j = 0; j < n; j++) {
                const dd x = add((dd){sum[j], sum[n + j]}, mul(weight, (dd){row[j], row[n + j]}));
                sum[j] = x.hi, sum[n + j] = x.lo;
            }
        }
        memset(next, 0, 2 * n * sizeof *next);
        for (int64_t d = 0; d < depth; d++) {
            const int32_t *source = from + d * n;
            const double *hi = step + d * n, *lo = step + (depth + d) * n, *row_lo = row + n;
#pragma omp simd
            for (int64_t j = 0; j < n; j++) {
                const dd term = mul((dd){row[source[j]], row_lo[source[j]]}, (dd){hi[j], lo[j]});
                const dd x = add((dd){next[j], next[n + j]}, term);
                const int keep = x.hi >= 0x1p-800;
                next[j] = keep ? x.hi : 0, next[n + j] = keep ? x.lo : 0;
            }
        }
        double *old = row;
        row = next, next = old;
    }
    free(memory);
    return status;
}
