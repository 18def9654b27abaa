"""What users do with Celery, against a worker named first@test."""

import threading
import time

from celery import chain, chord, group
from celery.exceptions import TaskRevokedError
from celery.result import GroupResult

from celery_app import add, app, flaky, late, now, total
from waiting import PATIENCE_SECONDS, until

WORKER = "first@test"


def value_of(result):
    return result.get(timeout=PATIENCE_SECONDS)


def error_of(result):
    return result.get(timeout=PATIENCE_SECONDS, propagate=False)


def ask(question, **arguments):
    """Remote control goes out by pub/sub, and its answer comes back in a list."""
    send = lambda: app.control.broadcast(question, arguments, reply=True, limit=1, timeout=5)
    return until(question, send)[0][WORKER]


def results():
    result = add.delay(2, 3)
    assert value_of(result) == 5
    assert app.AsyncResult(result.id).state == "SUCCESS"
    result.forget()
    assert app.AsyncResult(result.id).state == "PENDING"
    assert value_of(late.apply_async(["routed"], queue="mail")) == "ROUTED"
    # Each of these priorities has a list of its own.
    ranked = [add.apply_async([priority, 1], priority=priority) for priority in (0, 3, 6, 9)]
    assert [value_of(result) for result in ranked] == [1, 4, 7, 10]


def retries_and_delays():
    assert value_of(flaky.delay(2)) == 2
    assert repr(error_of(flaky.delay(3))) == "ValueError('not yet')"
    start = time.time()
    assert value_of(now.apply_async(countdown=1)) >= start + 1


def workflows():
    assert value_of(chain(add.s(1, 2), add.s(3), add.s(4))()) == 10
    doubles = group(add.s(number, number) for number in range(20))()
    assert value_of(doubles) == list(range(0, 40, 2))
    doubles.save()
    assert GroupResult.restore(doubles.id, app=app).completed_count() == 20
    assert value_of(chord(add.s(number, 1) for number in range(20))(total.s())) == 210


def remote_control():
    assert ask("ping") == {"ok": "pong"}
    assert sorted(queue["name"] for queue in ask("active_queues")) == ["celery", "mail"]
    ask("revoke", task_id="unwanted")
    assert isinstance(error_of(add.apply_async([1, 1], task_id="unwanted")), TaskRevokedError)


def events():
    """As a monitor such as Flower receives them, through a subscription to a pattern."""
    seen = []

    def capture():
        with app.connection() as connection:
            app.events.Receiver(connection, handlers={"*": seen.append}).capture()

    threading.Thread(target=capture, daemon=True).start()
    ask("enable_events")
    until("a heartbeat", lambda: seen)
    task_id = add.delay(20, 22).id
    of_task = lambda: {event["type"]: event for event in seen if event.get("uuid") == task_id}
    until("the task's events", lambda: len(of_task()) == 3)
    assert sorted(of_task()) == ["task-received", "task-started", "task-succeeded"]
    assert of_task()["task-succeeded"]["result"] == "42"
    ask("disable_events")


def purging():
    for number in range(5):
        add.apply_async([number, number], queue="unserved", priority=2 * number)
    with app.connection() as connection:
        assert connection.default_channel.queue_purge("unserved") == 5
        assert connection.default_channel.queue_purge("unserved") == 0


for feature in (results, retries_and_delays, workflows, remote_control, events, purging):
    feature()
