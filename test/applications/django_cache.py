"""django-redis as Django's cache and session store, in database 1 as its manual has it."""

import os
from concurrent.futures import ThreadPoolExecutor

import django
from django.conf import settings

location = f"{os.environ['REDIS_URL']}/1"
settings.configure(
    SECRET_KEY="test",
    CACHES={"default": {"BACKEND": "django_redis.cache.RedisCache", "LOCATION": location}},
)
django.setup()

from django.contrib.sessions.backends.cache import SessionStore
from django.core.cache import cache

THREADS, ROUNDS = 8, 25


def in_threads(action):
    with ThreadPoolExecutor(THREADS) as pool:
        return list(pool.map(lambda _: action(), range(THREADS * ROUNDS)))


def values():
    assert cache.set("user", {"name": "ada"}, timeout=300)
    assert not cache.add("user", "other")
    assert cache.get("user") == {"name": "ada"}
    assert cache.touch("user", 900) and 300 < cache.ttl("user") <= 900
    assert cache.persist("user") and cache.ttl("user") is None
    assert cache.incr_version("user") == 2
    assert (cache.get("user"), cache.get("user", version=2)) == (None, {"name": "ada"})


def batches():
    """set_many is one MULTI over unrelated keys."""
    pages = {f"page:{number}": [number] for number in range(50)}
    cache.set_many(pages, timeout=300)
    assert cache.get_many(pages) == pages
    assert all(0 < cache.ttl(key) <= 300 for key in pages)
    assert sorted(cache.keys("page:*")) == sorted(cache.iter_keys("page:*")) == sorted(pages)
    assert cache.delete_many(["page:0", "page:1", "absent"]) == 2
    assert cache.delete_pattern("page:*") == 48
    assert cache.get_many(pages) == {}


def counters():
    """If its script fails, incr silently falls back to GET and SET, and loses increments."""
    cache.set("hits", 0)
    assert sorted(in_threads(lambda: cache.incr("hits"))) == list(range(1, THREADS * ROUNDS + 1))
    try:
        cache.incr("absent")
    except ValueError:
        return
    raise AssertionError("an absent key was incremented")


def locks():
    with cache.lock("report", timeout=300):
        assert not cache.lock("report").acquire(blocking=False)
    assert cache.lock("report").acquire(blocking=False)


def sessions():
    session = SessionStore()
    session["cart"] = [1, 2]
    session.create()
    key = session.session_key
    assert SessionStore(key)["cart"] == [1, 2]
    session.flush()
    assert not SessionStore().exists(key)


def clearing():
    cache.clear()
    assert cache.keys("*") == []


for feature in (values, batches, counters, locks, sessions, clearing):
    feature()
