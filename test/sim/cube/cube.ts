/** A simulated BCube with one keyspace of disk backups, and the measuring of its recoveries. */
import assert from "node:assert/strict";
import { type CubeShape, ringSizes } from "../../../src/placement/cube.ts";
import type { CubePlace, Group } from "../../../src/placement/map.ts";
import { partitionOfSlot, slotOf } from "../../../src/placement/slots.ts";
import { placesOf } from "../../placement/bcube.ts";
import { bytesOf, Cluster } from "../cluster.ts";
import { coordinatorAddress, CubeFabric, type RunRequest } from "./fabric.ts";

const VALUE_BYTES = 60 * 1024;
const RUN_BYTES = 64 * 1024;
const SETTLED_AT_MS = 1700;

export interface CubeOptions extends CubeShape {
  /** Of each port, in each direction. It is also the nodes' repair rate. */
  linkBytesPerMs: number;
  /** The size of the partitions that a scenario fills. */
  partitionBytes: number;
  seed?: number;
}

export interface Recovery {
  /** Every request for a run, of the partitions that lost their primary. */
  requests: RunRequest[];
  /** The nodes that loaded them. */
  loaders: Set<string>;
  /** From the failure until the last partition served again. */
  outageMs: number;
  /** From the first request for a run until the last run of the last load arrived. */
  loadingMs: number;
  payloadBytes: number;
  /** The payload's rate meanwhile, as a share of one full link into each loader. */
  share: number;
}

export class Cube {
  readonly cluster: Cluster;
  readonly fabric: CubeFabric;
  /** By the address of each node's process. */
  readonly places: Map<string, CubePlace>;
  readonly #options: CubeOptions;
  /** The keys written, by partition. */
  readonly #keys = new Map<number, string[]>();

  /** Each primary has one partition for every node of its recovery ring. Links start unlimited. */
  constructor(options: CubeOptions) {
    const { ports, linkBytesPerMs, seed } = this.#options = options;
    this.places = new Map(placesOf(options).map((place, at) => [`n${at + 1}:7253`, place]));
    const cluster = this.cluster = new Cluster({
      nodes: 0,
      seed,
      disks: true,
      defaultPartitions: 1,
      configure: (node) => {
        const cube = node.identity.cube = this.places.get(node.identity.address)!;
        node.seeds = cube.addresses.map((_, level) => coordinatorAddress(node.seeds[0], level));
        node.repairBytesPerSecond = linkBytesPerMs * 1000;
        Object.assign(node.storage!, { runBytes: RUN_BYTES, segmentBytes: 2 ** 21 });
      },
    });
    this.fabric = new CubeFabric(cluster.world, this.places, ports);
    cluster.network.fabric = this.fabric;
    cluster.network.latencyMs = 0.05;
    for (const address of this.places.keys()) cluster.restart(address);
    cluster.runUntil(() => cluster.coordinators.stored?.nodes.length === this.places.size);
    const { primaryRing, recoveryRing } = ringSizes(options);
    const partitions = primaryRing * recoveryRing;
    cluster.createKeyspace("cube", { tier: "replicate", backups: "disk", partitions });
    cluster.waitHealthy();
  }

  get groups(): Group[] {
    return this.cluster.keyspace().groups;
  }

  addressOf(id: number): string {
    return this.cluster.map.nodes.find((node) => node.id === id)!.address;
  }

  /** The partitions whose group passes `test`. */
  partitions(test: (group: Group) => boolean): number[] {
    return this.groups.flatMap((group, partition) => test(group) ? partition : []);
  }

  ledBy(addresses: string[]): number[] {
    return this.partitions(({ primaries }) =>
      addresses.includes(this.addressOf(primaries[0].node))
    );
  }

  /** Brings each partition up to `byteCount`, a value to each at a time. */
  fill(partitions: number[], byteCount = this.#options.partitionBytes): void {
    const tags = this.#tags();
    const via = partitions.map((at) => this.addressOf(this.groups[at].primaries[0].node));
    for (let count = 0; count * VALUE_BYTES < byteCount; count++) {
      const writes = partitions.flatMap((partition, at) => {
        const keys = this.#keys.get(partition) ?? [];
        if (keys.length > count) return [];
        const key = `{${tags[partition]}}${count}`;
        this.#keys.set(partition, [...keys, key]);
        return this.cluster.startPut(key, valueOf(key), { via: via[at] });
      });
      for (const write of writes) assert.equal(this.cluster.finish(write).status, 0);
    }
  }

  /** Ends the setting up. Links that began on a detour have had time to leave it by then. */
  limitLinks(): void {
    for (const address of this.places.keys()) {
      this.fabric.limit(address, this.#options.linkBytesPerMs);
    }
    this.cluster.run(Math.max(0, SETTLED_AT_MS - this.cluster.world.nowMs));
  }

  /** Asserts that every key written has its value. */
  checkKeys(): void {
    const { cluster } = this;
    for (const [partition, keys] of this.#keys) {
      const via = this.addressOf(this.groups[partition].primaries[0].node);
      for (const [at, read] of keys.map((key) => cluster.startGet(key, { via })).entries()) {
        const { value, valueStart, valueEnd } = cluster.finish(read);
        assert.deepEqual(value.subarray(valueStart, valueEnd), valueOf(keys[at]), keys[at]);
      }
    }
  }

  /** Kills the nodes at once, and returns when the map has all their partitions loaded elsewhere. */
  fail(addresses: string[]): Recovery {
    const { cluster, fabric } = this;
    const lost = this.ledBy(addresses);
    const terms = lost.map((partition) => this.groups[partition].primaries[0].term);
    const failedAtMs = cluster.world.nowMs;
    fabric.runRequests.length = 0;
    for (const address of addresses) cluster.kill(address);
    let judged = cluster.map;
    cluster.runUntil(() => {
      if (judged === (judged = cluster.map)) return false;
      return lost.every((partition, at) => {
        const { term, decoding } = this.groups[partition].primaries[0];
        return term > terms[at] && !decoding;
      });
    }, "every lost partition is loaded");
    const requests = fabric.runRequests.filter(({ partition }) => lost.includes(partition));
    const lastOfEach = new Map(requests.map((request) => [request.partition, request]));
    const loadedAtMs = Math.max(...[...lastOfEach.values()].map((last) => last.answeredAtMs));
    const keyCount = lost.reduce((sum, at) => sum + (this.#keys.get(at)?.length ?? 0), 0);
    const loaders = new Set(lost.map((at) => this.addressOf(this.groups[at].primaries[0].node)));
    const loadingMs = loadedAtMs - requests[0].atMs;
    const payloadBytes = keyCount * VALUE_BYTES;
    const share = payloadBytes / loadingMs / (loaders.size * this.#options.linkBytesPerMs);
    return {
      requests,
      loaders,
      outageMs: cluster.world.nowMs - failedAtMs,
      loadingMs,
      payloadBytes,
      share,
    };
  }

  /** For each partition, a hash tag that lies in it. */
  #tags(): number[] {
    const count = this.groups.length;
    const tags: number[] = [];
    for (let tag = 0, found = 0; found < count; tag++) {
      const bytes = bytesOf(String(tag));
      const partition = partitionOfSlot(slotOf(bytes, 0, bytes.length), count);
      if (tags[partition] === undefined) found++;
      tags[partition] ??= tag;
    }
    return tags;
  }
}

function valueOf(key: string): Uint8Array {
  return bytesOf(key.repeat(VALUE_BYTES / key.length).padEnd(VALUE_BYTES, "."));
}
