/** A Redis as a source of collections. */
import { setImmediate } from "node:timers/promises";
import { ReplyError } from "../../../protocol/x253_call.ts";
import type { CollectionSource, FlatReply } from "../collections/source.ts";
import { expiryAfter, type SourceContext } from "../entry.ts";
import {
  ErrorReply,
  type RedisCommand,
  type RedisConnection,
  type RedisReply,
} from "./connection.ts";
import { millisecondsOf, NO_EXPIRY, NO_KEY } from "./strings.ts";

/** An error reply, with the command that got it. */
export class RefusedCommand extends ReplyError {
  readonly command: string;

  constructor(command: string, { text }: ErrorReply) {
    super(text);
    this.command = command.toUpperCase();
  }
}

export function redisSource(connection: RedisConnection, context: SourceContext): CollectionSource {
  let commands: RedisCommand[] = [];
  let replies: Promise<RedisReply[]>;
  async function ask(...command: RedisCommand): Promise<FlatReply> {
    if (commands.length === 0) replies = setImmediate().then(send);
    const index = commands.push(command) - 1;
    const reply = (await replies)[index];
    if (reply instanceof ErrorReply) throw new RefusedCommand(command[0], reply);
    return reply as FlatReply;
  }
  function send(): Promise<RedisReply[]> {
    const sent = commands;
    commands = [];
    return connection.pipeline(sent);
  }
  return {
    ...context,
    ask,
    async expiryOf(key) {
      const startMs = context.nowMs();
      const ttlMs = millisecondsOf(await ask("pttl", key));
      return ttlMs === NO_KEY ? null : ttlMs === NO_EXPIRY ? 0 : expiryAfter(startMs, ttlMs);
    },
  };
}
