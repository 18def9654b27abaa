"""redis-py at its default settings. Usage: redis_py.py plain|cluster PORT commands|count"""

import contextlib
import itertools
import logging
import sys

import redis

mode, port, task = sys.argv[1:]
client = (redis.Redis if mode == "plain" else redis.RedisCluster)(host="127.0.0.1", port=int(port))
values = {f"py:{index}": bytes([index, 255, 13, 10]) for index in range(16)}


def commands():
    assert client.ping()
    for key, value in values.items():
        assert client.set(key, value, ex=100, nx=True)
    assert client.set("py:0", "other", nx=True) is None
    assert [client.get(key) for key in values] == list(values.values())
    assert sorted(client.scan_iter("py:*")) == sorted(key.encode() for key in values)
    assert client.pipeline().incrby("py:sum", 5).decr("py:sum").execute() == [5, 4]
    assert client.delete("py:sum", *values) == len(values) + 1
    publish_and_subscribe()
    if mode == "plain":
        django_batch()
        optimistic_transaction()


def publish_and_subscribe():
    listener = client.pubsub()
    listener.subscribe("py:news")
    assert listener.get_message(timeout=30)["type"] == "subscribe"
    assert client.publish("py:news", "hello") == 1
    assert listener.get_message(timeout=30)["data"] == b"hello"
    listener.unsubscribe()
    assert listener.get_message(timeout=30)["type"] == "unsubscribe"


def django_batch():
    """What Django's cache sends for set_many: one MULTI over unrelated keys."""
    batch = client.pipeline().mset(values)
    for key in values:
        batch.expire(key, 300)
    assert batch.execute() == [True] * (1 + len(values))
    assert client.mget(list(values)) == list(values.values())
    assert all(200 < client.ttl(key) <= 300 for key in values)


def optimistic_transaction():
    seen = []

    def double(pipeline):
        seen.append(int(pipeline.get("py:watched")))
        if len(seen) == 1:
            client.incr("py:watched")
        pipeline.multi()
        pipeline.set("py:watched", 2 * seen[-1])

    client.set("py:watched", 1)
    client.transaction(double, "py:watched")
    assert (seen, client.get("py:watched")) == ([1, 2], b"4")


def count():
    """Writes each key and reads it back, and counts whole rounds, until the key "stop" exists."""
    # The cluster client logs each retry, and gives a call up after a few.
    logging.disable()
    tolerated = (redis.ConnectionError, redis.exceptions.ClusterError) if mode == "cluster" else ()
    for value in itertools.count():
        with contextlib.suppress(*tolerated):
            # In 4.3.4 EXISTS goes through a pipeline, which never looks for a dead node's successor.
            if client.get("stop") is not None:
                return
            for key in values:
                client.set(key, value)
                assert int(client.get(key)) == value
            client.incr("py:rounds")


{"commands": commands, "count": count}[task]()
