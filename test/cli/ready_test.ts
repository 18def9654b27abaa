import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { freePort } from "../../bench/cluster.ts";
import { serveHttp } from "../../src/observe/mod.ts";
import { Scratch } from "../disk/real_cluster.ts";
import { makeCertificates } from "../support/certificates.ts";
import { lacks } from "../support/peers.ts";
import { weft } from "./weft.ts";

Deno.test("ready can probe a server that requires a certificate", {
  ignore: lacks("openssl", "version"),
}, async () => {
  using scratch = new Scratch();
  const paths = makeCertificates(scratch.root, "own");
  const [ca, cert, key] = Object.values(paths).map((path) => readFileSync(path, "utf8"));
  const port = await freePort();
  const tls = { ca, cert, key, isMutual: true };
  const server = await serveHttp({ host: "127.0.0.1", port, source: { server: null }, tls });
  using _ = { [Symbol.dispose]: server.close };
  const line = `ready 127.0.0.1:${port} --tls-ca ${paths.ca} --tls-servername localhost`;
  const shown = await weft(`${line} --tls-cert ${paths.cert} --tls-key ${paths.key}`);
  assert.deepEqual([shown.code, shown.stdout], [0, "ready\n"], shown.stderr);
  const refused = await weft(line);
  assert.equal(refused.code, 3);
  assert.match(refused.stderr, /^weft: no HTTP answer from .*\n$/);
});
