/**
 * The command table, and what each operation does to one partition's store: synchronous, and free of
 * I/O. `rows/` says what a row is, and `families/` holds the rows. The caller sees to identities,
 * leases and memory.
 */
import { SCRIPT_COMMANDS } from "./scripts/eval.ts";
import { COMMANDS } from "./table.ts";

// Scripts call the table's other rows, so the table cannot list them.
for (const row of SCRIPT_COMMANDS) COMMANDS.add(row);

export type { CacheHolder, Invalidator } from "./cache_holder.ts";
export {
  execute,
  handlerOf,
  hasCall,
  hasScript,
  lackingLevel,
  needsChunks,
  type Runnable,
} from "./execute.ts";
export { mayRunUnrehearsed } from "./collection_cost.ts";
export { measure } from "./measure.ts";
export { Operation, type OperationBatch, type OperationOwner } from "./operation.ts";
export { checkPhase } from "./phases.ts";
export { clamp, readInteger } from "./rows/arguments.ts";
export type { WaitPlan } from "./rows/blocking.ts";
export { call } from "./rows/call.ts";
export {
  Access,
  Command,
  type CommandSpec,
  fitsArity,
  hasOneKey,
  type KeyPositions,
  keysEnd,
  keysOf,
  namesOneKey,
  NO_KEYS,
  ONLY_KEYS,
  routingKeyOf,
} from "./rows/command.ts";
export {
  CommandError,
  CROSS_SLOT,
  replyTooLarge,
  SCRIPT_REMEDIES,
  SYNTAX,
  unknownSubcommand,
  USE_A_TAG,
  WRONG_TYPE,
  wrongArity,
} from "./rows/errors.ts";
export {
  Execution,
  type KeyedWrite,
  replyBytesMaxOf,
  type Updater,
  type WaitingLines,
} from "./rows/execution.ts";
export type { Handler } from "./rows/handler.ts";
export { isErrorReply, isNullReply, joinStreams, wordsOf } from "./rows/key_split.ts";
export { checkChannelLength, readPublications } from "./rows/messages.ts";
export { addRunTime, hitsOf, missesOf, runMsOf } from "./rows/figures.ts";
export { COLLECTION_BYTES_MAX } from "./rows/open_collections.ts";
export { replyValue } from "./rows/replies.ts";
export { helpLines } from "./rows/subcommands.ts";
export { addScript, loadScript, readOnlyFormOf } from "./scripts/eval.ts";
export type { Plan, PlanSetting } from "./spanning/plan.ts";
export { planOf } from "./spanning/planner.ts";
export { COMMANDS } from "./table.ts";
export { matchesGlob } from "./text/glob.ts";
export { parseUnsigned } from "./text/integers.ts";
export { demandOf, withAfterId } from "./types/blocking/demand.ts";
export { type Supply, supplyOf } from "./types/blocking/supply.ts";
