// A minimum-degree order on the symmetrised graph, with the approximate degrees of Amestoy, Davis and Duff
// (1996). An eliminated node stays in the graph as an "element", which stands for the clique of its
// neighbours. Those neighbours are also the pattern of its row and column in the elimination.

typedef struct {
    int32_t *order;    // the node of each step; the root is last
    int64_t *start;    // step k's neighbours are members[start[k] .. start[k + 1])
    int32_t *members;
    double operations, roundings;
} pattern;

typedef struct { int32_t *first, *next, *previous, *degree, lowest; } buckets;

static void enter(buckets *b, int32_t node, int32_t degree)
{
    b->degree[node] = degree, b->previous[node] = -1, b->next[node] = b->first[degree];
    if (b->first[degree] >= 0) b->previous[b->first[degree]] = node;
    b->first[degree] = node;
    if (degree < b->lowest) b->lowest = degree;
}

static void leave(buckets *b, int32_t node)
{
    if (b->next[node] >= 0) b->previous[b->next[node]] = b->previous[node];
    if (b->previous[node] >= 0) b->next[b->previous[node]] = b->next[node];
    else b->first[b->degree[node]] = b->next[node];
}

enum { LIVE, HUB, ELEMENT, ABSORBED };

// Hubs, such as a state that every other one resets to, and the root are kept for a dense block at the end.
static int find_pattern(pattern *p, int32_t n, int64_t edges, const int32_t *from, const int32_t *to, int32_t root,
                        const allowance *allowed)
{
    int64_t capacity = 4 * edges + n, used = 0, *at = calloc(n + 1, sizeof *at);
    int32_t *work = calloc(10 * (size_t)n + 2 * edges, sizeof *work);
    p->order = malloc(n * sizeof *p->order), p->start = malloc((n + 1) * sizeof *p->start);
    p->members = malloc(capacity * sizeof *p->members);
    int status = NO_MEMORY;
    if (!at || !work || !p->order || !p->start || !p->members) goto end;
    int32_t *length = work, *kind = work + n, *mark = work + 2 * n, *step_of = work + 3 * n;
    int32_t *outside = work + 4 * n, *seen = work + 5 * n, *near = work + 10 * (size_t)n;
    buckets b = {work + 6 * n, work + 7 * n, work + 8 * n, work + 9 * n, 0};

    for (int64_t e = 0; e < edges; e++) at[from[e] + 1]++, at[to[e] + 1]++;
    for (int32_t i = 0; i < n; i++) at[i + 1] += at[i], b.first[i] = -1, seen[i] = mark[i] = -1;
    for (int64_t e = 0; e < edges; e++) {
        near[at[from[e]] + length[from[e]]++] = to[e];
        near[at[to[e]] + length[to[e]]++] = from[e];
    }
    int32_t hubs = 0;
    for (int32_t i = 0; i < n; i++) {
        int32_t *own = near + at[i], kept = 0;
        for (int32_t k = 0; k < length[i]; k++)
            if (mark[own[k]] != -2 - i) mark[own[k]] = -2 - i, own[kept++] = own[k];
        length[i] = kept;
        if (i == root || kept > 10 * sqrt(n)) kind[i] = HUB, hubs++;
        else enter(&b, i, kept);
    }
    for (int32_t i = 0, k = n - hubs; i < n; i++)
        if (kind[i] == HUB && i != root) p->order[k++] = i;
    p->order[n - 1] = root;

    for (int32_t step = 0; step < n; step++) {
        if (used + n - step > capacity) {
            int32_t *larger = realloc(p->members, (capacity *= 2) * sizeof *larger);
            if (!larger) goto end;
            p->members = larger;
        }
        int32_t *clique = p->members + (p->start[step] = used), count = 0;
        if (step >= n - hubs) {
            for (int32_t k = step + 1; k < n; k++) clique[count++] = p->order[k];
        } else {
            while (b.first[b.lowest] < 0) b.lowest++;
            const int32_t node = p->order[step] = b.first[b.lowest];
            leave(&b, node);
            kind[node] = ELEMENT, step_of[node] = step, mark[node] = step;
            for (const int32_t *j = near + at[node], *last = j + length[node]; j < last; j++) {
                const int32_t *i = j, *stop = j + 1;
                if (kind[*j] == ABSORBED) continue;
                if (kind[*j] == ELEMENT)
                    i = p->members + p->start[step_of[*j]], stop = p->members + p->start[step_of[*j] + 1], kind[*j] = ABSORBED;
                for (; i < stop; i++)
                    if (mark[*i] != step) mark[*i] = step, clique[count++] = *i;
            }
            // outside[e] becomes the number of element e's members that are not in the new clique.
            for (int32_t c = 0; c < count; c++) {
                if (kind[clique[c]] == HUB) continue;
                for (const int32_t *e = near + at[clique[c]], *last = e + length[clique[c]]; e < last; e++) {
                    if (kind[*e] != ELEMENT || *e == node) continue;
                    if (seen[*e] != step)
                        seen[*e] = step, outside[*e] = (int32_t)(p->start[step_of[*e] + 1] - p->start[step_of[*e]]);
                    outside[*e]--;
                }
            }
            for (int32_t c = 0; c < count; c++) {
                const int32_t i = clique[c];
                if (kind[i] == HUB) continue;
                int32_t *own = near + at[i], kept = 0;
                int64_t degree = count - 1;
                for (int32_t k = 0; k < length[i]; k++) {  // drops at least the node, or an absorbed element
                    const int32_t j = own[k];
                    if (kind[j] == ABSORBED || j == node || (kind[j] != ELEMENT && mark[j] == step)) continue;
                    if (kind[j] == ELEMENT && !outside[j]) kind[j] = ABSORBED;
                    else degree += kind[j] == ELEMENT ? outside[j] : 1, own[kept++] = j;
                }
                own[kept] = node, length[i] = kept + 1;
                leave(&b, i);
                enter(&b, i, (int32_t)(degree < n - step - 1 ? degree : n - step - 1));
            }
        }
        used += count;
        p->operations += (double)count * count;
        p->roundings += roundings_of_step(count, count);
        if (p->operations > allowed->operations) { status = TOO_LARGE; goto end; }
    }
    p->start[n] = used;
    status = DONE;
end:
    free(at), free(work);
    return status;
}
