/** The library and the client commands against a node with secrets and TLS. */
import assert from "node:assert/strict";
import { copyFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { freePort, Server, until, weftCommand } from "../../bench/cluster.ts";
import { connect } from "../../src/client/mod.ts";
import { finish, spawnWeft } from "../cli/weft.ts";
import { runExamples, RUNTIMES, SECURE_EXAMPLES } from "../client/examples.ts";
import { makeCertificates } from "../support/certificates.ts";
import { lacks } from "../support/peers.ts";

const [ADMIN, READER] = ["admin-91c07be4d2a8", "reader-4e6b20f7a1c3"];

Deno.test("clients with secrets and TLS", { ignore: lacks("openssl", "version") }, async (test) => {
  const folder = mkdtempSync(join(tmpdir(), "weft-client-"));
  using _cleanUp = { [Symbol.dispose]: () => rmSync(folder, { recursive: true }) };
  const [ours, theirs] = ["ours", "theirs"].map((name) => makeCertificates(folder, name));
  copyFileSync(ours.ca, join(folder, "ca.pem"));
  writeFileSync(join(folder, "secret.txt"), `${ADMIN}\n`);
  writeFileSync(join(folder, "credentials"), `[reader]\nsecret = "${READER}"\nread = ["*"]`);
  const [port, respPort] = [await freePort(), await freePort()];
  const serve = `serve --port ${port} --resp-port ${respPort} --tls-cert ${ours.cert} ` +
    `--tls-key ${ours.key} --admin-secret-file ${folder}/secret.txt ` +
    `--credentials-file ${folder}/credentials`;
  await using node = new Server(port, [...weftCommand(), ...serve.split(" ")]).start();
  const servers = [node.address];
  const tls = { ca: readFileSync(ours.ca) };
  const open = () => connect({ servers, tls, secret: ADMIN }).catch(() => null);
  await using db = await until(() => `the node\n${node.log}`, open);

  for (const runtime of RUNTIMES) {
    await test.step({
      name: `the example of docs/reference/client.md runs on ${runtime.name}`,
      ignore: runtime.ignore,
      fn: () => runExamples(SECURE_EXAMPLES, runtime, node.address, folder),
    });
  }

  await test.step("connect says what is wrong", async () => {
    const cases = [
      [{ tls }, "denied", /secret/],
      [{ tls, secret: "not the secret" }, "denied", /the secret is wrong/],
      [{ tls: { ca: readFileSync(theirs.ca) }, secret: ADMIN }, "unreachable", /certificate/i],
      [{ tls: { ...tls, servername: "other.test" }, secret: ADMIN }, "unreachable", /other\.test/],
      [{}, "unreachable", /TLS/],
    ];
    for (const [options, code, message] of cases) {
      await assert.rejects(connect({ servers, ...options }), { code, message });
    }
  });

  await test.step("a secret that may only read keeps its reads and its cache", async () => {
    await using reader = await connect({ servers, tls, secret: READER });
    for (const value of ["1", "2"]) {
      await db.put("k", value);
      const [write, read] = [reader.put("k", "3"), reader.getText("k", { cache: true })];
      await assert.rejects(write, { code: "denied", outcome: "not-applied" });
      assert.equal(await read, value);
    }
  });

  await test.step("commands take flags or variables, and exit 3 when denied", async () => {
    const run = async (line, expectedCode, variables = {}) => {
      const env = { ...process.env, WEFT_TLS_CA: ours.ca, ...variables };
      const args = line.split(" ");
      const server = line.includes("--server") ? [] : ["--server", node.address];
      const { code, stdout, stderr } = await finish(spawnWeft([...args, ...server], { env }));
      assert.equal(code, expectedCode, `weft ${line}: ${stderr}`);
      return stdout + stderr;
    };
    const asReader = { WEFT_SECRET: READER };
    const asAdmin = `--secret-file ${folder}/secret.txt`;
    assert.match(await run("get k", 3), /denied.*WEFT_SECRET or with --secret-file/);
    assert.match(await run("keyspace drop default", 3, asReader), /denied/);
    assert.match(await run("get k", 0, asReader), /^2/);
    await run(`get k --tls-cert ${ours.cert} --tls-key ${theirs.key}`, 2);
    await run(`status ${asAdmin} --tls-ca ${ours.ca}`, 0, { WEFT_TLS_CA: "" });
    await run(`export ${folder}/keys.jsonl`, 0, asReader);
    await run(`import ${folder}/keys.jsonl ${asAdmin}`, 0, asReader);
    await run(`bench --records 100 ${asAdmin}`, 0);
    await run(`bench --records 100 --protocol resp --server 127.0.0.1:${respPort} ${asAdmin}`, 0);
  });
});
