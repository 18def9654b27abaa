/**
 * memcached's clients in a random run. They refresh a few items, mark them stale and count.
 *
 * - Each version of an item has one winner at most, and exactly one if no answer was lost.
 * - Once a client has been told of a mark, every later read of that version shows it.
 * - A version has one value.
 * - A counter is created once, and each increment takes effect once.
 */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { itemArgument, ItemOption, Mark } from "../../protocol/items.ts";
import { Flag, Kind, type Request, type Result, Status } from "../../protocol/operation.ts";
import { bytesOf, type Cluster } from "./cluster.ts";
import { Courier, outcomeOf } from "./courier.ts";

const COUNTER = "item-counter";
const STORED_MARKS = Mark.Stale | Mark.Claimed;

/** What clients have been told of one version of an item. */
interface Version {
  key: string;
  value: string | null;
  marks: number;
  winners: number;
}

export class ItemClients {
  readonly #cluster: Cluster;
  readonly #courier: Courier;
  readonly #versions = new Map<string, Version>();
  /** A request that may have won, or passed a claim on to a new version, has had no answer. */
  readonly #doubtfulKeys = new Set<string>();
  readonly #sums = new Set<number>();
  #unknownSums = 0;
  #writes = 0;
  #clients = 4;
  #isStopping = false;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    this.#courier = new Courier(cluster);
    // A memcached client cannot say that it is repeating a request.
    this.#courier.identifiedShare = 0;
    for (let client = 0; client < this.#clients; client++) this.#step();
  }

  stop(): void {
    this.#isStopping = true;
    this.#cluster.runUntil(() => this.#clients === 0, "the clients of items finish");
  }

