/** Scenarios on small nodes. The simulator checks at every flush that none passes its limit. */
import assert from "node:assert/strict";
import { Kind, Request, Status } from "../../../protocol/operation.ts";
import { bytesOf, type Fill, type Target } from "../cluster.ts";
import { scenario, type Setting, type Stage } from "./stage.ts";

export const KiB = 1024;
export const MiB = 1024 * KiB;
export const LIMIT_BYTES = 4 * MiB;

export function limited(name: string, setting: Setting, play: (stage: Stage) => void): void {
  scenario(name, { spares: 0, maxMemoryBytes: LIMIT_BYTES, ...setting }, (stage) => {
    play(stage);
    stage.waitHealthy();
    stage.checkRedundancy();
  });
}

export function replicasOf(stage: Stage, address: string) {
  const { id, groups } = stage.keyspace("test");
  return groups.flatMap((_, index) => stage.node(address).held(id, index)?.replicas ?? [])
    .filter((replica) => replica !== null);
}

/** The keys and values that the primaries of `test` hold. */
export function payloadOf(stage: Stage): number[] {
  return stage.live.flatMap(({ address }) => replicasOf(stage, address))
    .filter(({ store }) => store.leadership !== null).map(({ store }) => store.payloadBytes);
}

export function sum(numbers: number[]): number {
  return numbers.reduce((a, b) => a + b, 0);
}

export function evictedKeys(stage: Stage): number {
  return sum(stage.live.map(({ machine }) => machine.stats().evictedKeys));
}

/** Writes `key0`, `key1` and so on until the keyspace refuses or evicts. Returns those it took. */
export function fillUp(stage: Stage, sizeOf = (_: number) => 4000, target?: Target): string[] {
  const noise = stage.noise(64 * KiB);
  const evicted = evictedKeys(stage);
  const keys: string[] = [];
  for (let next = 0, refused = 0; refused < 50 && evictedKeys(stage) < evicted + 100;) {
    const puts = Array.from({ length: 50 }, () => {
      const value = noise.subarray(next % 999, next % 999 + sizeOf(next));
      return { key: `key${next}`, put: stage.startPut(`key${next++}`, value, target) };
    });
    for (const { key, put } of puts) {
      const { status } = stage.finish(put);
      assert.ok(status === Status.Ok || status === Status.OutOfMemory, `status ${status}`);
      if (status === Status.Ok) keys.push(key);
      else refused++;
    }
  }
  stage.run(300);
  return keys;
}

export function statusOf(stage: Stage, kind: number, key: string, fill: Fill): number {
  return stage.finish(stage.start(kind, key, fill)).status;
}

export function putStatus(stage: Stage, key: string, value: Uint8Array): number {
  return stage.finish(stage.startPut(key, value)).status;
}

/** Starts a transaction that writes `{tag}0`, `{tag}1` and so on. */
export function startMset(stage: Stage, tag: string, values: Uint8Array[], target?: Target) {
  return stage.start(Kind.Transaction, `{${tag}}0`, (request) => {
    request.steps = values.map((value, at) =>
      new Request().reset(Kind.Put).setKey(bytesOf(`{${tag}}${at}`)).setValue(value)
    );
  }, target);
}
