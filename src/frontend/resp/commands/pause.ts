/** CLIENT PAUSE holds back the commands of this server's Redis connections. Other servers and ports go on. */
import { OK, type RespReply } from "../../../../protocol/resp_reply.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import { CommandError, readInteger, SYNTAX } from "../../../commands/mod.ts";
import { Access } from "../../access.ts";
import type { FrontendContext } from "../../session.ts";
import type { RespClient } from "../client/client.ts";
import { sharedStateOf } from "../client/shared_state.ts";
import { local, type LocalCommand, type RespCommand } from "./command.ts";
import { askEveryNode, nodeQuery, serverWide } from "./every_node.ts";
import { requireAdmin } from "./inspection.ts";
import type { Task } from "./job.ts";

/** A timer cannot be cancelled, so each is short. */
const TIMER_MS_MAX = 1000;
/** Unlike in Redis, an operator can always log in and end a pause. */
const NEVER_HELD = ["auth", "hello", "client|unpause"];

/** While the node is paused. Every EXEC counts as a write. */
export function isHeldByPause({ context }: RespClient, { name, access }: RespCommand): boolean {
  const holdsReads = sharedStateOf(context).pause?.holdsReads === true;
  return holdsReads ? !NEVER_HELD.includes(name) : access === Access.Write || name === "exec";
}

function* pause(client: RespClient, words: Words): Task<RespReply> {
  requireAdmin(client);
  if (words.count > 4) throw new CommandError(SYNTAX);
  const holdsReads = words.count === 3 || words.isAnyCase(3, "all");
  if (!holdsReads && !words.isAnyCase(3, "write")) {
    throw new CommandError("ERR CLIENT PAUSE mode must be WRITE or ALL");
  }
  const durationMs = Number(readInteger(words, 2, "ERR timeout is not an integer or out of range"));
  if (durationMs < 0) throw new CommandError("ERR timeout is negative");
  yield* askEveryNode(client, PAUSE, { durationMs, holdsReads });
  return OK;
}

function pauseNode(
  context: FrontendContext,
  { durationMs, holdsReads }: { durationMs: number; holdsReads: boolean },
): void {
  const shared = sharedStateOf(context);
  const isNew = shared.pause === null;
  const pause = shared.pause ??= { untilMs: 0, holdsReads };
  pause.untilMs = Math.max(pause.untilMs, context.service.nowMs + durationMs);
  pause.holdsReads ||= holdsReads;
  const check = () => {
    if (shared.pause !== pause) return;
    context.service.readClocks();
    const leftMs = pause.untilMs - context.service.nowMs;
    if (leftMs > 0) context.after(Math.min(Math.ceil(leftMs), TIMER_MS_MAX), check);
    else resume(context);
  };
  for (const { client } of shared.sessions) client.isPaused = true;
  if (isNew) check();
}

function resume(context: FrontendContext): void {
  const shared = sharedStateOf(context);
  shared.pause = null;
  for (const { client } of shared.sessions) {
    client.isPaused = false;
    client.wake();
  }
}

const PAUSE = nodeQuery("pause", pauseNode);
const UNPAUSE = nodeQuery("unpause", (context, _: null) => resume(context));
export const PAUSE_QUERIES = [PAUSE, UNPAUSE];

export const PAUSE_COMMANDS: LocalCommand[] = [
  local("pause", -3, serverWide(pause)),
  local(
    "unpause",
    2,
    serverWide(function* (client) {
      requireAdmin(client);
      yield* askEveryNode(client, UNPAUSE, null);
      return OK;
    }),
  ),
];
