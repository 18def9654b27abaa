/** Sends the same commands to Weft and to a real redis-server, and compares every reply and notification. */
import assert from "node:assert/strict";
import process from "node:process";
import { Random } from "../sim/random.ts";
import { lacks, startRedis, Wire } from "../support/peers.ts";
import { NotificationComparison } from "./notifications.ts";
import { SimClient, startCluster, TIERS } from "./sim_client.ts";

const SEED = Number(process.env.SEED ?? 1);
const PIPELINES = Number(process.env.PIPELINES ?? 60);
/** How far the two servers may be apart in time when they run one command. */
const SLACK_MS = 60_000;
/** The keyspace whose notifications are compared too. */
const NOTIFYING = "hybrid";
/** The same, for keys without their hash tag, so that most commands on several span partitions. */
const SPREAD = "spread";
const EVENTS = "EAn";
const TIME_UNITS_MS = { TTL: 1000, PTTL: 1, EXPIRETIME: 1000, PEXPIRETIME: 1 };

/** Some commands, and how to try them. */
export interface Suite {
  /** Runs of commands that each start from known contents. */
  edgeCases(): Iterable<string[][]>;
  randomScript(random: Random): string[][];
  /** Whether a command needs its keys in one partition. It is then not tried across them. */
  needsTag?(command: string[]): boolean;
  /** By command: takes out of a reply what may differ, such as an order that Redis does not define. */
  normalise?: Record<string, (reply, command: string[]) => unknown>;
}

/** For a reply that is an array, a set or a map, whose items come in groups of `size`. */
export function inAnyOrder(reply, size = 1) {
  if (!Array.isArray(reply)) return reply;
  const groups = Map.groupBy(reply.slice(1), (_, at) => Math.floor(at / size)).values();
  return [reply[0], ...[...groups].map((group) => JSON.stringify(group)).sort()];
}

const NORMALISE_KEYS = {
  KEYS: (reply) => inAnyOrder(reply),
  SCAN: (reply) => [reply].flat(2).sort(),
};

/** Weft may add to an error, and times may differ a little. */
function agree(command, ours, theirs, normalise) {
  const [name] = command;
  if (typeof ours === "string" && typeof theirs === "string") {
    if (ours[0] === "-") return ours.startsWith(theirs.replace(" (proto-max-bulk-len)", ""));
    if (name in TIME_UNITS_MS && /^:\d/.test(ours) && /^:\d/.test(theirs)) {
      const [a, b] = [ours, theirs].map((reply) =>
        Math.min(Number(reply.slice(1)) * TIME_UNITS_MS[name], Number.MAX_SAFE_INTEGER)
      );
      return Math.abs(a - b) <= SLACK_MS;
    }
  }
  const plain = (reply) =>
    reply !== "+QUEUED" && reply[0] !== "-" && name in normalise
      ? normalise[name](reply, command)
      : reply;
  return JSON.stringify(plain(ours)) === JSON.stringify(plain(theirs));
}

function show(value): string {
  return JSON.stringify(
    value,
    (_, x) => x?.length > 90 ? x.slice(0, 90).concat(`(${x.length})`) : x,
  );
}

export function differences(commands, ours, theirs, ownNormalise = {}) {
  assert.equal(ours.length, commands.length);
  const normalise = { ...NORMALISE_KEYS, ...ownNormalise };
  const found = [];
  let queued = [];
  commands.forEach((command, at) => {
    const [a, b] = [ours[at], theirs[at]];
    const isSame = command[0] === "EXEC" && Array.isArray(a) && a.length === b.length
      ? queued.every((step, index) => agree(step, a[index + 1], b[index + 1], normalise))
      : agree(command, a, b, normalise);
    if (b === "+QUEUED") queued.push(command);
    else if (command[0] === "EXEC" || command[0] === "DISCARD") queued = [];
    if (isSame) return;
    found.push(`${show(commands.slice(Math.max(at - 2, 0), at + 1))}: ${show(a)}, not ${show(b)}`);
  });
  return found;
}

/** In every tier and both versions of RESP. `SEED` and `PIPELINES` in the environment try more. */
export function testAgainstRedis(name: string, suite: Suite): void {
  Deno.test(`Weft answers as Redis does: ${name}`, {
    ignore: lacks("redis-server", "--version"),
  }, async (t) => {
    await using redis = await startRedis();
    const cluster = startCluster(Object.fromEntries(
      Object.entries(TIERS).map((
        [name, tier],
      ) => [name, { ...tier, partitions: 4, multiPerKey: true }]),
    ));
    cluster.createKeyspace(SPREAD, { ...TIERS["all-encoding"], partitions: 16, notify: EVENTS });
    cluster.admin({ command: "set-keyspace", name: NOTIFYING, settings: { notify: EVENTS } });
    cluster.waitHealthy();
    for (const node of cluster.live) node.wallMs = Date.now;

    const compare = async (keyspace, version, pipelines) => {
      using wire = await Wire.open(redis.port);
      const client = new SimClient(cluster, { keyspace, via: cluster.addresses[version] });
      const opening = [["HELLO", version], ["FLUSHDB"]];
      await wire.pipeline([...opening, ["CONFIG", "SET", "notify-keyspace-events", EVENTS]]);
      client.pipeline(...opening);
      using notifications = keyspace === NOTIFYING || keyspace === SPREAD
        ? await NotificationComparison.open(cluster, redis.port)
        : null;
      const found = [];
      for (const commands of pipelines) {
        const theirs = await wire.pipeline(commands);
        found.push(...differences(commands, client.pipeline(...commands), theirs, suite.normalise));
        for (const { key, ours, theirs } of await notifications?.differences() ?? []) {
          const own = commands.filter((words) => words.includes(key));
          found.push(`the events of ${show(own)}:\n  ${ours}\n  and not\n  ${theirs}`);
        }
        if (found.length >= 20) break;
      }
      assert(found.length === 0, `seed ${SEED}:\n${found.slice(0, 20).join("\n")}`);
    };

    const edges = [...suite.edgeCases()];
    const random = new Random(SEED);
    const edgeBatches = () =>
      [...Map.groupBy(edges, (_, index) => index >> 6).values()].map((cases) => cases.flat());
    const pipeline = () =>
      Array.from({ length: random.integer(1, 40) }, () => suite.randomScript(random)).flat();
    for (const keyspace of Object.keys(TIERS)) {
      for (const version of keyspace === "replicate" ? [2, 3] : [random.pick([2, 3])]) {
        await t.step(
          `${keyspace}, RESP${version}, edge values`,
          () => compare(keyspace, version, edgeBatches()),
        );
      }
      for (const version of [2, 3]) {
        await t.step(`${keyspace}, RESP${version}, random pipelines`, () => {
          return compare(keyspace, version, Array.from({ length: PIPELINES }, pipeline));
        });
      }
    }
    await t.step("across partitions", async () => {
      const spread = (commands) =>
        commands.filter((words) => !suite.needsTag?.(words))
          .map((words) => words.map((word) => word.replaceAll?.("{t}", "(t)") ?? word));
      await compare(SPREAD, 2, edgeBatches().map(spread));
      await compare(SPREAD, 3, Array.from({ length: PIPELINES }, pipeline).map(spread));
    });
  });
}
