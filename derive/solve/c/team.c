// A loop whose rounds are independent, shared with threads that threads.py starts.
//
// The leader takes rounds from the front and the helpers from the back, so each tends to keep its part in its own cache.
// The leader waits only for a round that has been begun, and it dismisses helpers that keep losing their core.
#ifdef _WIN32
int __stdcall SwitchToThread(void);
#define sched_yield SwitchToThread
#else
#include <sched.h>
#endif

enum { SHORT_WAIT = 10000, LONG_WAIT = 4000000, MOST_LONG_WAITS = 4 };  // in looks, of under a nanosecond each

typedef void round_of(void *context, int64_t round);

// Python gives 64 bytes of zeros, and sets `dismissed`.
typedef struct { int64_t dismissed, unclaimed, unfinished, back, long_waits; round_of *run; void *context; } team;

static int claim(team *t)
{
    int64_t left = __atomic_load_n(&t->unclaimed, __ATOMIC_RELAXED);
    while (left > 0)
        if (__atomic_compare_exchange_n(&t->unclaimed, &left, left - 1, 0, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED)) return 1;
    return 0;
}

static void share(team *t, int64_t rounds, round_of *run, void *context)
{
    int64_t own = 0;
    t->run = run, t->context = context, t->back = t->unfinished = rounds;
    __atomic_store_n(&t->unclaimed, rounds, __ATOMIC_RELEASE);
    while (claim(t)) run(context, own++);
    for (int64_t waited = 0; __atomic_load_n(&t->unfinished, __ATOMIC_ACQUIRE) > own; waited++) {
        if (waited == LONG_WAIT && ++t->long_waits >= MOST_LONG_WAITS) __atomic_store_n(&t->dismissed, 1, __ATOMIC_RELAXED);
        if (waited > LONG_WAIT) sched_yield();
    }
}

int help(team *t)
{
    for (int64_t waited = 0; !__atomic_load_n(&t->dismissed, __ATOMIC_RELAXED); waited++) {
        if (claim(t)) {
            t->run(t->context, __atomic_sub_fetch(&t->back, 1, __ATOMIC_RELAXED));
            __atomic_sub_fetch(&t->unfinished, 1, __ATOMIC_RELEASE);
            waited = 0;
        } else if (waited > SHORT_WAIT) {
            sched_yield();
        }
    }
    return DONE;
}
