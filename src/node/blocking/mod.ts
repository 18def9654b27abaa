/**
 * Lets clients wait for keys in any partition. `docs/internals/architecture.md` gives the design.
 */
export type { KeyWait } from "./key_wait.ts";
export { Waits, type WaitService } from "./waits.ts";
