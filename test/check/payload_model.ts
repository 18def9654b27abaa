/** The model's values as payloads of DUMP and RESTORE, and back. */
import { Buffer } from "node:buffer";
import { openPayload, readRdbValue } from "../../src/rdb/mod.ts";
import { hashOf, listOf, setOf, sortedSetOf, streamOf, stringOf } from "../resp/payloads.ts";
import type { Value } from "./model_value.ts";

const idOf = (text: string) => BigInt(parseInt(text)) << 64n;
const textOfId = (id: bigint) => `${id >> 64n}-0`;
const textOf = (bytes: Uint8Array) => Buffer.from(bytes).toString("latin1");

export function payloadOf({ type, items, fields, group }: Value): string {
  if (type === "string") return stringOf(items[0]);
  if (type === "list") return listOf(items);
  if (type === "set") return setOf([...fields.keys()]);
  if (type === "hash") return hashOf([...fields]);
  if (type === "zset") return sortedSetOf([...fields].map(([member, score]) => [member, +score]));
  const ids = [...fields.keys(), group?.last ?? "0-0"].map(idOf);
  return streamOf([...fields].map(([id, value]) => [idOf(id), "f", value]), {
    lastId: ids.reduce((a, b) => a > b ? a : b),
    groups: group === undefined ? [] : [
      { name: "g", lastId: idOf(group.last), pending: group.pending.map((id) => [idOf(id), "c"]) },
    ],
  });
}

/** Null if it lacks a byte. Where that was a zero the checksum still holds, but the version does not. */
export function valueOf(payload: string): Value | null {
  const opened = openPayload(Buffer.from(payload, "latin1"));
  if (opened === null || opened.version > 0xff) return null;
  const value: Value = { type: "string", items: [], fields: new Map(), expires: false };
  for (const part of readRdbValue(opened.body, opened.version)) {
    if (part.kind === "string") value.items.push(textOf(part.value));
    if (part.kind !== "part") continue;
    const { elements, scores, stream } = part;
    const words = Array.from({ length: elements.count }, (_, at) => textOf(elements.view(at)));
    value.type = part.type;
    words.forEach((word, at) => {
      if (part.type === "list") value.items.push(word);
      else if (part.type === "set") value.fields.set(word, "");
      else if (part.type === "zset") value.fields.set(word, `${scores[at]}`);
      else if (at % 2 === 1) {
        value.fields.set(stream ? textOfId(stream.entries[at >> 1].id) : words[at - 1], word);
      }
    });
    for (const { lastId } of stream?.groups ?? []) {
      value.group = { last: textOfId(lastId), pending: [] };
    }
    for (const { id } of stream?.pending ?? []) value.group!.pending.push(textOfId(id));
  }
  return value;
}
