/**
 * Holds a request for a database that this node's map lacks, until it can run like any other.
 *
 * A write waits until the coordinator has made the keyspace. A read runs on the node's empty keyspace, but
 * only once the map is known to be recent: another node might have made the database and written to it.
 */
import type { AdminFailure, AdminResult } from "../../../../protocol/admin.ts";
import { CommandError } from "../../../commands/mod.ts";
import { REQUEST_TIMEOUT_MS, type Service } from "../../../node/mod.ts";
import { Access, EVERY_KEYSPACE, type Rights } from "../../access.ts";
import type { FrontendContext } from "../../session.ts";

const RETRY_MS = 10;
/** Leaves time to answer. */
const WAIT_MS_MAX = REQUEST_TIMEOUT_MS - 200;
/** After a failure, the coordinator is asked again no sooner, and the requests behind fail with it. */
const PAUSE_MS = 500;

const MAP_IN_DOUBT =
  "not applied: this node cannot reach all the others and a coordinator; see `weft status`";

/** One node's requests for one database. However many connections wait, one is outstanding. */
class DatabaseCreation {
  failure: AdminFailure | null = null;
  #notBeforeMs = -Infinity;

  ask(service: Service, number: number): void {
    if (service.nowMs < this.#notBeforeMs) return;
    this.#notBeforeMs = Infinity;
    if (this.failure?.blame === "usage") this.failure = null;
    service.admin({ command: "open-database", number }, (reply) => {
      this.failure = reply.ok ? null : reply;
      this.#notBeforeMs = service.nowMs + (reply.ok ? 0 : PAUSE_MS);
    });
  }
}

/** One node's questions for the newest epoch. Only one that was asked after a read began can clear it. */
class EpochCheck {
  askedCount = 0;
  #answeredCount = 0;
  #epoch = 0;
  #notBeforeMs = -Infinity;
  readonly #waiting = new Set<() => void>();

  /** Whether the map is as new as it was at the question after that many. If not, it may call `wake`. */
  clears(service: Service, askedBefore: number, wake: () => void): boolean {
    if (this.#answeredCount > askedBefore) return (service.publicMap?.epoch ?? 0) >= this.#epoch;
    this.#waiting.add(wake);
    if (service.nowMs >= this.#notBeforeMs) this.#ask(service);
    return false;
  }

  #ask(service: Service): void {
    const count = ++this.askedCount;
    this.#notBeforeMs = Infinity;
    service.admin({ command: "newest-epoch" }, (reply) => {
      // A coordinator that does not know the question makes no databases.
      const isAnswered = reply.ok || reply.blame === "usage";
      if (isAnswered) this.#answeredCount = count;
      this.#epoch = reply.ok ? (reply.result as AdminResult<"newest-epoch">).epoch : this.#epoch;
      this.#notBeforeMs = service.nowMs + (isAnswered ? 0 : RETRY_MS);
      for (const wake of this.#waiting) wake();
      this.#waiting.clear();
    });
  }
}

const checks = new WeakMap<Service, EpochCheck>();
const creations = new WeakMap<Service, DatabaseCreation[]>();

/** One connection's wait. Each method says whether to go on waiting, and throws if that is of no use. */
export class DatabaseWait {
  readonly #context: FrontendContext;
  readonly #wake: () => void;
  #sinceMs = 0;
  #checkedAtMs = -Infinity;
  #isRetryDue = false;
  #askedBefore: number | null = null;

  constructor(context: FrontendContext, wake: () => void) {
    this.#context = context;
    this.#wake = wake;
  }

  beforeRead(): boolean {
    const { service } = this.#context;
    if (!checks.has(service)) checks.set(service, new EpochCheck());
    const check = checks.get(service)!;
    this.#askedBefore ??= check.askedCount;
    const isRecent = check.clears(service, this.#askedBefore, this.#wake) && service.hasEveryLease;
    return !isRecent && this.#goOn(MAP_IN_DOUBT);
  }

  /** The request that was held has been admitted, or else refused. */
  end(isAdmitted: boolean): void {
    this.#askedBefore = null;
    if (isAdmitted) this.#checkedAtMs = -Infinity;
  }

  beforeWrite(number: number, rights: Rights): boolean {
    if (rights.access(EVERY_KEYSPACE) !== Access.Write) {
      throw new CommandError(
        `NOPERM database ${number} does not exist, and only a user who may write every keyspace ` +
          `makes one by writing; see \`weft keyspace create --db ${number}\``,
      );
    }
    const { service } = this.#context;
    if (!creations.has(service)) creations.set(service, []);
    const creation = creations.get(service)![number] ??= new DatabaseCreation();
    creation.ask(service, number);
    const { blame, message = "the coordinator does not answer" } = creation.failure ?? {};
    const cause = message.replace(/^(not applied|outcome unknown): /, "");
    const reason = `not applied: database ${number} cannot be made: ${cause}`;
    if (blame === "usage") throw new CommandError(`ERR ${reason}`);
    return this.#goOn(reason);
  }

  /** The requests of a pipeline share one wait, so that each is answered within the time limit. */
  #goOn(reason: string): true {
    const { nowMs } = this.#context.service;
    if (nowMs - this.#checkedAtMs > PAUSE_MS) this.#sinceMs = nowMs;
    this.#checkedAtMs = nowMs;
    if (nowMs - this.#sinceMs >= WAIT_MS_MAX) {
      this.#context.service.traffic.addRefusal();
      throw new CommandError(`TRYAGAIN ${reason}`);
    }
    if (!this.#isRetryDue) this.#context.after(RETRY_MS, this.#retry);
    return this.#isRetryDue = true;
  }

  readonly #retry = () => {
    this.#isRetryDue = false;
    this.#wake();
  };
}
