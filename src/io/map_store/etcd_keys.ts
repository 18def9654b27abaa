/**
 * What Weft keeps in etcd, and the transactions on it. Each key follows the cluster's prefix:
 *
 *     weft/election/leader            the leader's address, on its lease
 *     weft/election/candidate/LEASE   each coordinator's address, on its lease
 *     weft/map                        the map
 */
import type { Buffer } from "node:buffer";
import { type EtcdGateway, keyOf, rangeUnder, toBase64, valueOf } from "./etcd_gateway.ts";

const READ_TIMEOUT_MS = 1000;
export const WRITE_TIMEOUT_MS = 2000;
const MAP_TIMEOUT_MS = 3000;

export interface Election {
  leader: { address: string; lease: string | undefined } | null;
  /** Addresses, sorted. */
  candidates: string[];
  /** The cluster's keys are not here. See etcd_upgrade.ts. */
  isRedirected: boolean;
}

/** Identifies one write of the map. Both numbers are 0 before the first. */
export interface MapStamp {
  revision: string;
  writes: number;
}

export class EtcdKeys {
  readonly mapKey: string;
  readonly #election: string;
  readonly #gateway: EtcdGateway;

  constructor(gateway: EtcdGateway, prefix: string) {
    this.#gateway = gateway;
    this.mapKey = `${prefix}weft/map`;
    this.#election = `${prefix}weft/election/`;
  }

  async readElection(): Promise<Election> {
    const range = rangeUnder(this.#election);
    const { kvs = [] } = await this.#gateway.call("kv/range", range, READ_TIMEOUT_MS);
    // The range also holds any cluster whose own path goes on with `weft/election`.
    const named = (name: RegExp) =>
      kvs.filter((entry) => name.test(keyOf(entry).slice(this.#election.length)));
    const [leader] = named(/^leader$/);
    const addresses = named(/^(leader|candidate\/[^/]+)$/).map((entry) => `${valueOf(entry)}`);
    return {
      leader: leader ? { address: valueOf(leader).toString(), lease: leader.lease } : null,
      candidates: [...new Set(addresses)].sort(),
      isRedirected: named(/^redirect$/).length > 0,
    };
  }

  async register(address: string, lease: string): Promise<void> {
    const put = { key: this.#electionKey(`candidate/${lease}`), value: toBase64(address), lease };
    await this.#gateway.call("kv/put", put, WRITE_TIMEOUT_MS);
  }

  /** Takes the leader's key if nobody has it. */
  async campaign(address: string, lease: string): Promise<void> {
    const key = this.#electionKey("leader");
    await this.#gateway.call("kv/txn", {
      compare: [{ key, target: "CREATE", result: "EQUAL", create_revision: "0" }],
      success: [{ request_put: { key, value: toBase64(address), lease } }],
    }, WRITE_TIMEOUT_MS);
  }

  /** Deposes the leader for good. With `stamp`, only if the map is still that one. */
  async redirect(stamp?: MapStamp): Promise<void> {
    await this.#gateway.call("kv/txn", {
      compare: stamp === undefined ? [] : [this.#mapIsStill(stamp)],
      success: [
        { request_put: { key: this.#electionKey("redirect") } },
        { request_delete_range: { key: this.#electionKey("leader") } },
      ],
    }, WRITE_TIMEOUT_MS);
  }

  /** As it was at a revision of etcd. 0 means now. */
  async readMap(revision = 0): Promise<{ bytes: Buffer | null; stamp: MapStamp }> {
    const range = { key: toBase64(this.mapKey), revision };
    const reply = await this.#gateway.call("kv/range", range, MAP_TIMEOUT_MS);
    const entry = reply.kvs?.[0];
    if (entry === undefined) return { bytes: null, stamp: { revision: "0", writes: 0 } };
    const stamp = { revision: entry.mod_revision, writes: Number(entry.version) };
    return { bytes: valueOf(entry), stamp };
  }

  /** Null unless `lease` holds the leader's key and the map is still the one of `stamp`. */
  async swapMap(bytes: Buffer, stamp: MapStamp, lease: string): Promise<MapStamp | null> {
    const key = toBase64(this.mapKey);
    const reply = await this.#gateway.call("kv/txn", {
      compare: [
        { key: this.#electionKey("leader"), target: "LEASE", result: "EQUAL", lease },
        this.#mapIsStill(stamp),
      ],
      success: [{ request_put: { key, value: bytes.toString("base64") } }],
    }, MAP_TIMEOUT_MS);
    return reply.succeeded ? { revision: reply.header.revision, writes: stamp.writes + 1 } : null;
  }

  /** Drops the superseded values of every key in this etcd, which has no narrower form. */
  async compact(stamp: MapStamp): Promise<void> {
    await this.#gateway.call("kv/compaction", { revision: stamp.revision }, WRITE_TIMEOUT_MS);
  }

  #electionKey(name: string): string {
    return toBase64(this.#election + name);
  }

  #mapIsStill({ revision }: MapStamp): object {
    return { key: toBase64(this.mapKey), target: "MOD", result: "EQUAL", mod_revision: revision };
  }
}
