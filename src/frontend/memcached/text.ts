/** The text protocol: its login, the commands without a key, and the way to those with one. */
import { FormatError } from "../../../protocol/bytes.ts";
import {
  LINE_BYTES_MAX,
  MemcachedParser,
  TOO_LARGE,
  UNKNOWN_COMMAND,
} from "../../../protocol/memcached.ts";
import { Status } from "../../../protocol/operation.ts";
import { writeLine } from "../../../protocol/text_output.ts";
import type { QueuedOperation } from "../queued_operation.ts";
import { CLASSIC_COMMANDS, ClassicCommands } from "./classic.ts";
import type { DialectHost, MemcachedDialect } from "./dialect.ts";
import { READ_ONLY, STRANGER_BYTES_MAX } from "./login.ts";
import { MetaCommands } from "./meta.ts";
import { MetaNote, writeMetaReply } from "./meta_replies.ts";
import { errorLine } from "./outcomes.ts";
import { VERSION } from "./stats.ts";

const SPACE = 0x20;

export class TextDialect implements MemcachedDialect {
  readonly #host: DialectHost;
  readonly #request: MemcachedParser;
  readonly #classic: ClassicCommands;
  #meta: MetaCommands | null = null;

  constructor(host: DialectHost) {
    this.#host = host;
    this.#request = new MemcachedParser(host.input, host.login.valueBytesMax);
    if (host.login.isNeeded) this.#request.lineBytesMax = STRANGER_BYTES_MAX;
    this.#classic = new ClassicCommands(host, this.#request);
  }

  step(): boolean {
    if (this.#classic.startNextKey()) return true;
    try {
      if (!this.#request.next()) return false;
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      this.#say(error.message);
      this.#host.end();
      return true;
    }
    if (this.#host.login.isNeeded) this.#greet();
    else this.#respond(this.#request.fault ?? this.#start());
    return true;
  }

  compose(op: QueuedOperation): void {
    if (op.note & MetaNote.IsMeta) writeMetaReply(this.#host, op);
    else this.#classic.compose(op);
  }

  abandon(reason: string): void {
    this.#say(`CLIENT_ERROR ${reason}`);
  }

  /** Returns the line that answers it, unless that is still to come. */
  #start(): string | null {
    const name = this.#request.command;
    const command = CLASSIC_COMMANDS.get(name);
    if (command !== undefined) return this.#classic.start(command);
    switch (name) {
      case "mn":
        return "MN";
      case "flush_all":
        return this.#flushAll();
      case "stats":
        return this.#stats();
      case "version":
        return `VERSION ${VERSION}`;
      case "verbosity":
        return "OK";
      case "quit":
        this.#host.end();
        return null;
      default:
        return (this.#meta ??= new MetaCommands(this.#host, this.#request)).start();
    }
  }

  /** A login is a `set` of any key to a user name, a space and the secret. */
  #greet(): void {
    const { login } = this.#host;
    const request = this.#request;
    const command = request.fault === null ? request.command : null;
    if (command === "version" || command === "quit") return this.#respond(this.#start());
    if (command !== "set") return this.#say("CLIENT_ERROR unauthenticated");
    const token = request.words.bytes.subarray(request.dataStart, request.dataEnd);
    const space = token.indexOf(SPACE);
    if (!login.attempt(space < 0 ? null : token.subarray(space + 1))) {
      const fault = space < 0 ? "bad authentication token format" : "authentication failure";
      this.#say(`CLIENT_ERROR ${fault}`);
      return this.#host.end();
    }
    request.valueBytesMax = login.valueBytesMax;
    request.lineBytesMax = LINE_BYTES_MAX;
    this.#respond("STORED");
  }

  #flushAll(): string | null {
    const host = this.#host;
    const { noreply, exptime } = this.#request;
    if (!host.login.mayWrite) return `CLIENT_ERROR ${READ_ONLY}`;
    host.flushAll(exptime, (status) => {
      if (!noreply) writeLine(host.out, status === Status.Ok ? "OK" : errorLine(status));
    });
    return null;
  }

  #stats(): string | null {
    const host = this.#host;
    const { words } = this.#request;
    const group = words.count === 1 ? "" : words.text(1);
    if (group === "reset") {
      if (!host.login.mayWrite) return `CLIENT_ERROR ${READ_ONLY}`;
      host.resetStats();
      return "RESET";
    }
    host.stats(group, (figures) => {
      for (const name in figures) writeLine(host.out, `STAT ${name} ${figures[name]}`);
      writeLine(host.out, figures === null ? UNKNOWN_COMMAND : "END");
    });
    return null;
  }

  /** Under `noreply` even an error is withheld: the client would take it for the next answer. */
  #respond(line: string | null): void {
    if (line === null) return;
    if (line === TOO_LARGE) this.#host.counters.store_too_large++;
    if (!this.#request.noreply) this.#say(line);
  }

  #say(line: string): void {
    this.#host.inTurn(() => writeLine(this.#host.out, line));
  }
}
