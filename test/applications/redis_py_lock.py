"""redis-py's Lock, whose release, extension and renewal are scripts."""

import os
from concurrent.futures import ThreadPoolExecutor

from redis import Redis
from redis.exceptions import LockNotOwnedError

from waiting import PATIENCE_SECONDS

THREADS, ROUNDS = 4, 15
redis = Redis.from_url(os.environ["REDIS_URL"])


def exclusion():
    """Reading and then writing would lose increments if two held the lock at once."""

    def increment(_):
        with redis.lock("py:lock", timeout=300, sleep=0.01, blocking_timeout=PATIENCE_SECONDS):
            redis.set("py:count", int(redis.get("py:count") or 0) + 1)

    with ThreadPoolExecutor(THREADS) as pool:
        list(pool.map(increment, range(THREADS * ROUNDS)))
    assert int(redis.get("py:count")) == THREADS * ROUNDS


def extension():
    with redis.lock("py:lock", timeout=300) as lock:
        assert lock.extend(300) and 300 < redis.ttl("py:lock") <= 600
        assert lock.reacquire() and 0 < redis.ttl("py:lock") <= 300
    assert not lock.locked()


def expiry():
    first, second = redis.lock("py:lock", timeout=0.1), redis.lock("py:lock", timeout=300)
    assert first.acquire(blocking=False)
    assert second.acquire(blocking_timeout=PATIENCE_SECONDS)
    try:
        first.release()
    except LockNotOwnedError:
        assert second.owned()
        return
    raise AssertionError("a lock was released by its former owner")


for feature in (exclusion, extension, expiry):
    feature()
