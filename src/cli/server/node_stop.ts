/** A node's stop: it hands its roles over, lets its clients finish, and syncs its log. */
import { setTimeout as delay } from "node:timers/promises";
import { drainNode, type DrainOutcome } from "../../frontend/drain.ts";
import type { FileDisk } from "../../io/file_disk.ts";
import type { BackEnd } from "../../io/map_store/mod.ts";
import { type Node, REQUEST_TIMEOUT_MS } from "../../node/mod.ts";
import { hasRoleIn } from "../../placement/map.ts";
import type { ServerProcess } from "./process.ts";
import type { Stop } from "./shutdown.ts";

/** Lets the others hear the map that moved the last role, and send what was on its way here. */
const SETTLE_MS = 200;
/** Each waits 1.5 s for a coordinator, which covers a restart or an election. */
const DRAIN_RETRIES = 2;
/** A disk that fails gets this long, in which the log tries it again twice. */
const FAILING_DISK_MS = 1200;
/** A hand-over takes its disk to hang once a sync has lasted this long. */
const HUNG_DISK_MS = 5000;
const DISK_CHECK_MS = 100;

/** The nodes of one server stop together, step by step. */
export interface JointStop {
  /** This node's too. */
  readonly addresses: string[];
  /** Resolves once every node that still runs has called it. */
  awaitSiblings(): Promise<void>;
}

export class NodeStop implements Stop {
  readonly #server: ServerProcess;
  readonly #node: Node;
  readonly #disk: FileDisk | null;
  readonly #store: BackEnd | null;
  readonly #joint: JointStop | null;

  /** `store` is that of the coordinator inside the node, if there is one. */
  constructor(
    server: ServerProcess,
    node: Node,
    { disk, store, joint }: {
      disk: FileDisk | null;
      store: BackEnd | null;
      joint: JointStop | null;
    },
  ) {
    this.#server = server;
    this.#node = node;
    this.#disk = disk;
    this.#store = store;
    this.#joint = joint;
  }

  async leave(signal: NodeJS.Signals): Promise<void> {
    const { host, settings } = this.#server;
    this.#server.isStopping = true;
    const isOrderly = signal === "SIGTERM" && settings.drainTimeout > 0;
    if (isOrderly) await this.#handOver();
    // The coordinator may be inside this node, and the others need it for their hand-over.
    await this.#joint?.awaitSiblings();
    host.stopListening();
    this.#node.waits.close();
    const canFinish = isOrderly && !this.#disk?.logFault;
    const deadlineMs = performance.now() + (canFinish ? REQUEST_TIMEOUT_MS : SETTLE_MS);
    while (host.clients.areBusy && performance.now() < deadlineMs) await delay(1);
    host.clients.endAll();
    // Their clients' last requests may need this node.
    await this.#joint?.awaitSiblings();
  }

  async save(): Promise<void> {
    const fault = await this.#syncLog();
    if (fault !== null) throw new Error(fault);
    await Promise.all([this.#disk?.close(), this.#store?.close()]);
  }

  describeUnsaved(): string {
    const node = this.#node;
    const unsynced = (node.map?.keyspaces ?? []).filter(({ id, persist, groups }) =>
      persist !== "off" &&
      groups.some((_, index) =>
        node.held(id, index)?.replicas.some((one) => one !== null && one.synced < one.position)
      )
    ).map(({ name, persist }) => `${name} (${persist})`);
    return unsynced.length === 0
      ? "no write to a persistent keyspace is unsaved"
      : `this node has not saved the latest writes to ${[...new Set(unsynced)].join(", ")}`;
  }

  async #handOver(): Promise<void> {
    const { address, settings, host, log } = this.#server;
    const node = this.#node;
    const leaving = this.#joint?.addresses ?? [address];
    // The last server in service asks too, which tells the coordinator that the whole cluster stops.
    if ((node.map?.nodes ?? []).every((one) => leaving.includes(one.address))) return;
    log.write("info", "handing roles over; a second signal stops at once");
    const siblings = leaving.filter((one) => one !== address);
    const options = { retriesMax: DRAIN_RETRIES, siblings };
    const handingOver = new AbortController();
    const { message } = await Promise.race([
      new Promise<DrainOutcome>((done) => drainNode(node, host.sessionHost, done, options)),
      delay(settings.drainTimeout, { message: "--drain-timeout has passed with roles still here" }),
      this.#awaitDiskFailure(handingOver.signal),
    ]);
    handingOver.abort();
    if (message !== "") log.write("warn", `stopping: ${message}`);
    await delay(SETTLE_MS);
  }

  /**
   * Roles in persistent keyspaces cannot move without the disk, and their writes fail until this
   * node is gone. So a hand-over ends early when the disk has failed and only such roles remain.
   */
  async #awaitDiskFailure(signal: AbortSignal): Promise<{ message: string }> {
    const node = this.#node;
    while (!signal.aborted) {
      await delay(DISK_CHECK_MS);
      const fault = await this.#syncLog(HUNG_DISK_MS);
      const held = (node.map?.keyspaces ?? []).filter((one) => hasRoleIn(one, node.id));
      if (fault !== null && held.every(({ persist }) => persist !== "off")) {
        return { message: `persistent keyspaces cannot be handed over: ${fault}` };
      }
    }
    return { message: "" };
  }

  /** Gives null once all that has been logged is on disk, or else the reason why it is not. */
  async #syncLog(patienceMs = Infinity): Promise<string | null> {
    const disk = this.#disk;
    if (disk === null) return null;
    let isSynced = false;
    this.#node.sync(() => isSynced = true);
    for (const sinceMs = performance.now(); !isSynced; await delay(1)) {
      const waitedMs = performance.now() - sinceMs;
      if (waitedMs > FAILING_DISK_MS && disk.logFault !== null) {
        return `cannot write to ${disk.label} (${disk.logFault})`;
      }
      if (waitedMs > patienceMs) return `${disk.label} does not answer`;
    }
    return null;
  }
}
