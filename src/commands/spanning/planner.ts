/** Chooses the plan for a command whose keys lie in several partitions. */
import type { Request } from "../../../protocol/operation.ts";
import { CommandError } from "../rows/errors.ts";
import { isErrorReply } from "../rows/key_split.ts";
import { COMMANDS } from "../table.ts";
import { gather } from "./gather.ts";
import { answered, type Plan, type PlanSetting, refused, replyOf } from "./plan.ts";
import { keyByKey, moveElement, moveMember } from "./pops.ts";
import { ScratchStore } from "./scratch.ts";

/** The request's handler must have a way `across`. */
export function* planOf(request: Request, setting: PlanSetting): Plan {
  const handler = COMMANDS.handlerOf(request);
  const { across } = handler;
  const scratch = new ScratchStore(setting);
  try {
    if (across !== "byKey" && across !== "movesElement" && across !== "movesMember") {
      return yield* gather(handler, request, scratch, setting);
    }
    // On no keys at all, the command itself checks its arguments and says what "nothing" is.
    const none = replyOf(yield* scratch.run(request));
    if (across === "byKey") {
      return yield* keyByKey(COMMANDS.find(request.words!, 0)!, request, none, setting);
    }
    if (isErrorReply(none)) return answered(none);
    return yield* (across === "movesElement" ? moveElement : moveMember)(request, none);
  } catch (error) {
    if (!(error instanceof CommandError)) throw error;
    return refused(request, error.message);
  } finally {
    scratch.release();
  }
}
