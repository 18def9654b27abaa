/** No node ever holds more than its limit. */
import assert from "node:assert/strict";
import { FULL_SHARE } from "../../protocol/memory.ts";
import type { Node } from "../../src/node/mod.ts";
import type { World } from "./world.ts";

/** A node of the first release does not say what it holds, and passes. */
export function checkMemory({ memoryBytes = 0, options: { identity } }: Node, world: World): void {
  const { address, maxMemoryBytes } = identity;
  if (memoryBytes < FULL_SHARE * maxMemoryBytes) return;
  world.coverage["node full"] = 1;
  if (memoryBytes <= maxMemoryBytes) return;
  assert.fail(`${address} holds ${memoryBytes} bytes, over its limit of ${maxMemoryBytes}`);
}
