"""Prints each case that does not simply pass, and then the score by class. Exits with 1 if any is wrong or crashes."""

import argparse
import functools
import multiprocessing
import os
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from .cases import cases_in
from .verdicts import Verdict, outcome_of

_CASES_A_PROCESS = 40  # JAX keeps what it has traced, so a process grows with each


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="scripts/sbml-suite", description=__doc__)
    parser.add_argument("folder", type=Path, help="holds a subfolder for each case, such as 00001")
    parser.add_argument("only", nargs="*", help="the cases or classes to run; by default all")
    parser.add_argument("--backend", default="auto", choices=["auto", "simd", "xla"])
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args(arguments)

    cases = cases_in(options.folder) if options.folder.is_dir() else []
    if options.only:
        cases = [case for case in cases if case.name in options.only or case.kind in options.only]
    if not cases:
        parser.error(f"{options.folder} holds no such cases. Give the suite's folder cases/semantic.")

    scores = defaultdict(Counter)
    for case, outcome in zip(cases, outcomes(cases, options.backend, options.jobs), strict=True):
        scores[case.kind][outcome.verdict] += 1
        if outcome.reason:
            print(f"{case.name} ({case.kind}) {outcome.verdict.value}: {outcome.reason}", flush=True)

    total = sum(scores.values(), Counter())
    print(table(dict(sorted(scores.items())) | {"all": total}))
    return 1 if total[Verdict.wrong] or total[Verdict.crashed] else 0


def outcomes(cases, backend, jobs):
    judge = functools.partial(outcome_of, backend=backend)
    at_a_time = jobs * _CASES_A_PROCESS
    for first in range(0, len(cases), at_a_time):
        with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as processes:
            yield from processes.map(judge, cases[first : first + at_a_time])


def table(scores):
    rows = [["Class", "Cases", *(verdict.value.capitalize() for verdict in Verdict)]]
    rows.append(["---"] + ["--:"] * (1 + len(Verdict)))
    for kind, counts in scores.items():
        rows.append([kind, counts.total(), *(counts[verdict] for verdict in Verdict)])
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


if __name__ == "__main__":
    sys.exit(main())
