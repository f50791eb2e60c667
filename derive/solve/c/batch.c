// The weights of many small chains, each with a bound on their relative error. batch.py is the caller.
// Only non-negative numbers are added, multiplied and divided, in the widest floats that the processor has.
// The elimination has the bound of core.c. In uniformisation relative errors add from step to step.

#if LDBL_MANT_DIG == 64 || LDBL_MANT_DIG == 113  // IBM's pair of doubles does not round as the bounds suppose
typedef long double real;
#define LEAST_REAL LDBL_MIN
#define LARGEST_REAL LDBL_MAX
#define LONGEST_STRIDE 5000  // a Poisson mean whose exponential is finite
#else
typedef double real;
#define LEAST_REAL DBL_MIN
#define LARGEST_REAL DBL_MAX
#define LONGEST_STRIDE 500
#endif

// NaN for what is out of range.
static inline real real_of(number a)
{
    real x = (real)a.hi + a.lo;
    if (a.e == 0) return x;
    for (double e = a.e; e > 0; e--) x *= 0x1p256;
    for (double e = a.e; e < 0; e++) x *= 0x1p-256;
    return x >= LEAST_REAL && x <= LARGEST_REAL ? x : NAN;
}

static inline number number_of(real x)
{
    double e = 0;
    for (; x >= 0x1p768 && x <= LARGEST_REAL; e++) x *= 0x1p-256;
    for (; x < 0x1p-768 && x > 0; e--) x *= 0x1p256;
    const double hi = (double)x;
    return (number){hi, (double)(x - hi), e};
}

enum { NO_MOVE = -1 };             // a target; any other negative one is not known
enum { RUNS = 0, STOPS = 1 };      // a state; any other value is not known
// In epsilons, which are two roundings each: what one more term adds to the error of a Poisson weight. Its own
// product and quotient make 1, and the time, its gap, the clock's ticks and their share in a stride make 3.5.
#define WEIGHT_ERROR 4.5
enum { MOST_CELLS = 20000000 };    // of the band that an elimination may fill

typedef struct { number mid; double radius; } ball;  // the radius has the exponent of the midpoint

// One chain. Firing f leads from state s to targets[f*states + s], at rates[f*states + s].
typedef struct {
    int64_t states, firings;
    const int32_t *targets;
    const ball *rates;
    const int8_t *stops;
} Chain;

// The states that one state reaches, as nodes numbered by distance. Node i has the edges first[i]..first[i+1].
// `error` is that of the rates. `epsilon` is two roundings in the coarsest of our floats, the caller's, and `number`;
// `crossing` is what a number loses between the caller's and ours.
typedef struct {
    int32_t nodes, *state, *node, *first, *to, *scratch;
    real *rate;
    double error, epsilon, crossing;
} Graph;

static int allocate(Graph *g, const Chain *c, double callers_epsilon)
{
    const int64_t n = c->states + 1, edges = n * (c->firings + 1);
    double own = 1;
    for (volatile real sum = 1.5; sum > 1; sum = (real)1 + own / 2) own /= 2;  // a process may have narrowed them
    g->epsilon = fmax(fmax(own, callers_epsilon), 0x1p-100);
    g->crossing = own == g->epsilon && callers_epsilon == g->epsilon ? 0 : g->epsilon;
    g->state = malloc((6 * n + 2 * edges) * sizeof(int32_t));
    g->rate = malloc(edges * sizeof(real));
    if (!g->state || !g->rate) return 0;
    g->node = g->state + n, g->first = g->node + n, g->to = g->first + n, g->scratch = g->to + edges;
    return 1;
}

static Chain chain_at(Chain c, int64_t point)
{
    const int64_t offset = point * c.firings * c.states;
    c.targets += offset, c.rates += offset, c.stops += point * c.states;
    return c;
}

