/** The commands of publish and subscribe. `src/pubsub/` carries their effects across the cluster. */
import { cloneBytes, latin1Of } from "../../../../protocol/bytes.ts";
import { type Result, Status } from "../../../../protocol/operation.ts";
import { Topic } from "../../../../protocol/pubsub.ts";
import { PushReplies, type RespReply, writeReply } from "../../../../protocol/resp_reply.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import {
  checkChannelLength,
  Command,
  CommandError,
  type KeyPositions,
  NO_KEYS,
  ONLY_KEYS,
} from "../../../commands/mod.ts";
import { checkPatternLength, type Receipt } from "../../../pubsub/mod.ts";
import { Access } from "../../access.ts";
import { publishMessages } from "../../publishing.ts";
import type { RespClient } from "../client/client.ts";
import { errorOf } from "../client/errors.ts";
import { local, type LocalCommand, type LocalHandler, type RespCommand } from "./command.ts";
import { family } from "./family.ts";
import { RespJob, type Task } from "./job.ts";

/** Cluster clients route by it. Any node serves any shard channel. */
const FIRST_WORD: KeyPositions = { first: 1, last: 1, step: 1 };

/** Of one command. It is more than the cluster has room for. */
const NAMES_MAX = 2 ** 17;
/** The subscriptions that one command changes in a turn. */
const SLICE_NAMES = 1024;
const WHILE_LISTENING = ["ping", "quit", "reset"];

function nameAt(words: Words, at: number): string {
  return latin1Of(words.bytes, words.start(at), words.end(at));
}

function namesFrom(words: Words, first: number, topic: Topic): string[] {
  if (words.count - first > NAMES_MAX) {
    throw new CommandError(`ERR a command may name ${NAMES_MAX} channels or patterns`);
  }
  const check = topic === Topic.Pattern ? checkPatternLength : checkChannelLength;
  return Array.from({ length: words.count - first }, (_, index) => {
    check(words.length(first + index));
    return nameAt(words, first + index);
  });
}

/** As Redis counts them in its confirmations: shard channels apart, and the other two together. */
function countOf({ subscriber }: RespClient, topic: Topic): number {
  const shardChannels = subscriber.count(Topic.ShardChannel);
  return topic === Topic.ShardChannel ? shardChannels : subscriber.total - shardChannels;
}

/** Makes the changes for some names, and returns their confirmations. */
type SliceChange = (names: string[], receipt: Receipt) => RespReply[][];

function inSlices(client: RespClient, names: string[], change: SliceChange): RespReply | RespJob {
  const { connection, pushes, context: { service: { broker } } } = client;
  const changeFrom = (at: number) =>
    new PushReplies(change(names.slice(at, at + SLICE_NAMES), connection.receipt(true)));
  function* task(): Task {
    for (let at = 0;; at += SLICE_NAMES) {
      const confirmations = changeFrom(at);
      if (at + SLICE_NAMES >= names.length) return confirmations;
      // They must come before the first messages of their channels.
      const out = pushes.begin();
      if (out === null) return confirmations;
      writeReply(out, confirmations, client.version);
      pushes.end();
      yield (wake) => broker.wakeWhenReady({ wake });
    }
  }
  return names.length <= SLICE_NAMES ? changeFrom(0) : new RespJob(client, task());
}

/** The rows that subscribe to a topic and unsubscribe from it. */
function subscriptionRows(prefix: string, topic: Topic): LocalCommand[] {
  const subscribe: LocalHandler = (client, words) => {
    const { subscriber } = client;
    const scope = client.scope(Access.Read);
    // A node that has not joined could tell nobody.
    client.map();
    client.mayBeSubscribed = true;
    return inSlices(client, namesFrom(words, 1, topic), (names, receipt) => {
      subscriber.checkRoom(topic, names, scope);
      return names.map((name) => {
        subscriber.add(topic, name, scope, receipt);
        return [`${prefix}subscribe`, name, countOf(client, topic)];
      });
    });
  };
  const unsubscribe: LocalHandler = (client, words) => {
    const { subscriber } = client;
    const confirm = (name: string | null) => [`${prefix}unsubscribe`, name, countOf(client, topic)];
    const all = words.count > 1 ? namesFrom(words, 1, topic) : subscriber.names(topic);
    if (all.length === 0) return new PushReplies([confirm(null)]);
    return inSlices(client, all, (names, receipt) =>
      names.map((name) => {
        subscriber.remove(topic, name, receipt);
        return confirm(name);
      }));
  };
  const isSharded = topic === Topic.ShardChannel;
  const traits = {
    keys: isSharded ? ONLY_KEYS : NO_KEYS,
    inMulti: isSharded ? "refused" : "queued",
    pubsub: "subscription",
  } as const;
  return [
    local(`${prefix}subscribe`, -2, subscribe, { ...traits, access: Access.Read }),
    local(`${prefix}unsubscribe`, -1, unsubscribe, { ...traits, inMulti: "queued" }),
  ];
}

