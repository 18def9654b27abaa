/** The link's frames for publish and subscribe. `protocol/link.md` gives their bodies. */
import { FormatError, latin1Of, type Reader, Writer } from "../../protocol/bytes.ts";
import { beginFrame, Link } from "../../protocol/link.ts";
import { CHANNEL_BYTES_MAX, Topic } from "../../protocol/pubsub.ts";
import { writeLatin1 } from "../../protocol/text_output.ts";
import type { Message } from "./message.ts";
import { ChannelScope } from "./scope.ts";
import type { Subscription } from "./subscription_table.ts";

/** The body of a Snapshot frame. */
export const SnapshotMark = { Begin: 0, End: 1 } as const;

const SCOPES_KEPT_MAX = 256;

const scratch = new Writer();
/** By their bytes on a link, with a character for each. There is one for each login and keyspace. */
const knownScopes = new Map<string, ChannelScope>();
const scopeBytes = new WeakMap<ChannelScope, Uint8Array>();

/** A whole frame, which serves for every link. */
export function encodeMessage(sequence: number, message: Message): Uint8Array {
  const frame = beginFrame(scratch, Link.Message);
  scratch.f64(sequence);
  scratch.u8(message.isSharded ? Topic.ShardChannel : Topic.Channel);
  writeScope(scratch, message.scope);
  scratch.bytes32(message.channel);
  scratch.bytes32(message.payload);
  scratch.endLength(frame);
  return scratch.take();
}

/** Reads what follows the sequence number. The message refers to the reader's buffer. */
export function readMessage(body: Reader): Message {
  const isSharded = readTopic(body) === Topic.ShardChannel;
  const scope = readScope(body);
  return { isSharded, channel: readName(body), payload: body.bytes32(), scope };
}

export function writeSubscription(
  out: Writer,
  sequence: number,
  { topic, name, scope }: Subscription,
  count: number,
): void {
  const frame = beginFrame(out, Link.Subscription);
  out.f64(sequence);
  out.u8(topic);
  writeScope(out, scope);
  out.u32(name.length);
  writeLatin1(out, name);
  out.u32(count);
  out.endLength(frame);
}

/** Reads what lies between the sequence number and the count. */
export function readSubscription(body: Reader): Subscription {
  const topic = readTopic(body);
  const scope = readScope(body);
  const name = readName(body);
  return { topic, name: latin1Of(name, 0, name.length), scope };
}

export function writeSnapshotMark(out: Writer, mark: number): void {
  const frame = beginFrame(out, Link.Snapshot);
  out.u8(mark);
  out.endLength(frame);
}

export function writeDelivered(out: Writer, sequence: number): void {
  const frame = beginFrame(out, Link.Delivered);
  out.f64(sequence);
  out.endLength(frame);
}

function readTopic(body: Reader): Topic {
  const topic = body.u8();
  if (topic > Topic.Pattern) throw new FormatError("a subscription is of no known kind");
  return topic as Topic;
}

function readName(body: Reader): Uint8Array {
  const name = body.bytes32();
  if (name.length > CHANNEL_BYTES_MAX) throw new FormatError("a channel's name is too long");
  return name;
}

function writeScope(out: Writer, scope: ChannelScope): void {
  let bytes = scopeBytes.get(scope);
  if (bytes === undefined) scopeBytes.set(scope, bytes = new TextEncoder().encode(scope.text));
  out.bytes32(bytes);
}

function readScope(body: Reader): ChannelScope {
  const bytes = body.bytes32();
  const key = latin1Of(bytes, 0, bytes.length);
  let scope = knownScopes.get(key);
  if (scope !== undefined) return scope;
  if (knownScopes.size === SCOPES_KEPT_MAX) knownScopes.clear();
  knownScopes.set(key, scope = ChannelScope.parse(new TextDecoder().decode(bytes)));
  return scope;
}
