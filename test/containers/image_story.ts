/** The image by itself. */
import assert from "node:assert/strict";
import { readFileSync, renameSync } from "node:fs";
import process from "node:process";
import { until } from "../../bench/cluster.ts";
import { runTool } from "../support/peers.ts";
import { story } from "../support/story.ts";
import { childrenOf, Engine } from "./engine.ts";
import { serviceLinks } from "./recipes.ts";

const MiB = 2 ** 20;
const OPEN = ["--host", "0.0.0.0", "--insecure"];

Deno.test("the image", async (t) => {
  await using engine = new Engine();
  const step = story(t, () => engine.log);
  const serve = (name, flags, more = {}, options = {}) =>
    engine.run({ name, args: ["serve", ...OPEN, "--advertise", name, ...flags], ...more }, options);

  await step("runs with its own files alone, and needs the library that it installs", async () => {
    assert.equal(await engine.run({ name: "help" }).exited, 0);
    const library = (await runTool("find", [engine.root, "-name", "libatomic*"])).output.trim();
    renameSync(library, `${library}.away`);
    assert.equal(await engine.run({ name: "broken" }).exited, 127);
    renameSync(`${library}.away`, library);
  });

  await step("cannot write outside its volume, and exits 2 for that", async () => {
    const node = serve("lost", ["--data-dir", engine.image.folder.path]);
    assert.equal(await node.exited, 2);
    assert.match(node.log, /EROFS/);
  });

  await step("follows a limit of cgroup v1, and ignores the variables of Services", async () => {
    const ports = [{ name: "main", port: 7000 }];
    const variables = {
      ...Object.assign(...["weft", "weft-resp", "weft-http"].map((to) => serviceLinks(to, ports))),
      WEFT_MAX_MEMROY: "1GiB",
    };
    const node = serve("small", [], { memoryBytes: 600 * MiB, variables }, { cgroupVersion: 1 });
    await node.logs(/has joined/);
    const [{ pid, address, maxMemoryBytes }] = JSON.parse(await node.weft("status --json")).nodes;
    assert.deepEqual([pid, address, maxMemoryBytes], [1, "small:1600", 300 * MiB]);
    assert.match(readFileSync(`/proc/${node.pid}/status`, "utf8"), /^Uid:\t[1-9]/m);
    assert.deepEqual(node.log.match(/\w+(?= is not a setting)/g), ["WEFT_MAX_MEMROY"]);
    assert.equal((await node.exec("weft", "ready", "127.0.0.1:9100")).code, 3);
    assert.equal(await node.stop("SIGINT"), 0);
  });

  await step("with --cores replaces a node that dies, and leaves no zombie", async () => {
    const flags = ["--cores", "2", "--http-port", "9100", "--data-dir", engine.image.folder.path];
    const server = serve("wide", flags, { volume: engine.image.folder.path });
    const isReady = async () => (await server.exec("weft", "ready", "127.0.0.1:9100")).code === 0;
    await server.logs(/has joined/);
    await until("readiness", isReady);
    const before = childrenOf(server.pid);
    const commandOf = (pid) => readFileSync(`/proc/${pid}/cmdline`, "utf8");
    process.kill(before.find((pid) => commandOf(pid).includes("--port\x001601")), "SIGKILL");
    await server.logs(/has restarted/);
    assert.ok(await isReady());
    assert.equal(childrenOf(server.pid).length, before.length);
    assert.equal(await server.stop(), 0);
  });

  await step("copes with a resolver that is slow or dead", async () => {
    engine.run({ name: "boss", args: ["coordinator", ...OPEN, "--advertise", "boss"] });
    const join = ["--join", "boss:1599", "--http-port", "9100"];
    const slow = serve("slow", join, {}, { lookupSeconds: 3 });
    const dead = serve("dead", join, {}, { lookupSeconds: 30 });
    const starting = serve("starting", ["--host", "starting"], {}, { lookupSeconds: 3 });

    // It is looking its own name up, and has yet to handle signals as a server does.
    const hasAsked = () => /:0035 /.test(readFileSync(`/proc/${starting.pid}/net/udp`, "utf8"));
    await until("its lookup", () => starting.pid !== undefined && hasAsked());
    const stopping = starting.stop();
    await dead.logs(/is listening/);
    const { code, output } = await dead.exec("weft", "ready", "127.0.0.1:9100");
    assert.deepEqual([code, output], [1, "weft: not ready: this node has not joined a cluster\n"]);
    const sinceMs = performance.now();
    assert.equal(await dead.stop(), 0);
    assert.ok(performance.now() - sinceMs < 15_000, "its exit waited for the lookup");
    assert.equal(await stopping, 128 + 15);
    await until("the node to join", async () => {
      return (await fetch(`http://${slow.ip}:9100/readyz/node`).then((got) => got.text())) ===
        "ready\n";
    }, 30_000);
  });
});
