"""Keeps a backlog of numbered tasks until its input ends, and a while longer. Checks every result."""

import collections
import select
import sys

from celery_app import numbered
from waiting import PATIENCE_SECONDS

BACKLOG = 40
pending = collections.deque()
sent = 0


def collect_oldest():
    number, result = pending.popleft()
    assert result.get(timeout=PATIENCE_SECONDS) == number


def send(count):
    global sent
    for _ in range(count):
        pending.append((sent, numbered.delay(sent)))
        sent += 1
        if len(pending) > BACKLOG:
            collect_oldest()


send(2 * BACKLOG)
print("under way")
while not select.select([sys.stdin], [], [], 0)[0]:
    send(1)
send(2 * BACKLOG)
while pending:
    collect_oldest()
print("sent", sent)
