"""What users do with RQ, against a worker named first. Usage: rq_client.py ONE_PARTITION_DB"""

import os
import sys
import time
from datetime import timedelta

from redis import Redis
from rq import Queue, Retry, Worker
from rq.command import send_shutdown_command
from rq.job import Job

from rq_jobs import add, double_dependency, flaky, now
from waiting import until

url = os.environ["REDIS_URL"]
redis = Redis.from_url(url)
default, high = (Queue(name, connection=redis) for name in ("default", "high"))


def value_of(job):
    until(f"{job.description} to finish", lambda: job.is_finished)
    return job.return_value()


def results():
    job = high.enqueue(add, 2, 3)
    assert value_of(job) == 5
    assert job.id in high.finished_job_registry
    many = default.enqueue_many([Queue.prepare_data(add, [number, 1]) for number in range(8)])
    assert [value_of(job) for job in many] == list(range(1, 9))
    job.delete()
    assert not Job.exists(job.id, connection=redis)


def dependencies_and_delays():
    """The first job is still scheduled when the second is made to depend on it, under WATCH."""
    start = time.time()
    first = default.enqueue_in(timedelta(seconds=2), now)
    second = high.enqueue(double_dependency, depends_on=first)
    # RQ cuts a scheduled time to whole seconds.
    assert value_of(first) >= start + 1
    assert value_of(second) == 2 * value_of(first)


def retries():
    assert value_of(default.enqueue(flaky, 2, retry=Retry(max=2))) == 3
    job = default.enqueue(flaky, 1)
    until("the job to fail", lambda: job.id in default.failed_job_registry)
    assert "ValueError: not yet" in job.latest_result().exc_string
    default.failed_job_registry.requeue(job.id)
    assert value_of(job) == 2
    assert default.failed_job_registry.count == 0


def cancelling():
    unserved = Queue("unserved", connection=redis)
    kept, cancelled = (unserved.enqueue(add, 1, 1) for _ in range(2))
    cancelled.cancel()
    assert unserved.job_ids == [kept.id]
    assert unserved.canceled_job_registry.get_job_ids() == [cancelled.id]


def emptying():
    """Its script deletes keys that it does not declare, so they must share a partition."""
    queue = Queue(connection=Redis.from_url(f"{url}/{sys.argv[1]}"))
    jobs = [queue.enqueue(add, 1, 1) for _ in range(5)]
    assert queue.empty() == 5
    assert not any(Job.exists(job.id, connection=queue.connection) for job in jobs)


def workers():
    [worker] = Worker.all(connection=redis)
    assert (worker.name, worker.queue_names()) == ("first", ["high", "default"])
    # It finds its own address in CLIENT LIST.
    assert worker.ip_address.startswith("127.0.0.1:")
    assert worker.successful_job_count == 13
    send_shutdown_command(redis, "first")
    until("the worker to leave", lambda: Worker.count(connection=redis) == 0)


for feature in (results, dependencies_and_delays, retries, cancelling, emptying, workers):
    feature()
