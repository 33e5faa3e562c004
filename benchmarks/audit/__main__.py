"""Audit the queries against independent truths; exit with 1 if a target is missed."""

import argparse
import sys

from joblib import Parallel, delayed
from tqdm import tqdm

from benchmarks.audit import report
from benchmarks.audit.cases import KINDS, run, schedule


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.audit", description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="kind", help=f"any of {', '.join(KINDS)}")
    parser.add_argument("--count", type=int, default=378, help="cases in all")
    parser.add_argument("--index", type=int, help="run only this case of each kind")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--worst", type=int, default=15, help="how many answers to list")
    parser.add_argument("--csv", help="a file for every answer")
    options = parser.parse_args()
    if unknown := set(options.kinds) - set(KINDS):
        parser.error(f"no such kind: {', '.join(sorted(unknown))}; --help lists them")
    if options.count < 1:
        parser.error("--count must be at least 1")

    names = options.kinds or list(KINDS)
    if options.index is None:
        cases = schedule(names, options.count)
    else:
        cases = [(name, options.index) for name in names]
    results = Parallel(options.jobs, return_as="generator", batch_size=1)(
        delayed(run)(name, index, options.seed) for name, index in cases
    )
    answers = report.table(
        a for case in tqdm(results, total=len(cases), disable=None) for a in case
    )
    if options.csv:
        answers.to_csv(options.csv, index=False)
    missed = report.missed_targets(answers)
    print(report.worst(answers, options.worst), report.summary(answers), sep="\n\n")
    print("", *([f"MISSED: {target}" for target in missed] or ["All targets are met."]), sep="\n")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
