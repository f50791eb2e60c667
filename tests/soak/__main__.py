"""The soak: derive's answers about seeded random models, judged by an oracle. From the project's folder:

PYTHONPATH=tests python -m soak                     # all of it, on all cores
PYTHONPATH=tests python -m soak --first 200 --count 5 --family graphs
PYTHONPATH=tests python -m soak graphs/17/3         # one question again, or with graphs/17 all about that model
"""

import argparse
import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pprint import pprint

from soak import summary
from soak.families import FAMILIES
from soak.trials import KINDS, Case


def results_of(kinds, family, seed):
    case = Case(family, seed)
    return [case.ask(number) for number, (kind, _, _) in enumerate(case.questions) if kind in kinds]


def replay(name):
    family, seed, *number = name.split("/")
    case = Case(family, int(seed))
    pprint(case.draft.tables, width=120, sort_dicts=False)
    results = [case.ask(int(k)) for k in number or range(len(case.questions))]
    print(*map(summary.described, results), sep="\n")
    return results


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("ids", nargs="*", help="questions or models to replay")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, help="seeds for each family, in place of its own SEEDS")
    parser.add_argument("--family", action="append", choices=FAMILIES, help="only this family; it repeats")
    parser.add_argument("--kind", action="append", choices=KINDS, help="only this kind of question; it repeats")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes")
    parser.add_argument("--open", action="store_true", help="list what is undecided, withheld or unconfirmed too")
    options = parser.parse_args()
    if options.ids:
        results = [result for name in options.ids for result in replay(name)]
        return int(any(map(summary.is_fault, results)))
    counts = {family: options.count or FAMILIES[family].SEEDS for family in options.family or FAMILIES}
    cases = [(family, options.first + k) for family, count in counts.items() for k in range(count)]
    results = []
    with tempfile.TemporaryDirectory() as cache, ProcessPoolExecutor(options.jobs) as pool:
        os.environ["DERIVE_CACHE"] = cache
        for found in pool.map(partial(results_of, options.kind or KINDS), *zip(*cases)):
            results += found
            for result in found:
                if summary.is_fault(result) or (options.open and result.status != "right"):
                    print(summary.described(result), flush=True)
    is_whole = not (options.count or options.family or options.kind)
    failures = summary.failures(results, is_whole)
    print("", summary.table(results), "", summary.slowest(results), *failures, sep="\n")
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
