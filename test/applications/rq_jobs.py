import time

from rq import get_current_job


def add(left, right):
    return left + right


def now():
    return time.time()


def double_dependency():
    return 2 * get_current_job().dependency.result


def flaky(failures):
    job = get_current_job()
    job.meta["attempts"] = job.meta.get("attempts", 0) + 1
    job.save_meta()
    if job.meta["attempts"] <= failures:
        raise ValueError("not yet")
    return job.meta["attempts"]
