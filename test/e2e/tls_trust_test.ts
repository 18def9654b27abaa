/** Whom outgoing connections trust, what name they send, and whom servers let in. */
import assert from "node:assert/strict";
import { once } from "node:events";
import { copyFileSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { get } from "node:https";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { createServer } from "node:tls";
import { freePort, until, weftCommand } from "../../bench/cluster.ts";
import { connect } from "../../src/client/mod.ts";
import { finish, launch } from "../cli/weft.ts";
import { LIBRARY, RUNTIMES } from "../client/examples.ts";
import { makeCertificates } from "../support/certificates.ts";
import { lacks } from "../support/peers.ts";

const ignore = lacks("openssl", "version");
const NO_AUTHORITIES = { SSL_CERT_FILE: "", SSL_CERT_DIR: "", NODE_EXTRA_CA_CERTS: "" };

function setUp(stack) {
  const folder = mkdtempSync(join(tmpdir(), "weft-trust-"));
  stack.defer(() => rmSync(folder, { recursive: true }));
  const [system, own] = ["system", "own"].map((name) => makeCertificates(folder, name));
  return { folder, system, own };
}

function pems(paths) {
  return Object.fromEntries(
    Object.entries(paths).map(([part, path]) => [part, readFileSync(path)]),
  );
}

function start(stack, command, variables) {
  const child = launch(command, { env: { ...process.env, ...NO_AUTHORITIES, ...variables } });
  const ended = finish(child);
  stack.defer(() => (child.kill("SIGKILL"), ended));
  return ended;
}

/** Lists the SNI of each client that trusted it enough to send something, or "none". */
async function startWitness(stack, certificates) {
  const names = [];
  const server = createServer(pems(certificates), (socket) => {
    socket.on("error", () => {}).once("data", () => {
      names.push(socket.servername || "none");
      socket.destroy();
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  stack.defer(() => void server.close());
  return { port: server.address().port, takeNames: () => [...new Set(names.splice(0))] };
}

for (const runtime of RUNTIMES) {
  const options = { ignore: ignore || runtime.ignore };
  Deno.test(`the library on ${runtime.name} trusts the system and sends SNI`, options, async () => {
    await using stack = new AsyncDisposableStack();
    const { folder, system, own } = setUp(stack);
    const { port, takeNames } = await startWitness(stack, system);
    const path = join(folder, "dial.ts");
    writeFileSync(
      path,
      `import { connect } from ${JSON.stringify(LIBRARY)};
      import * as tls from "node:tls";
      await connect(JSON.parse(process.argv[2])).catch((error) => console.log(error.message));
      tls.connect(${port}, "127.0.0.1").on("error", () => console.error("unchanged")).end();`,
    );
    const command = await runtime.commandFor(path);
    mkdirSync(join(folder, "certs"));
    writeFileSync(
      join(folder, "certs", "broken.crt"),
      "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n",
    );
    copyFileSync(system.ca, join(folder, "certs", "company.crt"));
    const inFile = { SSL_CERT_FILE: system.ca };
    const cases = [
      ["localhost", true, inFile, ["localhost"]],
      ["127.0.0.1", true, { SSL_CERT_DIR: `${folder}/missing:${folder}/certs` }, ["none"]],
      ["127.0.0.1", { servername: "localhost" }, { NODE_EXTRA_CA_CERTS: system.ca }, ["localhost"]],
      ["127.0.0.1", { servername: "127.0.0.1" }, inFile, ["none"]],
      ["127.0.0.1", { servername: "127.0.0.2" }, inFile, []],
      ["localhost", true, {}, []],
      ["localhost", { ca: readFileSync(own.ca, "utf8") }, inFile, []],
    ];
    for (const [host, tls, variables, expected] of cases) {
      const options = JSON.stringify({ servers: [`${host}:${port}`], tls });
      const { stdout, stderr } = await start(stack, [...command, options], variables);
      assert.deepEqual(takeNames(), expected, `${options}: ${stdout}${stderr}`);
      if (expected.length === 0) assert.match(stdout, /cert/i);
      if (variables === inFile) assert.equal(stderr, "unchanged\n", "the program's own trust");
    }
  });
}

Deno.test("commands, links and etcd calls trust the system and send SNI", { ignore }, async () => {
  await using stack = new AsyncDisposableStack();
  const { system, own } = setUp(stack);
  const lines = [
    (to) => `status --tls --server ${to}`,
    (to) => `bench --tls --protocol resp --server ${to}`,
    (to, port) => `serve --port ${port} --join ${to} --tls-cert ${own.cert} --tls-key ${own.key}`,
    (to, port) => `coordinator --port ${port} --etcd https://${to}`,
  ];
  for (const lineFor of lines) {
    await using running = new AsyncDisposableStack();
    const { port, takeNames } = await startWitness(running, system);
    const line = lineFor(`localhost:${port}`, await freePort());
    start(running, [...weftCommand(), ...line.split(" ")], { SSL_CERT_FILE: system.ca });
    assert.equal(await until(() => `a call from weft ${line}`, () => takeNames()[0]), "localhost");
  }
});

Deno.test(
  "no port takes a client's certificate from the system's authorities",
  { ignore },
  async () => {
    await using stack = new AsyncDisposableStack();
    const { system, own } = setUp(stack);
    const [port, httpPort] = [await freePort(), await freePort()];
    const line = `serve --port ${port} --http-port ${httpPort} --tls-client-certs ` +
      `--tls-cert ${own.cert} --tls-key ${own.key} --tls-ca ${own.ca}`;
    start(stack, [...weftCommand(), ...line.split(" ")], {
      SSL_CERT_FILE: system.ca,
      NODE_EXTRA_CA_CERTS: system.ca,
    });
    const servedOn = async (identity) => {
      const tls = pems({ ...identity, ca: own.ca });
      const main = await connect({ servers: [`127.0.0.1:${port}`], tls })
        .then((db) => db.close().then(() => true), () => false);
      const http = await new Promise((resolve) =>
        get(
          { host: "127.0.0.1", port: httpPort, path: "/livez", agent: false, ...tls },
          (response) => resolve(response.resume().statusCode === 200),
        ).on("error", () => resolve(false))
      );
      return [main, http];
    };
    await until(() => "the node", async () => (await servedOn(own)).every(Boolean));
    assert.deepEqual([await servedOn(system), await servedOn({})], [[false, false], [
      false,
      false,
    ]]);
  },
);
