/**
 * The meaning of operations on one partition's store: synchronous, and free of I/O. The caller opens
 * and closes the update, and sees to identities, leases and memory.
 */
export type { ExecutionContext } from "./context.ts";
export { execute } from "./execute.ts";
export { parseUnsigned } from "./integers.ts";
export { matchesGlob } from "./glob.ts";
export {
  forEachWrittenKey,
  isKeyless,
  mayGrow,
  mayWrite,
  needsChunks,
  needsSurvey,
} from "./traits.ts";
export { peek } from "./keys.ts";
