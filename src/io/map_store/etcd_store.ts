/**
 * The store of several coordinators, of which the one whose lease holds the leader's key leads. Each
 * polls the election: with so few candidates that is as prompt as a watch, and has no stream to mend.
 *
 * Safety rests on the save's transaction alone. A coordinator may believe for a moment that it still
 * leads, and a save given up on may yet arrive; neither can overwrite a map that it has not read.
 */
import { setTimeout as sleep } from "node:timers/promises";
import type { Leadership } from "../../coordinator/map_store.ts";
import type { ClusterMap } from "../../placement/map.ts";
import type { Certificates } from "../net/tls.ts";
import { type BackEnd, causeOf, type Log } from "./back_end.ts";
import { EtcdGateway } from "./etcd_gateway.ts";
import { EtcdKeys, MAP_KEY, type MapStamp, WRITE_TIMEOUT_MS } from "./etcd_keys.ts";
import { EtcdLease } from "./etcd_lease.ts";
import { decodeMap, encodeMap } from "./stored_map.ts";

const POLL_MS = 100;
/** How long a coordinator that cannot read the map leaves the election to others. */
const ABSTAIN_MS = 2000;
const HISTORY_BYTES = 256 * 1024 * 1024;
/** About what etcd spends on a revision besides its value. */
const REVISION_OVERHEAD_BYTES = 256;

export interface EtcdStoreOptions {
  /** Client URLs of the members of one etcd cluster. */
  urls: string[];
  tls?: Certificates;
  /** This coordinator's. */
  address: string;
  log: Log;
  /** About how much superseded maps may take of etcd's quota before its history is compacted. */
  historyBytes?: number;
}

/** Rejects only for a malformed URL. While etcd does not answer, the coordinator stands by. */
export function openEtcdStore(options: EtcdStoreOptions): Promise<BackEnd> {
  return Promise.resolve().then(() => new EtcdStore(options));
}

/** The time from one call of `lead` to the next failed save or `standBy`. */
interface Tenure {
  readonly lease: EtcdLease;
  stamp: MapStamp;
  candidates: string[];
}

/** What a round of the election found: this coordinator stands by, begins to lead, or leads on. */
type Standing =
  | { leader: string | null }
  | { tenure: Tenure; stored: ClusterMap | null }
  | { tenure: Tenure; candidates: string[] };

class EtcdStore implements BackEnd {
  readonly #options: EtcdStoreOptions;
  readonly #gateway: EtcdGateway;
  readonly #keys: EtcdKeys;
  readonly #closed = new AbortController();
  #lease: EtcdLease | null = null;
  #tenure: Tenure | null = null;
  /** What `standBy` last said; undefined if `lead` was called since. */
  #announcedLeader: string | null | undefined;
  #lastTrouble: string | null = null;
  #polling = Promise.resolve();
  #saves = Promise.resolve();
  #closing: Promise<void> | null = null;

  constructor(options: EtcdStoreOptions) {
    this.#options = options;
    this.#gateway = new EtcdGateway(options.urls, options.tls);
    this.#keys = new EtcdKeys(this.#gateway);
  }

  start(leadership: Leadership): void {
    this.#polling = this.#poll(leadership);
  }

