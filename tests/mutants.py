"""Reports on a run of mutmut, for `make mutants`. As a pytest plugin, it ends mutants that loop."""

import os
import signal
import sys
from collections import Counter

LEAST = 0.9
KILLED = ("killed", "timeout")
CPU_SECONDS = 1.0  # for one test; mutmut's own limit is by the wall clock, which load would trip


def pytest_runtest_setup():
    if "__mutmut_" in os.environ.get("MUTANT_UNDER_TEST", ""):
        signal.signal(signal.SIGVTALRM, lambda *_: os._exit(signal.SIGXCPU))
        signal.setitimer(signal.ITIMER_VIRTUAL, CPU_SECONDS)


def report():
    from mutmut.__main__ import (
        SourceFileMutationData,
        get_diff_for_mutant,
        status_by_exit_code,
        walk_mutatable_files,
    )

    killed, total = Counter(), Counter()
    for path in walk_mutatable_files():
        results = SourceFileMutationData(path=path)
        results.load()
        for name, code in results.exit_code_by_key.items():
            status = status_by_exit_code[code]
            total[path] += 1
            killed[path] += status in KILLED
            if status not in KILLED:
                diff = get_diff_for_mutant(name, path=path).splitlines()[2:]
                print(f"{name}: {status}", *(x for x in diff if x.startswith(("-", "+"))), sep="\n")
    for path in total:
        print(f"{path}: {killed[path]} of {total[path]}")
    share = killed.total() / total.total()
    print(f"Killed {killed.total()} of {total.total()} mutants, {share:.1%}; {LEAST:.0%} must be.")
    return share >= LEAST


if __name__ == "__main__":
    sys.exit(not report())
