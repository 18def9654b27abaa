"""A Celery application, with the broker in database 0 and the results in database 2."""

import os
import time

from celery import Celery

url = os.environ["REDIS_URL"]
app = Celery("celery_app", broker=f"{url}/0", backend=f"{url}/2")


@app.task
def add(left, right):
    return left + right


@app.task
def total(numbers):
    return sum(numbers)


@app.task
def now():
    return time.time()


@app.task(bind=True)
def flaky(self, failures):
    if self.request.retries < failures:
        raise self.retry(exc=ValueError("not yet"), countdown=0.1, max_retries=2)
    return self.request.retries


@app.task(acks_late=True)
def late(text):
    return text.upper()


@app.task
def numbered(number):
    time.sleep(0.02)
    os.write(1, f"ran {number};\n".encode())
    return number
