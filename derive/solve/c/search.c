// A breadth-first search from `start`. Its result is the number of nodes reached, of levels, and of nodes in the
// widest level.
int search(int64_t n, int64_t edges, const int32_t *from, const int32_t *to, int64_t start, double *result)
{
    int64_t *first = calloc(n + 2, sizeof *first);
    int32_t *successor = malloc((edges + 1) * sizeof *successor), *queue = malloc(n * sizeof *queue);
    int8_t *seen = calloc(n, 1);
    const int status = first && successor && queue && seen ? DONE : NO_MEMORY;
    if (status == DONE) {
        for (int64_t e = 0; e < edges; e++) first[from[e] + 2]++;
        for (int64_t i = 0; i < n; i++) first[i + 2] += first[i + 1];
        for (int64_t e = 0; e < edges; e++) successor[first[from[e] + 1]++] = to[e];
        int64_t head = 0, tail = 1, levels = 0, widest = 0;
        queue[0] = (int32_t)start, seen[start] = 1;
        for (; head < tail; levels++) {
            if (tail - head > widest) widest = tail - head;
            for (const int64_t level_end = tail; head < level_end; head++)
                for (int64_t m = first[queue[head]]; m < first[queue[head] + 1]; m++)
                    if (!seen[successor[m]]) seen[successor[m]] = 1, queue[tail++] = successor[m];
        }
        result[0] = (double)tail, result[1] = (double)levels, result[2] = (double)widest;
    }
    free(first), free(successor), free(queue), free(seen);
    return status;
}