// With `renew`, a stopping state leads back to the start at rate 1. Gives 0 on meeting anything not known.
static int explore(Graph *g, const Chain *c, int32_t start, int renew)
{
    int32_t edges = 0;
    if (start < 0) return 0;
    memset(g->node, -1, c->states * sizeof(int32_t));
    g->nodes = 1, g->state[0] = start, g->node[start] = 0, g->error = 0;
    for (int32_t i = 0; i < g->nodes; i++) {
        const int32_t s = g->state[i];
        g->first[i] = edges;
        if (c->stops[s] != RUNS) {
            if (c->stops[s] != STOPS) return 0;
            if (renew && i) g->to[edges] = 0, g->rate[edges++] = 1;
            continue;
        }
        for (int64_t cell = s; cell < c->firings * c->states; cell += c->states) {
            const int32_t target = c->targets[cell];
            if (target == NO_MOVE) continue;
            const double mid = c->rates[cell].mid.hi, rad = c->rates[cell].radius;
            if (mid == 0 && rad == 0) continue;
            if (target < 0 || !(rad < mid / 1024)) return 0;
            if (target == s) continue;
            if (g->node[target] < 0) g->state[g->node[target] = g->nodes++] = target;
            if (rad / mid > g->error) g->error = rad / mid;
            g->to[edges] = g->node[target], g->rate[edges] = real_of(c->rates[cell].mid);
            if (!(g->rate[edges++] > 0)) return 0;
        }
    }
    g->first[g->nodes] = edges, g->error = 1.01 * g->error + g->crossing;
    return 1;
}

static int32_t mark_ancestors(int32_t root, const int32_t *first, const int32_t *from, int32_t *marks, int32_t *queue)
{
    int32_t count = 0;
    marks[queue[count++] = root] = 1;
    for (int32_t k = 0; k < count; k++)
        for (int32_t e = first[queue[k]]; e < first[queue[k] + 1]; e++)
            if (!marks[from[e]]) marks[queue[count++] = from[e]] = 1;
    return count;
}

// A node that every node reaches, which is node 0 if that is one; -1 if there are several closed classes.
static int32_t recurrent_node(const Graph *g)
{
    const int32_t n = g->nodes, edges = g->first[n];
    int32_t *first = g->scratch, *marks = first + n + 1, *queue = marks + n, *from = queue + n, root = 0;
    memset(first, 0, (2 * n + 1) * sizeof(int32_t));
    for (int32_t e = 0; e < edges; e++) first[g->to[e]]++;
    for (int32_t i = 0; i < n; i++) first[i + 1] += first[i];
    for (int32_t i = 0; i < n; i++)
        for (int32_t e = g->first[i]; e < g->first[i + 1]; e++) from[--first[g->to[e]]] = i;
    if (mark_ancestors(0, first, from, marks, queue) == n) return 0;
    for (int32_t i = 1; i < n; i++)
        if (!marks[i]) mark_ancestors(root = i, first, from, marks, queue);
    memset(marks, 0, n * sizeof(int32_t));
    return mark_ancestors(root, first, from, marks, queue) == n ? root : -1;
}