  check(): void {
    for (const [name, { key, marks, winners }] of this.#versions) {
      const mayLackWinner = (marks & Mark.Claimed) === 0 || this.#doubtfulKeys.has(key);
      assert(winners === 1 || winners === 0 && mayLackWinner, `${name} has ${winners} winners`);
    }
    const [stored, known] = [Number(this.#cluster.get(COUNTER) ?? 0), this.#sums.size];
    assert(
      stored >= known && stored <= known + this.#unknownSums,
      `${known} increments and ${this.#unknownSums} of unknown outcome have made ${stored}`,
    );
  }

  #step(): void {
    if (this.#isStopping) return void this.#clients--;
    const { world, world: { random } } = this.#cluster;
    const key = `item${random.integer(1, 3)}`;
    const next = () => world.after(random.scaled(1, 100), () => this.#step());
    const draw = random.between(0, 1);
    if (draw < 0.6) this.#get(key, next);
    else if (draw < 0.75) this.#invalidate(key, next);
    else if (draw < 0.8 || this.#cluster.keyspace().evict === "lru") {
      this.#send(Kind.Delete, key, () => {}, next);
    } else this.#count(next);
  }

  #get(key: string, next: () => void): void {
    const { world, world: { random } } = this.#cluster;
    const touches = random.chance(0.2);
    const recaches = random.chance(0.3);
    const marksBefore = new Map([...this.#versions].slice(-20).map(([name, v]) => [name, v.marks]));
    this.#send(touches ? Kind.TouchItem : Kind.GetItem, key, (request) => {
      request.flags = Flag.WithVersion | Flag.MayMark;
      request.count = ItemOption.Claim | ItemOption.Create | (recaches ? ItemOption.Recache : 0);
      request.argument = itemArgument(1000, 2000);
    }, (result) => {
      if (result === null) return next();
      const name = `${key} version ${result.version}`;
      const version = this.#versionOf(key, result.version);
      const value = Buffer.from(result.value.subarray(result.valueStart, result.valueEnd));
      assert.equal(version.value ??= `${value}`, `${value}`, `${name} has two values`);
      assert.equal((marksBefore.get(name) ?? 0) & ~result.marks, 0, `${name} has lost a mark`);
      version.marks |= result.marks & STORED_MARKS;
      if (result.marks & Mark.Claimed) world.count("item claimed by another");
      if ((result.marks & Mark.Won) === 0) return next();
      const cause = result.marks & Mark.Created
        ? "absent"
        : result.marks & Mark.Stale
        ? "stale"
        : "old";
      world.count(`win of an item that is ${cause}`);
      version.marks |= Mark.Claimed;
      version.winners++;
      const token = result.version;
      world.after(random.scaled(1, 300), () => this.#refresh(key, token, next));
    });
  }

  /** If the item has changed meanwhile, the value is refused, or stored as stale. */
  #refresh(key: string, token: number, next: () => void): void {
    const { random } = this.#cluster.world;
    const value = `${++this.#writes}`.padEnd(Math.floor(random.scaled(1, 20_000)), ".");
    const mayBeLate = key === "item3" && random.chance(0.5);
    // Its version inherits the claim on the one that it replaces.
    if (mayBeLate) this.#doubtfulKeys.add(key);
    this.#send(Kind.StoreItem, key, (request) => {
      request.setValue(bytesOf(value)).flags = Flag.WithVersion | Flag.RelativeExpiry |
        (mayBeLate ? Flag.MayMark : Flag.IfVersion | Flag.IfPresent);
      request.count = mayBeLate ? ItemOption.Invalidate : 0;
      request.expiresAtMs = 1_000_000;
      request.version = token;
    }, (result) => {
      if (result?.status === Status.Ok) {
        assert.equal(this.#versionOf(key, result.version).value ??= value, value);
      }
      next();
    });
  }

  #invalidate(key: string, next: () => void): void {
    this.#send(Kind.TouchItem, key, (request) => {
      request.flags = Flag.WithVersion | Flag.WithoutValue | Flag.MayMark;
      request.count = ItemOption.Invalidate;
    }, (result) => {
      if (result?.status === Status.Ok) this.#versionOf(key, result.version).marks |= Mark.Stale;
      next();
    });
  }

  #count(next: () => void): void {
    this.#send(Kind.AddToItem, COUNTER, (request) => {
      request.setValue(bytesOf("1")).flags = Flag.WithVersion;
      request.count = ItemOption.Create;
      request.argument = itemArgument(0, 0, bytesOf("1"));
    }, (result) => {
      if (result !== null) {
        const sum = Number(
          `${Buffer.from(result.value.subarray(result.valueStart, result.valueEnd))}`,
        );
        assert(!this.#sums.has(sum), `two increments have made ${sum}`);
        this.#sums.add(sum);
      }
      next();
    });
  }

  #versionOf(key: string, number: number): Version {
    const name = `${key} version ${number}`;
    if (!this.#versions.has(name)) {
      this.#versions.set(name, { key, value: null, marks: 0, winners: 0 });
    }
    return this.#versions.get(name)!;
  }

  /** The result is null after an error. */
  #send(
    kind: number,
    key: string,
    fill: (request: Request) => void,
    done: (result: Result | null) => void,
  ): void {
    const { world } = this.#cluster;
    this.#courier.send([{
      writes: true,
      describe: () => `${key}: kind ${kind}`,
      fill: (request) => fill(request.reset(kind).setKey(bytesOf(key))),
      end: (op) => {
        const status = op?.result.status ?? Status.Unknown;
        const isRefused = status === Status.OutOfMemory && this.#cluster.isShortOfMemory;
        // The level cannot rise while a standby does not answer.
        const outcome = isRefused || status === Status.NeedsUpgrade
          ? "failed"
          : outcomeOf(status, key);
        if (outcome === "unknown" && kind === Kind.AddToItem) this.#unknownSums++;
        else if (outcome === "unknown" && kind !== Kind.Delete) this.#doubtfulKeys.add(key);
        if (isRefused) world.count("item refused for memory");
        if (op !== null && op.request.flags & Flag.Retry && op.result.marks & Mark.Won) {
          world.count("win of a retry");
        }
        done(outcome === "ok" ? op!.result : null);
      },
    }]);
  }
}