function publishRow(name: string, isSharded: boolean): LocalCommand {
  const publish: LocalHandler = (client, words) => {
    const { context: { service, limits }, connection } = client;
    checkChannelLength(words.length(1));
    if (words.length(2) > limits.valueBytesMax) throw new CommandError(errorOf(Status.TooLarge));
    client.map();
    // Subscribers may keep it for longer than the request's bytes last.
    const payload = cloneBytes(words.bytes, words.start(2), words.end(2));
    const message = {
      isSharded,
      channel: words.view(1),
      payload,
      scope: client.scope(Access.Write),
    };
    return service.broker.publish(message, connection.receipt(false));
  };
  const keys = isSharded ? FIRST_WORD : NO_KEYS;
  return local(name, 3, publish, { keys, access: Access.Write, pubsub: "use" });
}

/** Sends what the script behind a result has published, unless that has been done. */
export function publishResult(client: RespClient, result: Result): void {
  if (result.messages === null) return;
  const { context: { service }, connection } = client;
  publishMessages(service.broker, result, client.scope(Access.Write), connection.receipt(false));
}

function channels(topic: Topic): LocalHandler {
  return (client, words) => {
    if (words.count > 3) {
      throw new CommandError(
        `ERR unknown subcommand or wrong number of arguments for '${words.text(1)}'. ` +
          "Try PUBSUB HELP.",
      );
    }
    const [pattern = null] = namesFrom(words, 2, Topic.Pattern);
    return censusOf(client).names(topic, client.scope(Access.Read), pattern);
  };
}

function subscribers(topic: Topic): LocalHandler {
  return (client, words) => {
    const census = censusOf(client);
    return namesFrom(words, 2, topic).flatMap((name): RespReply[] => [
      name,
      census.subscribers(topic, name, client.scope(Access.Read)),
    ]);
  };
}

function patternCount(client: RespClient): RespReply {
  return censusOf(client).names(Topic.Pattern, client.scope(Access.Read)).length;
}

function censusOf(client: RespClient) {
  client.map();
  return client.context.service.broker.census;
}

/** Whether the command must wait until its session is woken. It throws if RESP2 rules it out. */
export function awaitsPubSub(client: RespClient, command: RespCommand): boolean {
  const role = command instanceof Command ? null : command.pubsub;
  if (client.isListening && role !== "subscription" && !WHILE_LISTENING.includes(command.name)) {
    throw new CommandError(
      `ERR Can't execute '${command.name}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / ` +
        "QUIT / RESET are allowed in this context",
    );
  }
  // A write behind SUBSCRIBE may cause a message, which must not be missed.
  if (role !== "subscription" && client.connection.awaitsSubscription) return true;
  if (command.name === "reset" && client.subscriber.total > SLICE_NAMES) {
    // It would give them all up in one turn.
    client.subscriber.removeSome(client.connection.receipt(true));
    client.context.service.broker.wakeWhenReady(client);
    return true;
  }
  return !(command instanceof Command) && awaitsBroker(client, command);
}

/** The part of that which must be asked again if the command has waited for those before it. */
export function awaitsBroker(client: RespClient, { pubsub }: LocalCommand): boolean {
  const { broker } = client.context.service;
  if (pubsub === null || (pubsub === "use" ? broker.isReady : broker.hasTime)) return false;
  broker.wakeWhenReady(client);
  return true;
}

const QUESTION = { access: Access.Read, pubsub: "use" } as const;

export const PUBSUB_COMMANDS: LocalCommand[] = [
  ...subscriptionRows("", Topic.Channel),
  ...subscriptionRows("p", Topic.Pattern),
  ...subscriptionRows("s", Topic.ShardChannel),
  publishRow("publish", false),
  publishRow("spublish", true),
  family("pubsub", [
    local("channels", -2, channels(Topic.Channel), QUESTION),
    local("shardchannels", -2, channels(Topic.ShardChannel), QUESTION),
    local("numsub", -2, subscribers(Topic.Channel), QUESTION),
    local("shardnumsub", -2, subscribers(Topic.ShardChannel), QUESTION),
    local("numpat", 2, patternCount, QUESTION),
  ]),
];
