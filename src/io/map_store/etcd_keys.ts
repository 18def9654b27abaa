/**
 * What Weft keeps in etcd, and the transactions on it:
 *
 *     weft/election/leader            the leader's address, on its lease
 *     weft/election/candidate/LEASE   each coordinator's address, on its lease
 *     weft/map                        the map
 */
import type { Buffer } from "node:buffer";
import { type EtcdGateway, toBase64, valueOf } from "./etcd_gateway.ts";

export const MAP_KEY = "weft/map";
const ELECTION = "weft/election/";
/** The first key past those that begin with `ELECTION`. */
const ELECTION_END = "weft/election0";
const LEADER_KEY = `${ELECTION}leader`;

const READ_TIMEOUT_MS = 1000;
export const WRITE_TIMEOUT_MS = 2000;
const MAP_TIMEOUT_MS = 3000;

export interface Election {
  leader: { address: string; lease: string | undefined } | null;
  /** Addresses, sorted. */
  candidates: string[];
}

/** Identifies one write of the map. Both numbers are 0 before the first. */
export interface MapStamp {
  revision: string;
  writes: number;
}

export class EtcdKeys {
  readonly #gateway: EtcdGateway;

  constructor(gateway: EtcdGateway) {
    this.#gateway = gateway;
  }

  async readElection(): Promise<Election> {
    const range = { key: toBase64(ELECTION), range_end: toBase64(ELECTION_END) };
    const { kvs = [] } = await this.#gateway.call("kv/range", range, READ_TIMEOUT_MS);
    const leader = kvs.find((entry) => entry.key === toBase64(LEADER_KEY));
    return {
      leader: leader ? { address: valueOf(leader).toString(), lease: leader.lease } : null,
      candidates: [...new Set(kvs.map((entry) => valueOf(entry).toString()))].sort(),
    };
  }

  async register(address: string, lease: string): Promise<void> {
    const put = { key: toBase64(`${ELECTION}candidate/${lease}`), value: toBase64(address), lease };
    await this.#gateway.call("kv/put", put, WRITE_TIMEOUT_MS);
  }

  /** Takes the leader's key if nobody has it. */
  async campaign(address: string, lease: string): Promise<void> {
    const key = toBase64(LEADER_KEY);
    await this.#gateway.call("kv/txn", {
      compare: [{ key, target: "CREATE", result: "EQUAL", create_revision: "0" }],
      success: [{ request_put: { key, value: toBase64(address), lease } }],
    }, WRITE_TIMEOUT_MS);
  }

  async readMap(): Promise<{ bytes: Buffer | null; stamp: MapStamp }> {
    const reply = await this.#gateway.call("kv/range", { key: toBase64(MAP_KEY) }, MAP_TIMEOUT_MS);
    const entry = reply.kvs?.[0];
    if (entry === undefined) return { bytes: null, stamp: { revision: "0", writes: 0 } };
    const stamp = { revision: entry.mod_revision, writes: Number(entry.version) };
    return { bytes: valueOf(entry), stamp };
  }

  /** Null unless `lease` holds the leader's key and the map is still the one of `stamp`. */
  async swapMap(bytes: Buffer, stamp: MapStamp, lease: string): Promise<MapStamp | null> {
    const key = toBase64(MAP_KEY);
    const reply = await this.#gateway.call("kv/txn", {
      compare: [
        { key: toBase64(LEADER_KEY), target: "LEASE", result: "EQUAL", lease },
        { key, target: "MOD", result: "EQUAL", mod_revision: stamp.revision },
      ],
      success: [{ request_put: { key, value: bytes.toString("base64") } }],
    }, MAP_TIMEOUT_MS);
    return reply.succeeded ? { revision: reply.header.revision, writes: stamp.writes + 1 } : null;
  }

  /** Drops the superseded values of every key in this etcd, which has no narrower form. */
  async compact(stamp: MapStamp): Promise<void> {
    await this.#gateway.call("kv/compaction", { revision: stamp.revision }, WRITE_TIMEOUT_MS);
  }
}
