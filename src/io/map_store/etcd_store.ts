/**
 * The store of several coordinators, of which the one whose lease holds the leader's key leads. Each
 * polls the election: with so few candidates that is as prompt as a watch, and has no stream to mend.
 *
 * Safety rests on the save's transaction alone. A coordinator may believe for a moment that it still
 * leads, and a save given up on may yet arrive; neither can overwrite a map that it has not read.
 */
import { setTimeout as sleep } from "node:timers/promises";
import type { Leadership } from "../../coordinator/mod.ts";
import type { ClusterMap } from "../../placement/map.ts";
import type { Certificates } from "../net/tls.ts";
import { type BackEnd, causeOf, type LogFunction } from "./back_end.ts";
import { EtcdGateway } from "./etcd_gateway.ts";
import { type EtcdKeys, type MapStamp, WRITE_TIMEOUT_MS } from "./etcd_keys.ts";
import { EtcdLease } from "./etcd_lease.ts";
import { EtcdRefusal } from "./etcd_refusals.ts";
import { EtcdUpgrade } from "./etcd_upgrade.ts";
import { type EtcdLogin, parseEtcdUrls } from "./etcd_urls.ts";
import { decodeMap, encodeMap } from "./stored_map.ts";

const POLL_MS = 100;
/** How long a coordinator that cannot read the map, or is refused, leaves the election to others. */
const ABSTAIN_MS = 2000;
/** About what etcd spends on a revision besides its value. */
const REVISION_OVERHEAD_BYTES = 256;

export interface EtcdStoreOptions {
  /** Client URLs of the members of one etcd cluster. Their path is the key prefix. */
  urls: string[];
  /** Each part beats that of the URLs. */
  login?: EtcdLogin;
  tls?: Certificates;
  /** This coordinator's. */
  address: string;
  log: LogFunction;
  /**
   * About how much superseded maps may take of etcd's quota before all of its history is compacted.
   * Without it, nothing is.
   */
  historyBytes?: number;
}

/** Only etcd can tell whether the options are usable, and a later start may reach it. */
export class EtcdUnavailable extends Error {}

/** Rejects only for unusable options. While etcd does not answer, the coordinator stands by. */
export async function openEtcdStore(options: EtcdStoreOptions): Promise<BackEnd> {
  const { origins, prefixes, login } = parseEtcdUrls(options.urls);
  const { user = login.user, password = login.password } = options.login ?? {};
  if (user === undefined && password !== undefined) {
    throw new Error("an etcd password needs a user; give --etcd-user");
  }
  if (user !== undefined && password === undefined) {
    throw new Error(
      "an etcd user needs a password; give --etcd-password-file or WEFT_ETCD_PASSWORD",
    );
  }
  const gateway = new EtcdGateway(origins, { user, password }, options.tls);
  const store = new EtcdStore(gateway, prefixes.find(Boolean) ?? "", options);
  if (prefixes.length === 1) return store;
  const verdict = await store.predatesPrefixes().catch(causeOf);
  if (verdict === true) return store;
  await store.close();
  const fault =
    `the etcd URLs have different paths (${prefixes.map((one) => one || "none").join(", ")}); ` +
    "give all the same one, since it is the cluster's key prefix";
  if (verdict === false) throw new Error(fault);
  throw new EtcdUnavailable(`cannot use etcd (${verdict}), and ${fault}`);
}

/** The time from one call of `lead` to the next failed save or `standBy`. */
interface Tenure {
  readonly keys: EtcdKeys;
  readonly lease: EtcdLease;
  /** Of the stored map, if there is one. */
  clusterId?: string;
  stamp: MapStamp;
  candidates: string[];
}

/** What a round of the election found: this coordinator stands by, begins to lead, or leads on. */
type ElectionResult =
  | { leader: string | null }
  | { tenure: Tenure; stored: ClusterMap | null }
  | { tenure: Tenure; candidates: string[] };

type Activity = "poll" | "save";

