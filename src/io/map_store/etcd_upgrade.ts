/**
 * Clusters that were started by Weft 0.1.0, which ignored a URL's path and used no prefix. Such a
 * cluster stays on the unprefixed keys for good: that is the only place where old and new
 * coordinators elect one leader, and where a rollback finds the map. Two keys record this:
 *
 *     PREFIX weft/election/redirect   coordinators with this prefix use the unprefixed keys
 *     weft/upgraded/ADDRESS           a later version has used the unprefixed keys from this address
 *
 * 0.1.0 did not store its path, so other evidence must tell its cluster from a new one. A prefix is
 * redirected when a coordinator starts on an address that 0.1.0 used. Failing that, it is redirected
 * when a node brings the old cluster's map, before that map can be saved in a second place.
 */
import type { Buffer } from "node:buffer";
import { performance } from "node:perf_hooks";
import { setTimeout as sleep } from "node:timers/promises";
import type { ClusterMap } from "../../placement/map.ts";
import type { LogFunction } from "./back_end.ts";
import { type EtcdGateway, keyOf, rangeUnder, toBase64 } from "./etcd_gateway.ts";
import { EtcdKeys, WRITE_TIMEOUT_MS } from "./etcd_keys.ts";
import { unlessRefused } from "./etcd_refusals.ts";
import { decodeMap } from "./stored_map.ts";

const UPGRADED = "weft/upgraded/";
/** A coordinator leaves the map as soon as it stops, so it is looked for in this many past maps. */
const PAST_MAPS_MAX = 256;
/** Well beyond the life of a dead coordinator's lease. */
const EXPIRY_WAIT_MS = 6000;
const EXPIRY_POLL_MS = 100;

export interface UpgradeOptions {
  prefix: string;
  address: string;
  log: LogFunction;
  signal: AbortSignal;
}

export class EtcdUpgrade {
  readonly #unprefixed: EtcdKeys;
  readonly #own: EtcdKeys;
  readonly #gateway: EtcdGateway;
  readonly #options: UpgradeOptions;

  constructor(gateway: EtcdGateway, options: UpgradeOptions) {
    this.#gateway = gateway;
    this.#options = options;
    this.#unprefixed = new EtcdKeys(gateway, "");
    this.#own = options.prefix === "" ? this.#unprefixed : new EtcdKeys(gateway, options.prefix);
  }

  /** The keys that this coordinator must use. */
  async chooseKeys(): Promise<EtcdKeys> {
    const { prefix, log } = this.#options;
    if (prefix === "") return this.#unprefixed;
    if (await this.isOldCluster()) {
      log(
        "info",
        "this cluster was started before paths were key prefixes, so its etcd keys stay under " +
          `weft/ and not ${prefix}weft/`,
      );
      return this.#unprefixed;
    }
    if ((await this.#own.readMap()).bytes === null && await this.#unprefixedMap() !== null) {
      log(
        "warn",
        `starting a new cluster under ${prefix}, beside the one whose map is the etcd key ` +
          "weft/map; if this coordinator belongs to that one, leave the path out of --etcd",
      );
    }
    return this.#own;
  }

  /** Redirects the prefix if it is the first to find that out. */
  async isOldCluster(): Promise<boolean> {
    while (!(await this.#own.readElection()).isRedirected) {
      const { bytes, stamp } = await this.#own.readMap();
      // A cluster that a node has joined is never given up on the evidence of an address.
      if (bytes !== null && (await decodeOrNull(bytes))?.keyspaces.length !== 0) return false;
      // 0.1.0 could not log in, so an account that is limited to the prefix is a new cluster's.
      if (!await unlessRefused(this.#ranHereBefore(), "denied", false)) return false;
      await this.#own.redirect(stamp);
    }
    return true;
  }

  /** For each new lease, so that an etcd that has lost its data gets these keys back. */
  async record(keys: EtcdKeys): Promise<void> {
    if (keys !== this.#unprefixed) return;
    if (keys !== this.#own) await this.#own.redirect();
    const put = { key: toBase64(UPGRADED + this.#options.address) };
    await this.#gateway.call("kv/put", put, WRITE_TIMEOUT_MS);
  }

  /** Whether `map` must be neither led on nor saved under `keys`, which are then redirected. */
  async redirectsFor(map: ClusterMap, keys: EtcdKeys): Promise<boolean> {
    if (keys === this.#unprefixed) return false;
    if ((await this.#unprefixedMap())?.clusterId !== map.clusterId) return false;
    await keys.redirect();
    return true;
  }

  async #ranHereBefore(): Promise<boolean> {
    const { address, signal } = this.#options;
    const { kvs = [] } = await this.#gateway.call(
      "kv/range",
      rangeUnder(UPGRADED),
      WRITE_TIMEOUT_MS,
    );
    // It was upgraded with another path, and the operator has changed that since.
    if (kvs.some((entry) => keyOf(entry) === UPGRADED + address)) return false;
    if (await this.#isCandidate()) return this.#candidateExpires();

    // An address that had left before the upgrade began may well serve another cluster by now.
    const upgradeRevision = Math.min(...kvs.map((entry) => Number(entry.create_revision)));
    let revision = 0;
    for (let count = 0; count < PAST_MAPS_MAX; count++) {
      signal.throwIfAborted();
      const past = await unlessRefused(this.#unprefixed.readMap(revision), "compacted", null);
      if (!past?.bytes) break;
      if ((await decodeOrNull(past.bytes))?.coordinators?.includes(address)) return true;
      revision = Number(past.stamp.revision) - 1;
      if (kvs.length > 0 && revision < upgradeRevision) break;
    }
    return false;
  }

  async #isCandidate(): Promise<boolean> {
    return (await this.#unprefixed.readElection()).candidates.includes(this.#options.address);
  }

  /** One that lives on is no predecessor: it has the same loopback address on another machine. */
  async #candidateExpires(): Promise<boolean> {
    const deadlineMs = performance.now() + EXPIRY_WAIT_MS;
    for (let isLate = false; !isLate;) {
      await sleep(EXPIRY_POLL_MS, undefined, { signal: this.#options.signal });
      isLate = performance.now() > deadlineMs;
      if (!await this.#isCandidate()) return true;
    }
    return false;
  }

  async #unprefixedMap(): Promise<ClusterMap | null> {
    const stored = await unlessRefused(this.#unprefixed.readMap(), "denied", null);
    return stored?.bytes ? decodeOrNull(stored.bytes) : null;
  }
}

/** Whoever leads on a damaged map reports it. Here it is only no evidence. */
function decodeOrNull(bytes: Buffer): Promise<ClusterMap | null> {
  return decodeMap(bytes, "").catch(() => null);
}
