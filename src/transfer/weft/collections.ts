/** A keyspace as a source of collections. */
import type { Buffer } from "node:buffer";
import { formatDouble } from "../../../protocol/doubles.ts";
import { Flag, Kind, Status } from "../../../protocol/operation.ts";
import { type Reply, ReplyError } from "../../../protocol/x253_call.ts";
import { CommandRequest } from "../../client/command_request.ts";
import type { Dispatcher } from "../../client/dispatcher.ts";
import { WeftError } from "../../client/mod.ts";
import { ClientRequest } from "../../client/request.ts";
import { bufferOf } from "../plain_text.ts";
import { type CollectionSource, type FlatReply, PageTooLarge } from "../collections/source.ts";

/** A node's own limits on one command. */
const TOO_MUCH = /too many elements|reply would be over/;

export function weftSource(dispatcher: Dispatcher, note: (text: string) => void): CollectionSource {
  return {
    note,
    nowMs: () => dispatcher.clock.nowMs,
    async ask(name, ...args) {
      const request = new CommandRequest(name, args);
      try {
        return flatten(await dispatcher.submit([request], undefined, () => request.reply(viewOf)));
      } catch (error) {
        if (!(error instanceof WeftError)) throw error;
        const { code, reason } = error;
        if (code === "too-large" || TOO_MUCH.test(reason)) throw new PageTooLarge();
        throw code === "command" || code === "wrong-type" ? new ReplyError(reason) : error;
      }
    },
    expiryOf(key) {
      const request = new ClientRequest(Kind.Get, Flag.WithoutValue).withKey(key);
      const { result } = request;
      const read = () => result.status === Status.Ok ? result.expiresAtMs : null;
      return dispatcher.submit([request], undefined, read);
    },
  };
}

function viewOf(bytes: Uint8Array, start: number, end: number): Buffer {
  return bufferOf(bytes.subarray(start, end));
}

function flatten(reply: Reply<Buffer>): FlatReply {
  if (typeof reply === "number") return formatDouble(reply);
  if (typeof reply === "bigint") return `${reply}`;
  if (reply instanceof Map) return [...reply].flatMap((pair) => pair.map(flatten));
  return Array.isArray(reply) || reply instanceof Set ? Array.from(reply, flatten) : reply;
}
