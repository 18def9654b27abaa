/** Starts a real server on a dump. */
import assert from "node:assert/strict";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { until } from "../../bench/cluster.ts";
import { startRespServer } from "../../bench/generators.ts";
import { runTool, Wire } from "../support/peers.ts";

/** `OTHER_SERVERS=PROGRAM,...` tries other releases of Redis, or Valkey, too. */
export const SERVERS = ["redis-server", ...process.env.OTHER_SERVERS?.split(",") ?? []];

/** With this setting a server checks every listpack as it loads. */
export const STRICT = ["--sanitize-dump-payload", "yes"];

/** Has each server check and load the dump, and calls `use` with a connection to it. */
export async function withDumpLoaded(bytes, use: (wire: Wire) => Promise<void>, servers = SERVERS) {
  const folder = mkdtempSync(join(tmpdir(), "weft-dump-"));
  try {
    const file = join(folder, "dump.rdb");
    writeFileSync(file, bytes);
    for (const program of servers) {
      const { code, output } = await runTool(program.replace(/server$/, "check-rdb"), [file]);
      assert(code === 0 && output.includes("Checksum OK"), output);
      await using server = await startRespServer(program, ["--dir", folder, ...STRICT]);
      using wire = await Wire.open(server.port);
      await until(() => `${program} to load`, async () => await wire.call("PING") === "+PONG");
      await use(wire);
    }
  } finally {
    rmSync(folder, { recursive: true });
  }
}