  save(map: ClusterMap, done: (saved: boolean) => void): void {
    const tenure = this.#closed.signal.aborted ? null : this.#tenure;
    this.#saves = this.#saves.then(async () => {
      const sizeBytes = tenure === null ? null : await this.#write(map, tenure);
      done(sizeBytes !== null);
      if (tenure !== null && sizeBytes !== null) await this.#trimHistory(tenure.stamp, sizeBytes);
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
      const standing = await this.#findStanding().catch((error) => {
        this.#complain("warn", `cannot use etcd (${causeOf(error)}); check it and --etcd`);
        // No rival can lead before the lease runs out, so a short silence changes nothing.
        return this.#tenure?.lease.fresh ? null : { leader: null };
      });
      if (signal.aborted) return;
      if (standing !== null) this.#announce(standing, leadership);
      await this.#pause(POLL_MS);
    }
  }

  async #findStanding(): Promise<Standing> {
    const { address } = this.#options;
    const lease = await this.#registeredLease();
    let election = await this.#keys.readElection();
    if (election.leader === null && !lease.lost) {
      await this.#keys.campaign(address, lease.id);
      election = await this.#keys.readElection();
    }
    const { leader, candidates } = election;
    if (leader?.lease !== lease.id) {
      this.#noteRecovery();
      // A key with this address on another lease is a dead predecessor's, and soon expires.
      return { leader: leader === null || leader.address === address ? null : leader.address };
    }
    if (this.#tenure?.lease === lease) {
      this.#noteRecovery();
      return { tenure: this.#tenure, candidates };
    }

    // Every save of the last tenure is answered before the next begins.
    await this.#saves;
    const { bytes, stamp } = await this.#keys.readMap();
    try {
      const stored = bytes === null ? null : await decodeMap(bytes, `the etcd key ${MAP_KEY}`);
      return { tenure: { lease, stamp, candidates }, stored };
    } catch (error) {
      this.#complain("error", causeOf(error));
      await lease.revoke();
      await this.#pause(ABSTAIN_MS);
      return { leader: null };
    }
  }

  async #registeredLease(): Promise<EtcdLease> {
    if (this.#lease !== null && !this.#lease.lost) return this.#lease;
    const lease = this.#lease = await EtcdLease.grant(this.#gateway, WRITE_TIMEOUT_MS);
    try {
      await this.#keys.register(this.#options.address, lease.id);
    } catch (error) {
      await lease.revoke();
      throw error;
    }
    return lease;
  }

  #announce(standing: Standing, leadership: Leadership): void {
    if ("leader" in standing) {
      this.#tenure = null;
      if (standing.leader === this.#announcedLeader) return;
      this.#announcedLeader = standing.leader;
      leadership.standBy(standing.leader);
    } else if ("stored" in standing) {
      this.#tenure = standing.tenure;
      this.#announcedLeader = undefined;
      leadership.lead(standing.stored, standing.tenure.candidates);
    } else if (standing.tenure === this.#tenure) {
      if (standing.candidates.join() === standing.tenure.candidates.join()) return;
      standing.tenure.candidates = standing.candidates;
      leadership.setCoordinators(standing.candidates);
    }
  }

  /** Returns the bytes written, or null after ending the tenure so that the next round reloads. */
  async #write(map: ClusterMap, tenure: Tenure): Promise<number | null> {
    if (tenure !== this.#tenure) return null;
    try {
      const bytes = await encodeMap(map);
      const stamp = await this.#keys.swapMap(bytes, tenure.stamp, tenure.lease.id);
      if (stamp !== null) {
        tenure.stamp = stamp;
        return bytes.length;
      }
      this.#options.log("warn", "the map was not saved: the leader or the map in etcd has changed");
    } catch (error) {
      this.#complain("error", `cannot save the map in etcd (${causeOf(error)})`);
    }
    if (tenure === this.#tenure) this.#tenure = null;
    return null;
  }

  /**
   * etcd keeps every old value until told otherwise. The schedule follows its own count of writes,
   * which outlasts leaders, in powers of two so that maps of varying size do not skip a turn.
   */
  async #trimHistory(stamp: MapStamp, sizeBytes: number): Promise<void> {
    const { historyBytes = HISTORY_BYTES, log } = this.#options;
    const mapsKept = Math.max(1, historyBytes / (sizeBytes + REVISION_OVERHEAD_BYTES));
    if (stamp.writes % 2 ** Math.floor(Math.log2(mapsKept)) !== 0) return;
    await this.#keys.compact(stamp)
      .catch((error) => log("warn", `cannot compact etcd's history (${causeOf(error)})`));
  }

  /** Logs a trouble once, however long it lasts. */
  #complain(level: "warn" | "error", trouble: string): void {
    if (trouble !== this.#lastTrouble) this.#options.log(level, trouble);
    this.#lastTrouble = trouble;
  }

  #noteRecovery(): void {
    if (this.#lastTrouble !== null) this.#options.log("info", "etcd is working again");
    this.#lastTrouble = null;
  }

  /** Ends early on closing. */
  #pause(delayMs: number): Promise<void> {
    return sleep(delayMs, undefined, { signal: this.#closed.signal }).catch(() => {});
  }
}
