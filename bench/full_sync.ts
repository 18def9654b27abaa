/**
 * The yardstick for repairs: a Valkey replica's full sync of a million random values of 1 KiB over
 * loopback, from REPLICAOF until the replica has loaded them all. Valkey keeps its defaults, except
 * that it does not wait five seconds for further replicas before it begins.
 *
 * The bytes counted are the keys and values. Valkey's `used_memory` would count a quarter more,
 * which its allocator adds to values of this size and which is never moved.
 */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { type Server, until } from "./cluster.ts";
import { type BenchOptions, median } from "./figure.ts";
import { redisCli } from "./generators.ts";
import { startValkey, valkeyName } from "./valkey.ts";

export const SYNC_KEY_BYTES = 24;
export const SYNC_VALUE_BYTES = 1024;
const BATCH_KEYS = 1000;

export function syncRecords({ quick }: BenchOptions): number {
  return quick ? 10_000 : 1_000_000;
}

/** The median of three syncs, each to a new replica. `flags` go to both servers. */
export async function fullSyncBytesPerSecond(
  options: BenchOptions,
  flags: string[] = [],
): Promise<number> {
  valkeyName();
  const records = syncRecords(options);
  await using stack = new AsyncDisposableStack();
  const folder = mkdtempSync(join(tmpdir(), "weft-sync-"));
  stack.defer(() => rmSync(folder, { recursive: true }));
  const start = () => startValkey("--dir", folder, "--repl-diskless-sync-delay", "0", ...flags);
  const primary = stack.use(await start());
  await fill(primary, records);

  const seconds: number[] = [];
  while (seconds.length < (options.quick ? 1 : 3)) {
    rmSync(join(folder, "dump.rdb"), { force: true });
    await using replica = await start();
    const startMs = performance.now();
    await redisCli(replica.port, `replicaof 127.0.0.1 ${primary.port}`);
    // Asking the replica would take a share of the processors from what is being measured.
    await until(
      () => `a full sync: ${replica.log}`,
      () => replica.log.includes("sync: Finished with success"),
    );
    seconds.push((performance.now() - startMs) / 1000);
    assert.equal(Number(await redisCli(replica.port, "dbsize")), records);
  }
  return records * (SYNC_KEY_BYTES + SYNC_VALUE_BYTES) / median(seconds);
}

async function fill({ port }: Server, records: number): Promise<void> {
  const loader = spawn("redis-cli", ["-p", `${port}`, "--pipe"], {
    stdio: ["pipe", "ignore", "inherit"],
  });
  const [[code]] = await Promise.all([
    once(loader, "close"),
    pipeline(sets(records), loader.stdin),
  ]);
  assert.equal(code, 0);
}

function* sets(records: number): Generator<Buffer> {
  const lineEnd = Buffer.from("\r\n");
  for (let first = 0; first < records; first += BATCH_KEYS) {
    const noise = randomBytes(BATCH_KEYS * SYNC_VALUE_BYTES);
    const parts: Buffer[] = [];
    for (let at = 0; at < BATCH_KEYS; at++) {
      const key = `${first + at}`.padStart(SYNC_KEY_BYTES, "0");
      parts.push(
        Buffer.from(`*3\r\n$3\r\nSET\r\n$${key.length}\r\n${key}\r\n$${SYNC_VALUE_BYTES}\r\n`),
        noise.subarray(at * SYNC_VALUE_BYTES, (at + 1) * SYNC_VALUE_BYTES),
        lineEnd,
      );
    }
    yield Buffer.concat(parts);
  }
}
