import assert from "node:assert/strict";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { get } from "node:https";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { freePort } from "../../bench/cluster.ts";
import { serveHttp } from "../../src/observe/mod.ts";
import { makeCertificates } from "../support/certificates.ts";
import { lacks } from "../support/peers.ts";

const ignore = lacks("openssl", "version");

Deno.test("the port speaks TLS, and can require a certificate", { ignore }, async () => {
  const folder = mkdtempSync(join(tmpdir(), "weft-https-"));
  const [own, foreign] = ["own", "foreign"].map((name) => {
    const paths = Object.entries(makeCertificates(folder, name));
    return Object.fromEntries(paths.map(([part, path]) => [part, readFileSync(path, "utf8")]));
  });
  rmSync(folder, { recursive: true });
  for (const isMutual of [false, true]) {
    const at = { host: "127.0.0.1", port: await freePort() };
    const server = await serveHttp({ ...at, source: {}, tls: { ...own, isMutual } });
    const isServed = (identity) =>
      new Promise((resolve) =>
        get(
          { ...at, ...identity, ca: own.ca, path: "/livez", agent: false },
          (response) => resolve(response.resume().statusCode === 200),
        ).on("error", () => resolve(false))
      );
    try {
      const outcomes = [await isServed({}), await isServed(foreign), await isServed(own)];
      assert.deepEqual(outcomes, [!isMutual, !isMutual, true]);
    } finally {
      server.close();
    }
  }
});