class EtcdStore implements BackEnd {
  readonly #options: EtcdStoreOptions;
  readonly #gateway: EtcdGateway;
  readonly #upgrade: EtcdUpgrade;
  readonly #closed = new AbortController();
  #keys: EtcdKeys | null = null;
  #lease: EtcdLease | null = null;
  #tenure: Tenure | null = null;
  /** What `standBy` last said; undefined if `lead` was called since. */
  #announcedLeader: string | null | undefined;
  /** What was last logged as wrong. An etcd that is over its quota answers polls but not saves. */
  readonly #troubles = new Map<Activity, string>();
  #polling = Promise.resolve();
  #saves = Promise.resolve();
  #closing: Promise<void> | null = null;

  constructor(gateway: EtcdGateway, prefix: string, options: EtcdStoreOptions) {
    const { address, log } = this.#options = options;
    this.#gateway = gateway;
    this.#upgrade = new EtcdUpgrade(gateway, { prefix, address, log, signal: this.#closed.signal });
  }

  /** Only such a cluster may go on with URLs whose paths differ. */
  predatesPrefixes(): Promise<boolean> {
    return this.#upgrade.isOldCluster();
  }

  start(leadership: Leadership): void {
    this.#polling = this.#poll(leadership);
  }

  save(map: ClusterMap, done: (saved: boolean) => void): void {
    const tenure = this.#closed.signal.aborted ? null : this.#tenure;
    this.#saves = this.#saves.then(async () => {
      const sizeBytes = tenure === null ? null : await this.#write(map, tenure);
      done(sizeBytes !== null);
      if (tenure !== null && sizeBytes !== null) await this.#trimHistory(tenure, sizeBytes);
    });
  }

  close(): Promise<void> {
    this.#closed.abort();
    return this.#closing ??= Promise.all([this.#polling, this.#saves]).then(async () => {
      await this.#lease?.revoke();
      this.#gateway.close();
    });
  }

  async #poll(leadership: Leadership): Promise<void> {
    const { signal } = this.#closed;
    while (!signal.aborted) {
      let pauseMs = POLL_MS;
      const result = await this.#runElection().catch(async (error) => {
        if (signal.aborted) return null;
        const trouble = `cannot use etcd (${causeOf(error)})`;
        if (error instanceof EtcdRefusal) {
          this.#complain("poll", "error", trouble);
          await this.#lease?.revoke();
          pauseMs = ABSTAIN_MS;
        } else {
          this.#complain("poll", "warn", `${trouble}; check it and --etcd`);
        }
        // No rival can lead before the lease runs out, so a short silence changes nothing.
        return this.#tenure?.lease.fresh ? null : { leader: null };
      });
      if (signal.aborted) return;
      if (result !== null) this.#announce(result, leadership);
      await this.#pause(pauseMs);
    }
  }

  async #runElection(): Promise<ElectionResult> {
    const { address } = this.#options;
    const keys = this.#keys ??= await this.#upgrade.chooseKeys();
    const lease = await this.#registeredLease(keys);
    let election = await keys.readElection();
    if (election.leader === null && !lease.lost) {
      await keys.campaign(address, lease.id);
      election = await keys.readElection();
    }
    const { leader, candidates, isRedirected } = election;
    if (isRedirected) {
      this.#keys = null;
      await lease.revoke();
      return { leader: null };
    }
    if (leader?.lease !== lease.id) {
      this.#noteRecovery("poll");
      // A key with this address on another lease is a dead predecessor's, and soon expires.
      return { leader: leader === null || leader.address === address ? null : leader.address };
    }
    if (this.#tenure?.lease === lease) {
      this.#noteRecovery("poll");
      return { tenure: this.#tenure, candidates };
    }

    // Every save of the last tenure is answered before the next begins.
    await this.#saves;
    const { bytes, stamp } = await keys.readMap();
    let stored: ClusterMap | null;
    try {
      stored = bytes === null ? null : await decodeMap(bytes, `the etcd key ${keys.mapKey}`);
    } catch (error) {
      this.#complain("poll", "error", causeOf(error));
      await lease.revoke();
      await this.#pause(ABSTAIN_MS);
      return { leader: null };
    }
    if (stored !== null && await this.#upgrade.redirectsFor(stored, keys)) return { leader: null };
    return { tenure: { keys, lease, clusterId: stored?.clusterId, stamp, candidates }, stored };
  }

  async #registeredLease(keys: EtcdKeys): Promise<EtcdLease> {
    if (this.#lease !== null && !this.#lease.lost) return this.#lease;
    const lease = this.#lease = await EtcdLease.grant(this.#gateway, WRITE_TIMEOUT_MS);
    try {
      await this.#upgrade.record(keys);
      await keys.register(this.#options.address, lease.id);
    } catch (error) {
      await lease.revoke();
      throw error;
    }
    return lease;
  }

  #announce(result: ElectionResult, leadership: Leadership): void {
    if ("leader" in result) {
      this.#tenure = null;
      if (result.leader === this.#announcedLeader) return;
      this.#announcedLeader = result.leader;
      leadership.standBy(result.leader);
    } else if ("stored" in result) {
      this.#tenure = result.tenure;
      this.#announcedLeader = undefined;
      leadership.lead(result.stored, result.tenure.candidates);
    } else if (result.tenure === this.#tenure) {
      if (result.candidates.join() === result.tenure.candidates.join()) return;
      result.tenure.candidates = result.candidates;
      leadership.setCoordinators(result.candidates);
    }
  }

  /** Returns the bytes written, or null after ending the tenure so that the next round reloads. */
  async #write(map: ClusterMap, tenure: Tenure): Promise<number | null> {
    if (tenure !== this.#tenure) return null;
    try {
      const sizeBytes = await this.#swap(map, tenure);
      if (sizeBytes !== null) return sizeBytes;
    } catch (error) {
      this.#complain("save", "error", `cannot save the map in etcd (${causeOf(error)})`);
    }
    if (tenure === this.#tenure) this.#tenure = null;
    return null;
  }

  async #swap(map: ClusterMap, tenure: Tenure): Promise<number | null> {
    const { keys, lease, clusterId } = tenure;
    if (map.clusterId !== clusterId && await this.#upgrade.redirectsFor(map, keys)) return null;
    const bytes = await encodeMap(map);
    const stamp = await keys.swapMap(bytes, tenure.stamp, lease.id);
    if (stamp === null) {
      this.#options.log("warn", "the map was not saved: the leader or the map in etcd has changed");
      return null;
    }
    tenure.stamp = stamp;
    tenure.clusterId = map.clusterId;
    this.#noteRecovery("save");
    return bytes.length;
  }

  /**
   * etcd keeps every old value until told otherwise. The schedule follows its own count of writes,
   * which outlasts leaders, in powers of two so that maps of varying size do not skip a turn.
   */
  async #trimHistory({ keys, stamp }: Tenure, sizeBytes: number): Promise<void> {
    const { historyBytes, log } = this.#options;
    if (historyBytes === undefined) return;
    const mapsKept = Math.max(1, historyBytes / (sizeBytes + REVISION_OVERHEAD_BYTES));
    if (stamp.writes % 2 ** Math.floor(Math.log2(mapsKept)) !== 0) return;
    await keys.compact(stamp)
      .catch((error) => log("warn", `cannot compact etcd's history (${causeOf(error)})`));
  }

  /** Logs a trouble once, however long it lasts. */
  #complain(activity: Activity, level: "warn" | "error", trouble: string): void {
    if (trouble !== this.#troubles.get(activity)) this.#options.log(level, trouble);
    this.#troubles.set(activity, trouble);
  }

  #noteRecovery(activity: Activity): void {
    if (this.#troubles.delete(activity)) this.#options.log("info", "etcd is working again");
  }

  /** Ends early on closing. */
  #pause(delayMs: number): Promise<void> {
    return sleep(delayMs, undefined, { signal: this.#closed.signal }).catch(() => {});
  }
}
