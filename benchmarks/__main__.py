import os
import sys

if __name__ == "__main__":
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"))
    from benchmarks.jobs import JOBS

    jobs = {job.__name__: job for job in JOBS}
    if not set(sys.argv[1:]) <= jobs.keys():
        sys.exit(f"the jobs are: {' '.join(jobs)}")
    print("| job | derive | peer | its time | ratio |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or jobs:
        jobs[name]()
