import assert from "node:assert/strict";
import { Cluster, freePort, Server, until, weftCommand } from "../../bench/cluster.ts";
import { makeCertificates } from "../support/certificates.ts";
import { SKIP_ETCD, startEtcd } from "../support/etcd.ts";

Deno.test("a coordinator reaches etcd over mutual TLS", { ignore: SKIP_ETCD }, async () => {
  await using stack = new AsyncDisposableStack();
  const folder = stack.adopt(
    Deno.makeTempDirSync(),
    (path) => Deno.remove(path, { recursive: true }),
  );
  const [tls, stranger] = ["ours", "stranger"].map((name) => makeCertificates(folder, name));
  const etcd = stack.adopt(await startEtcd({ tls }), (etcd) => etcd.close());
  const flags = (
    ca,
  ) => ["--etcd", etcd.secureUrl, "--etcd-ca", ca, "--etcd-cert", tls.cert, "--etcd-key", tls.key];

  const port = await freePort();
  const command = [...weftCommand(), "coordinator", "--port", `${port}`, ...flags(stranger.ca)];
  const misled = stack.use(new Server(port, command).start());
  await until(() => `a complaint: ${misled.log}`, () => /certificate|issuer/i.test(misled.log));
  await misled.stop();
  assert.deepEqual(await etcd.keys(), []);

  const cluster = stack.use(await Cluster.start({ nodes: 1, coordinatorArgs: flags(tls.ca) }));
  assert.equal((await cluster.status()).nodes.length, 1);
  assert.ok((await etcd.keys()).includes("weft/map"));

  await etcd.requireLogins();
  await until(() => cluster.log, () => /--etcd-cert that has no common name/.test(cluster.log));
});
