// The successors of i go to successor[first[i]] and on, in the order of the edges. `first` has n + 2 zeros.
static void list_successors(int64_t n, int64_t edges, const int32_t *from, const int32_t *to, int64_t *first,
                            int32_t *successor)
{
    for (int64_t e = 0; e < edges; e++) first[from[e] + 2]++;
    for (int64_t i = 0; i < n; i++) first[i + 2] += first[i + 1];
    for (int64_t e = 0; e < edges; e++) successor[first[from[e] + 1]++] = to[e];
}

// A breadth-first search from `start`. `queue` gets the nodes that it reaches, nearest first. The result is the number
// of those, of levels, and of nodes in the widest level.
int search(int64_t n, int64_t edges, const int32_t *from, const int32_t *to, int64_t start, int32_t *queue,
           double *result)
{
    int64_t *first = calloc(n + 2, sizeof *first);
    int32_t *successor = malloc((edges + 1) * sizeof *successor);
    int8_t *seen = calloc(n, 1);
    const int status = first && successor && seen ? DONE : NO_MEMORY;
    if (status == DONE) {
        list_successors(n, edges, from, to, first, successor);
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
    free(first), free(successor), free(seen);
    return status;
}

// The communicating classes that `start` reaches, by Tarjan's algorithm. A class gets its number after all that it leads
// to; a node that is not reached has -1. `is_closed` has room for n classes, and `count` is how many there are.
int classes(int64_t n, int64_t edges, const int32_t *from, const int32_t *to, int64_t start, int32_t *class_of,
            int8_t *is_closed, int32_t *count)
{
    int64_t *first = calloc(n + 2, sizeof *first), *next = malloc(n * sizeof *next);
    int32_t *successor = malloc((edges + 1) * sizeof *successor), *memory = calloc(4 * n, sizeof *memory);
    const int status = first && next && successor && memory ? DONE : NO_MEMORY;
    if (status == DONE) {
        int32_t *visit = memory, *lowest = visit + n, *path = lowest + n, *open = path + n;
        int32_t visits = 0, depth = 0, opened = 0;
        list_successors(n, edges, from, to, first, successor);
        for (int64_t i = 0; i < n; i++) class_of[i] = -1, is_closed[i] = 1, next[i] = first[i];
        for (path[depth++] = (int32_t)start, *count = 0; depth > 0;) {
            const int32_t i = path[depth - 1];
            if (!visit[i]) lowest[i] = visit[i] = ++visits, open[opened++] = i;
            if (next[i] < first[i + 1]) {
                const int32_t j = successor[next[i]];
                if (!visit[j]) path[depth++] = j;
                else if (next[i]++, class_of[j] < 0 && lowest[j] < lowest[i]) lowest[i] = lowest[j];
                continue;
            }
            depth--;
            if (lowest[i] < visit[i]) continue;
            while (class_of[i] < 0) class_of[open[--opened]] = *count;
            ++*count;
        }
        for (int64_t e = 0; e < edges; e++)
            if (class_of[from[e]] >= 0 && class_of[from[e]] != class_of[to[e]]) is_closed[class_of[from[e]]] = 0;
    }
    free(first), free(next), free(successor), free(memory);
    return status;
}