// State elimination from the farthest node to node 0. Row i keeps the columns low[i]..high[i], and column 0
// apart, so that restarts do not widen the band. Gives the error, or NaN.
static double eliminate_band(const Graph *g, number *result)
{
    const int32_t n = g->nodes;
    int32_t *low = g->scratch, *high = low + n, *offset = high + n;
    int64_t cells = 0;
    for (int32_t i = 0; i < n; i++) {
        low[i] = i, high[i] = i && high[i - 1] > i ? high[i - 1] : i;
        for (int32_t e = g->first[i]; e < g->first[i + 1]; e++) {
            if (g->to[e] && g->to[e] < low[i]) low[i] = g->to[e];
            if (g->to[e] > high[i]) high[i] = g->to[e];
        }
    }
    for (int32_t i = n - 1; i >= 0; i--) {
        if (i < n - 1 && low[i + 1] < low[i]) low[i] = low[i + 1];
        offset[i] = cells - low[i], cells += high[i] - low[i] + 1;
        if (cells > MOST_CELLS) return NAN;
    }
    real *band = calloc(cells + 2 * n, sizeof(real));
    if (!band) return NAN;
    real *home = band + cells, *weight = home + n;
    double roundings = roundings_of_edges(g->first[n]);
    feclearexcept(FE_ALL_EXCEPT);
    for (int32_t i = 0; i < n; i++)
        for (int32_t e = g->first[i]; e < g->first[i + 1]; e++)
            *(g->to[e] ? band + offset[i] + g->to[e] : home + i) += g->rate[e];
    for (int32_t k = n - 1; k > 0; k--) {
        real pivot = home[k];
        double before = 0, after = 1;
        for (int32_t j = low[k]; j < k; j++) pivot += band[offset[k] + j], after += band[offset[k] + j] != 0;
        for (int32_t i = k - 1; i >= 0 && high[i] >= k; i--) {
            if (band[offset[i] + k] == 0) continue;
            const real multiplier = band[offset[i] + k] /= pivot;
            before++, home[i] += multiplier * home[k];
            for (int32_t j = low[k]; j < k; j++) band[offset[i] + j] += multiplier * band[offset[k] + j];
        }
        roundings += roundings_of_step(before, after);
    }
    weight[0] = 1;
    for (int32_t k = 1; k < n; k++)
        for (int32_t i = k - 1; i >= 0 && high[i] >= k; i--) weight[k] += weight[i] * band[offset[i] + k];
    const int lost = fetestexcept(FE_UNDERFLOW | FE_OVERFLOW | FE_INVALID | FE_DIVBYZERO);
    for (int32_t k = 0; k < n && !lost; k++) result[g->state[k]] = number_of(weight[k]);
    free(band);
    return lost ? NAN : 2 * n * g->error + roundings * 0.51 * g->epsilon + g->crossing;
}

// The stationary weights, up to scale, of each chain renewed at its stops. Each is right within a factor
// exp(+-errors[point]), which is NaN where there are several closed classes or something is not known.
int stationary(int64_t points, int64_t states, int64_t firings, const int32_t *targets, const ball *rates,
               const int8_t *stops, const int32_t *starts, double epsilon, number *result, double *errors)
{
    const Chain all = {states, firings, targets, rates, stops};
    Graph g;
    const int ready = allocate(&g, &all, epsilon);
    for (int64_t p = 0; p < points; p++) {
        const Chain c = chain_at(all, p);
        const int32_t root = ready && explore(&g, &c, starts[p], 1) ? recurrent_node(&g) : -1;
        const int known = root == 0 || (root > 0 && explore(&g, &c, g.state[root], 1));
        errors[p] = known ? eliminate_band(&g, result + p * states) : NAN;
    }
    free(g.state), free(g.rate);
    return ready ? DONE : NO_MEMORY;
}

// Moves `row` on by a time in which the uniform clock ticks `mean` times on average, and adds the row's integral
// to `spent`. The terms left out weigh less than a millionth of `tail`. Term k is off by k times `step_error`, so
// a sum is off by that times its mean k, and by its own roundings. Gives the largest such relative error.
static real stride(const Graph *g, const real *stay, real clock, real mean, real tail, real step_error, real *row,
                   real *spent, real *work)
{
    const int32_t n = g->nodes;
    const real negligible = 1e-30 * tail;
    real *next = work, *sum = next + n, *moment = sum + n, *past = moment + n, *area = past + n;
    real weight = 1, total = 0, latest = 0;
    int64_t k = 0;
    memset(work, 0, 5 * n * sizeof(real));
    for (;; weight *= mean / ++k) {
        total += weight;
        for (int32_t i = 0; i < n; i++) {
            const real term = weight * row[i];
            sum[i] += term, moment[i] += k * term;
        }
        for (int32_t i = 0; spent && i < n; i++) area[i] += weight * past[i], past[i] += row[i];
        if (k > mean + 1 && weight < 1e-10 * tail * total) break;
        for (int32_t i = 0; i < n; i++) next[i] = stay[i] * row[i];
        for (int32_t i = 0; i < n; i++)
            for (int32_t e = g->first[i]; e < g->first[i + 1]; e++) next[g->to[e]] += g->rate[e] * row[i];
        for (int32_t i = 0; i < n; i++) row[i] = next[i] < negligible ? 0 : next[i];
    }
    for (int32_t i = 0; i < n; i++) {
        if (moment[i] > latest * sum[i]) latest = moment[i] / sum[i];
        row[i] = sum[i] / total;
    }
    for (int32_t i = 0; spent && i < n; i++) spent[i] += area[i] / total / clock;
    // `total` is off by the weights' share of a step's error, for each of its `mean` steps.
    return (spent ? (k + 8) * (step_error + g->epsilon) : latest * step_error)
        + (mean * WEIGHT_ERROR + k + 4) * g->epsilon;
}

