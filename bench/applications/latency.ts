/**
 * Five nodes with the keyspace `default`, where a write waits for two backups. Plain connections send
 * one request at a time, for keys all over the cluster. A round's figure is a median, and the
 * yardstick is a SET through the same connection.
 *
 * - A transaction is MULTI, two SETs in different partitions and EXEC, sent at once.
 * - A wake-up lasts from sending an RPUSH to one node until a BLPOP on another is answered. The push
 *   follows a pause in which the waiter settles, and there the SET follows the same pause.
 *
 * A lone Valkey does the same for comparison, though it has no other node to ask.
 */
import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { SLOT_COUNT, slotOf } from "../../src/placement/slots.ts";
import { Cluster } from "../cluster.ts";
import { encodeCommands, type Words } from "../collections/load.ts";
import { atMost, type Benchmark, median, ratioOf, reported } from "../figure.ts";
import { startValkey, valkeyName } from "../valkey.ts";

const VALUE = "v".repeat(32);
const SETTLING_MS = 2;

/** A library's own time would be added to both sides of a ratio, and flatter it. */
class BareClient implements Disposable {
  readonly #socket: Socket;

  private constructor(socket: Socket) {
    this.#socket = socket.setNoDelay(true).setEncoding("latin1");
  }

  static async open(port: number): Promise<BareClient> {
    const socket = connect(port, "127.0.0.1");
    await once(socket, "connect");
    return new BareClient(socket);
  }

  /** Gives the times at which it sent the commands and had the replies, which must be `expected`. */
  exchange(commands: Words[], expected: string): Promise<{ sentMs: number; answeredMs: number }> {
    const request = [...encodeCommands(commands)].join("");
    return new Promise((resolve, reject) => {
      let replies = "";
      const read = (text: string) => {
        const answeredMs = performance.now();
        replies += text;
        if (!expected.startsWith(replies)) reject(new Error(`${commands} got ${replies}`));
        if (replies !== expected) return;
        this.#socket.off("data", read);
        resolve({ sentMs, answeredMs });
      };
      this.#socket.on("data", read);
      const sentMs = performance.now();
      this.#socket.write(request);
    });
  }

  async timeMs(commands: Words[], expected: string): Promise<number> {
    const { sentMs, answeredMs } = await this.exchange(commands, expected);
    return answeredMs - sentMs;
  }

  [Symbol.dispose](): void {
    this.#socket.destroy();
  }
}

/** Takes one sample, in ms. */
type Probe = (clients: { writer: BareClient; waiter: BareClient }, id: number) => Promise<number>;

/** Keys from different halves of the slots never share a partition. */
function keyInHalf(half: number, id: number): string {
  for (let suffix = 0;; suffix++) {
    const key = `key:${id}:${suffix}`;
    const slot = slotOf(new TextEncoder().encode(key), 0, key.length);
    if (Math.floor(2 * slot / SLOT_COUNT) === half) return key;
  }
}

const write: Probe = ({ writer }, id) => writer.timeMs([["SET", `key:${id}`, VALUE]], "+OK\r\n");

const transaction: Probe = ({ writer }, id) => {
  const writes = [0, 1].map((half) => ["SET", keyInHalf(half, id), VALUE]);
  const expected = "+OK\r\n+QUEUED\r\n+QUEUED\r\n*2\r\n+OK\r\n+OK\r\n";
  return writer.timeMs([["MULTI"], ...writes, ["EXEC"]], expected);
};

const writeAfterPause: Probe = (clients, id) => delay(SETTLING_MS).then(() => write(clients, id));

const wakeUp: Probe = async ({ writer, waiter }, id) => {
  const key = `list:${id}`;
  const popped = [...encodeCommands([[key, VALUE]])].join("");
  const [pop, push] = await Promise.all([
    waiter.exchange([["BLPOP", key, 0]], popped),
    delay(SETTLING_MS).then(() => writer.exchange([["RPUSH", key, VALUE]], ":1\r\n")),
  ]);
  return pop.answeredMs - push.sentMs;
};

interface Trial {
  probe: Probe;
  yardstick: Probe;
  /** In one round. */
  samples: number;
}

/** The two probes alternate sample by sample. Gives the last arguments of a figure. */
async function compare(ports: number[], { probe, yardstick, samples }: Trial, quick: boolean) {
  using writer = await BareClient.open(ports[0]);
  using waiter = await BareClient.open(ports[1]);
  const clients = { writer, waiter };
  const [warmUps, rounds, count] = quick ? [0, 1, 20] : [2, 5, samples];
  const medians: number[][] = [];
  for (let round = -warmUps; round < rounds; round++) {
    const [times, yardsticks]: number[][] = [[], []];
    for (let id = 0; id < count; id++) {
      times.push(await probe(clients, id));
      yardsticks.push(await yardstick(clients, id));
    }
    if (round >= 0) medians.push([median(times), median(yardsticks)]);
  }
  return ratioOf(["Latency", "That of a SET"], medians, (ms) => `${Math.round(1000 * ms)} µs`);
}

export const measure: Benchmark = async ({ quick }) => {
  const peer = valkeyName();
  await using cluster = await Cluster.start({ nodes: 5, ports: ["--resp-port"] });
  await using valkey = await startValkey();
  const ports = cluster.nodes.map((node) => node.portOf("--resp-port"));
  const rowsOf = async (target: number, what: string, trial: Trial) => [
    atMost(target, `${what}, five nodes`, ...await compare(ports, trial, quick)),
    reported(
      `${what}, one ${peer}`,
      ...await compare([valkey.port, valkey.port], trial, quick),
    ),
  ];
  return [
    ...await rowsOf(4, "A transaction", {
      probe: transaction,
      yardstick: write,
      samples: 1500,
    }),
    ...await rowsOf(3, "A wake-up", {
      probe: wakeUp,
      yardstick: writeAfterPause,
      samples: 250,
    }),
  ];
};
