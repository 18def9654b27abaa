/** A user's session at the command line, against real processes. */
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { Cluster } from "../../bench/cluster.ts";
import { weft } from "../cli/weft.ts";

Deno.test("keyspaces, keys, bench, verify and drain from the command line", async () => {
  await using cluster = await Cluster.start({ nodes: 4 });
  const run = async (line, expectedCode = 0, input = undefined) => {
    const result = await weft(line, cluster.servers[0], input);
    assert.equal(result.code, expectedCode, `weft ${line}: ${result.stderr}`);
    return result;
  };

  await run("keyspace create media --tier hybrid --data 2 --tolerate 1 --partitions 16");
  await run("keyspace create media --tier hybrid --data 99", 2);
  assert.match((await run("keyspace list")).stdout, /^media .*hybrid +2 +1 /m);

  const file = readFileSync(new URL("../../deno.lock", import.meta.url));
  await run("put file --keyspace media --ttl 1h", 0, file);
  assert.ok((await run("get file --keyspace media")).bytes.equals(file));
  assert.match((await run("ttl file --keyspace media")).stdout, /^3[56]\d\d[.\d]*s\n$/);
  await run("expire file never --keyspace media");
  assert.equal((await run("ttl file --keyspace media")).stdout, "never\n");
  await run("get file", 1);

  const bench = await run("bench --keyspace media --records 500 --workload a,d,f --json");
  for (const { misses, errors } of JSON.parse(bench.stdout).phases) {
    assert.deepEqual([misses, errors], [0, 0]);
  }
  for (const modes of ["--cache --ack fast", "--consistency eventual --udp --rate 5000"]) {
    await run(`bench --keyspace media --records 500 --no-load ${modes}`);
  }
  assert.match((await run("verify --keyspace media")).stdout, /no mismatch/);

  assert.match((await run(`drain ${cluster.servers[3]}`)).stdout, /holds no role/);
  assert.ok((await run("get file --keyspace media")).bytes.equals(file));
  await run(`rejoin ${cluster.servers[3]}`);

  await run("del file --keyspace media");
  await run("del file --keyspace media", 1);
  await run("keyspace drop media");
  await run("get file --keyspace media", 2);
});
