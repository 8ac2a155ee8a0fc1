"""Shared by the speed benchmarks: timing, and the table of ratios."""

import time


def least_time(work, repeats=3):
    """Return the shortest of a few runs, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def report(name, value, *, at_most=None, at_least=None, detail=""):
    target = verdict = ""
    if at_most or at_least:
        target = f"at most {at_most}" if at_most else f"at least {at_least}"
        verdict = "met" if (value <= at_most if at_most else value >= at_least) else "MISSED"
    print(f"{name:48} {value:7.2f}  {target:13} {verdict:6}  {detail}", flush=True)
