// What all solvers in this folder share. native.py joins the files, this one first, into one library.
//
// Only integers of a stated width and doubles cross to Python, since compilers agree on no wider type.
// Each entry point returns a status. Compile with -ffp-contract=off: a fused operation that is not written out
// would break the error terms. No bound here rests on denormal numbers, so flushing them to zero does no harm.
#include <fenv.h>
#include <float.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#if defined(__FAST_MATH__) || __FINITE_MATH_ONLY__ || (defined(__FLT_EVAL_METHOD__) && __FLT_EVAL_METHOD__ == 2)
#error "the solvers need IEEE arithmetic"
#endif
typedef char constants_are_doubles[sizeof 0x1p256 == sizeof(double) ? 1 : -1];  // unlike -fsingle-precision-constant

#define INLINE static inline __attribute__((always_inline))

enum { DONE, TOO_LARGE, LATE, NO_MEMORY, STUCK };

// (hi + lo) * 2^(256 e), with e whole: the layout of every number that has more than a double's digits or range.
typedef struct { double hi, lo, e; } number;

// What a solve may spend. `end` is a time of day, in the seconds of time().
typedef struct { double operations, bytes, end; } allowance;

static int is_late(const allowance *allowed) { return (double)time(NULL) > allowed->end; }

// The rounding lemma of docs/methods.md: each weight is right within a factor exp(+-(2 n r + roundings * u)), for n
// nodes, rates within exp(+-r), and operations within exp(+-u). These two count the roundings.
static inline double roundings_of_edges(double edges) { return 2 * edges; }

static inline double roundings_of_step(double predecessors, double successors)
{
    return 2 * predecessors * (successors + 2) + predecessors + successors + 1;
}
