/**
 * Ends the transactions that their nodes have left. A primary that has held an intent for too long asks the
 * home, which refuses the transaction unless it has committed. A home forgets a decision once no participant
 * has the intent any more.
 */
import { Status } from "../../../protocol/operation.ts";
import { type PartitionName, Phase } from "../../../protocol/phase.ts";
import type { Operation } from "../../commands/mod.ts";
import type { Context } from "../../link/context.ts";
import { publicIdOf } from "../../placement/layouts.ts";
import { type ClusterMap, findNode } from "../../placement/map.ts";
import { slotOf } from "../../placement/slots.ts";
import type { Unsettled } from "../../replication/primary/participant.ts";
import type { Primary } from "../../replication/primary/primary.ts";
import type { Rounds, Tasks } from "./tasks.ts";

/** A node that is up ends its own transactions, unless it cannot learn their outcome. */
const PATIENCE_MS = 5000;
/** For one that is not up, and between tries. */
const RETRY_MS = 100;

export function settleOverdue(
  primaries: readonly Primary[],
  map: ClusterMap,
  tasks: Tasks,
  context: Context,
): void {
  for (const { participant, keyspace } of primaries) {
    for (const left of participant?.unsettled() ?? []) {
      // A keyspace that this node has yet to hear of must not be taken for one that was dropped.
      const { home, participants } = left.header;
      if ([home, ...participants].some((name) => name.keyspace >= map.nextId)) continue;
      const isUp = findNode(map, left.header.node)?.state === "up";
      if (context.nowMs - left.activeAtMs < (isUp ? PATIENCE_MS : RETRY_MS)) continue;
      left.activeAtMs = Infinity;
      tasks.start(function* () {
        yield* left.prepare === null
          ? forget(left, tasks)
          : resolve(left, publicIdOf(keyspace), tasks);
        left.activeAtMs = context.nowMs - (isUp ? PATIENCE_MS - RETRY_MS : 0);
      }());
    }
  }
}

function* resolve({ header, prepare }: Unsettled, keyspace: number, tasks: Tasks): Rounds {
  const { key, keyStart, keyEnd, steps } = prepare!.request;
  const here: PartitionName = { keyspace, slot: slotOf(key, keyStart, keyEnd) };
  const question = tasks.newPhase(Phase.Resolve, header.home, header);
  yield [question];
  if (isNo(question)) yield [tasks.newPhase(Phase.Release, here, header)];
  else if (question.result.status === Status.Ok) {
    yield [tasks.newFinish({ ...here, key: key.subarray(keyStart, keyEnd) }, header, steps!)];
  }
}

function* forget({ header }: Unsettled, tasks: Tasks): Rounds {
  const plain = { ...header, participants: [] };
  const questions = header.participants.map((name) => tasks.newPhase(Phase.Ask, name, plain));
  yield questions;
  if (questions.every(isNo)) yield [tasks.newPhase(Phase.Forget, header.home, plain)];
}

/** A keyspace that was dropped has neither intents nor decisions. */
function isNo({ result: { status } }: Operation): boolean {
  return status === Status.NotFound || status === Status.NoKeyspace;
}