// The probabilities at times[point], or their integrals until then, each within a factor exp(+-errors[point])
// and tails[0] (times the time, for an integral). A weight is 0 only if it is truly 0. A time may be off by two
// epsilons. Where `repeats[point]`, the chain is that of the point before, and the work goes on from there.
int transient(int64_t points, int64_t states, int64_t firings, const int32_t *targets, const ball *rates,
              const int8_t *stops, const int32_t *starts, double epsilon, number *result, double *errors,
              const ball *times, const int8_t *repeats, int64_t integral, const ball *tails)
{
    const Chain all = {states, firings, targets, rates, stops};
    Graph g;
    real *row = malloc(8 * states * sizeof(real)), now = 0, clock = 0, step_error = 0, error = 0;
    const int ready = allocate(&g, &all, epsilon) && row;
    const real tail = real_of(tails->mid), trace = 1e-30 * tail;
    int known = 0;
    for (int64_t p = 0; p < points; p++) {
        errors[p] = NAN;
        if (!ready || !(1e-30 * trace >= LEAST_REAL)) continue;
        const real until = real_of(times[p].mid);
        real *spent = row + states, *stay = spent + states, *work = stay + states;
        if (!repeats[p] || !(until >= now)) {
            const Chain c = chain_at(all, p);
            int32_t *arrivals = g.scratch, most = 0, widest = 0;
            if (!(known = explore(&g, &c, starts[p], 0))) continue;
            memset(row, 0, 3 * states * sizeof(real)), memset(arrivals, 0, g.nodes * sizeof(int32_t));
            row[0] = 1, now = error = clock = 0;
            for (int32_t i = 0; i < g.nodes; i++) {
                for (int32_t e = g.first[i]; e < g.first[i + 1]; e++) {
                    stay[i] += g.rate[e];
                    if (++arrivals[g.to[e]] > most) most = arrivals[g.to[e]];
                }
                if (g.first[i + 1] - g.first[i] > widest) widest = g.first[i + 1] - g.first[i];
                if (1.5 * stay[i] > clock) clock = 1.5 * stay[i];
            }
            if (clock == 0) clock = 1;
            for (int32_t i = 0; i < g.nodes; i++) stay[i] = 1 - stay[i] / clock;  // at least 1/3: errors at most double
            for (int32_t e = 0; e < g.first[g.nodes]; e++) g.rate[e] /= clock;
            step_error = 2 * g.error + (widest + 0.5 * most + 1 + WEIGHT_ERROR) * g.epsilon;
        }
        if (!known) continue;
        // Beyond this much work, the certified solver's squaring is quicker.
        const double n = g.nodes, mean = clock * (until - now);
        if (!(mean >= 0 && mean * (2 * n + g.first[g.nodes]) < fmin(1e6 + 100 * n * n * n, 5e8))) continue;
        const int64_t strides = until > now ? 1 + mean / LONGEST_STRIDE : 0;
        const real ticks = clock * (until - now);
        for (int64_t s = 0; s < strides; s++)
            error += stride(&g, stay, clock, ticks / strides, tail, step_error, row, integral ? spent : NULL, work);
        now = until, errors[p] = error + g.crossing;
        for (int32_t i = 0; i < g.nodes; i++)
            result[p * states + g.state[i]] = number_of(integral ? spent[i] + trace * now : now > 0 ? row[i] + trace : row[i]);
    }
    free(g.state), free(g.rate), free(row);
    return ready ? DONE : NO_MEMORY;
}
