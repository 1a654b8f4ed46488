"""Time and memory of a job."""

import multiprocessing
import re
import resource
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def timed(job, *arguments):
    """Return the median seconds of three runs, or of more if they are short, and the result."""
    seconds = []
    while len(seconds) < 3 or (sum(seconds) < 2 and len(seconds) < 51):
        started = time.perf_counter()
        result = job(*arguments)
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds), result


def once(job, *arguments):
    """Return the seconds of one run of a long job, and the result."""
    started = time.perf_counter()
    result = job(*arguments)
    return time.perf_counter() - started, result


def alone(job, *arguments):
    """Time a job in a new process. Return its seconds, and the process's peak memory in GB."""
    return _in_new_process(timed, job, *arguments)


def alone_once(job, *arguments):
    """The same for a long job, which is run only once."""
    return _in_new_process(once, job, *arguments)


def _in_new_process(timer, job, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, timer, job, *arguments).result()


def _with_peak(timer, job, *arguments):
    seconds = timer(lambda: job(*arguments).risk)[0]
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts at the parent's peak
        return seconds, int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024 / 1e9
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e9
