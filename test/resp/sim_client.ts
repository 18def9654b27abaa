/** A Redis connection to a node of the simulated cluster. Replies have the form that `Wire` gives. */
import { Buffer } from "node:buffer";
import { OPEN_GATE } from "../../src/frontend/access.ts";
import { openRespSession } from "../../src/frontend/resp/mod.ts";
import { Cluster } from "../sim/cluster.ts";
import { encodeCommand } from "../support/peers.ts";
import { DEFAULT_LIMITS } from "../support/limits.ts";

export const TIERS = {
  "replicate": { tier: "replicate", tolerate: 1 },
  "hybrid": { tier: "hybrid", data: 2, tolerate: 1 },
  "all-encoding": { tier: "all-encoding", data: 2, tolerate: 1 },
};

export const RESP_PORT = 6379;

/** Four nodes with RESP ports. `keyspaces` has the options of each by its name. */
export function startCluster(keyspaces = {}, options = {}) {
  const configure = ({ identity }) => identity.respPort = RESP_PORT;
  const cluster = new Cluster({ nodes: 4, defaultPartitions: 8, configure, ...options });
  for (const [name, settings] of Object.entries(keyspaces)) cluster.createKeyspace(name, settings);
  cluster.waitHealthy();
  return cluster;
}

/** A command is its words, or a string with spaces between them. */
function wordsOf(command) {
  return typeof command === "string" ? command.split(" ") : command;
}

export class SimClient {
  session;
  ended = false;
  /** Set it to play a client that does not read. */
  pendingBytes = 0;
  #cluster;
  #process;
  #pieces = [];
  #output = "";
  #at = 0;

  /** `settings` may have `via`, `keyspace`, `limits`, and fields of the front end's context. */
  constructor(cluster, { via = cluster.addresses[0], keyspace, limits, ...context } = {}) {
    this.#cluster = cluster;
    const process = this.#process = cluster.nodes.get(via);
    this.localAddress = via;
    this.remoteAddress = "client:1";
    this.session = openRespSession(this, {
      service: process.machine,
      memcachedKeyspace: "default",
      respPort: RESP_PORT,
      respRedirect: false,
      limits: { ...DEFAULT_LIMITS, ...limits },
      gate: OPEN_GATE,
      connections: { open: 1, accepted: 1, refused: 0, receivedBytes: 0, sentBytes: 0 },
      startedAtMs: process.wallMs(),
      wallMs: () => process.wallMs(),
      processUsage: () => ({ userSeconds: 2, systemSeconds: 1, residentBytes: 2 ** 26 }),
      requestFlush: (session) => process.after(0.01, () => session.flush()),
      after: (delayMs, callback) => process.after(delayMs, callback),
      ...context,
    });
    if (keyspace !== undefined) this.call("SELECT", keyspace);
  }

  write(bytes) {
    this.#output += Buffer.from(bytes).toString("latin1");
  }

  pauseReading() {}

  resumeReading() {}

  end() {
    this.ended = true;
  }

  cutOff() {
    this.drop();
  }

  drop() {
    this.ended = true;
    this.session.closed();
  }

  /** Sends the text in random pieces, and does not wait. */
  send(text) {
    const bytes = Buffer.from(text, "latin1");
    for (let at = 0; at < bytes.length;) {
      const size = Math.ceil(this.#cluster.world.random.scaled(1, 2 * bytes.length));
      this.#pieces.push(bytes.subarray(at, at += size));
      // A process that has been paused takes its overdue timers in any order.
      this.#process.after(0, () => this.session.received(this.#pieces.shift()));
    }
    return this;
  }

  start(...commands) {
    return this.send(commands.map((command) => encodeCommand(wordsOf(command))).join(""));
  }

  /** Every reply that comes until the session is idle. */
  read() {
    // Replies leave in the turn after their operations complete.
    this.#cluster.run(0.1);
    this.#cluster.runUntil(() => !this.session.busy, "the session is idle");
    this.#cluster.run(0.1);
    return this.takeReplies();
  }

  /** Those that have come, without running the world. */
  takeReplies() {
    const replies = [];
    while (this.#at < this.#output.length) replies.push(this.#readReply());
    this.#output = "";
    this.#at = 0;
    return replies;
  }

  pipeline(...commands) {
    return this.start(...commands).read();
  }

  call(...words) {
    const replies = this.pipeline(words.length === 1 ? words[0] : words);
    if (replies.length !== 1) throw new Error(`${words[0]} got ${replies.length} replies`);
    return replies[0];
  }

  #take(length) {
    const end = this.#at + length;
    if (length < 0 || !this.#output.startsWith("\r\n", end)) throw new Error("a broken reply");
    const text = this.#output.slice(this.#at, end);
    this.#at = end + 2;
    return text;
  }

  #readReply() {
    const line = this.#take(this.#output.indexOf("\r\n", this.#at) - this.#at);
    const [type, length] = [line[0], Number(line.slice(1))];
    if (!"$=*%~>".includes(type) || length < 0) return line;
    if ("$=".includes(type)) return type + this.#take(length);
    const count = type === "%" ? 2 * length : length;
    return [type, ...Array.from({ length: count }, () => this.#readReply())];
  }
}
