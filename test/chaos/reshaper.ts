/** Reshapes one keyspace after another while the faults go on, and turns some of them back. */
import assert from "node:assert/strict";
import { setTimeout as delay } from "node:timers/promises";
import { type KeyspaceShape, PERSIST_MODES, TIERS } from "../../protocol/admin.ts";
import { WeftError } from "../../src/client/mod.ts";
import type { Random } from "../sim/random.ts";
import type { Rig } from "./rig.ts";

const TURN_CHANCE = 0.1;

/** Returns how many it has started or turned. The last may still be under way. */
export async function keepReshaping(
  rig: Rig,
  random: Random,
  goesOn: () => boolean,
  say: (line: string) => void,
): Promise<number> {
  let count = 0;
  for (; goesOn(); await delay(random.scaled(200, 4000))) {
    const keyspaces = (await rig.status())?.keyspaces ?? [];
    const busy = keyspaces.find(({ reshape }) => reshape !== undefined);
    const mayTurn = busy?.reshape?.turnedBack === false && random.chance(TURN_CHANCE);
    if (keyspaces.length === 0 || (busy !== undefined && !mayTurn)) continue;
    const { name } = busy ?? random.pick(keyspaces);
    const { tier, data, partitions, persist, backups } = busy ?? drawShape(random);
    const shape = { tier, data, partitions, persist, backups };
    try {
      await rig.admin.send("reshape-keyspace", { name, shape, settings: {} }, { timeoutMs: 5000 });
      say(`${busy ? "turn back" : "reshape"} ${name} to ${Object.values(shape).join(" ")}`);
      count++;
    } catch (error) {
      // Nodes or the coordinator are away, or an earlier request has taken effect after all.
      assert(error instanceof WeftError, error);
    }
  }
  return count;
}

function drawShape(random: Random): KeyspaceShape {
  const tier = random.pick([...TIERS]);
  const isCoded = tier !== "replicate";
  return {
    tier,
    data: isCoded ? random.integer(2, 4) : 1,
    partitions: random.integer(8, 64),
    persist: random.pick([...PERSIST_MODES]),
    backups: !isCoded && random.chance(0.3) ? "disk" : "memory",
  };
}
