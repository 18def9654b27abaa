/** The arguments of XREAD and XREADGROUP: options, and then `STREAMS key... id...`. */
import type { Words } from "../../../protocol/text_input.ts";
import { readInteger, readNumber } from "../rows/arguments.ts";
import type { KeyPositions } from "../rows/command.ts";
import { CommandError, SYNTAX } from "../rows/errors.ts";

const UNBALANCED =
  "ERR Unbalanced XREAD list of streams: for each stream key an ID or '$' must be specified.";

export interface StreamReadOptions {
  /** For each stream. */
  countMax: number;
  blocks: boolean;
  /** The word of the group, which the consumer follows. 0 for XREAD. */
  groupAt: number;
  isAcknowledged: boolean;
  /** The word of the first key. Each key's id is `streamCount` words after it. */
  keysAt: number;
  streamCount: number;
}

/** It steps over the options' values, since a group or a consumer may be called "streams". */
export const STREAM_KEYS: KeyPositions = {
  first: 0,
  last: 0,
  step: 0,
  find(words) {
    let at = 1;
    while (at < words.count && !words.isAnyCase(at, "streams")) {
      at += words.isAnyCase(at, "group") ? 3 : words.isAnyCase(at, "noack") ? 1 : 2;
    }
    const length = (words.count - at - 1) / 2;
    return Number.isInteger(length) ? Array.from({ length }, (_, index) => at + 1 + index) : [];
  },
};

export function readStreamOptions(words: Words, hasGroup: boolean): StreamReadOptions {
  let countMax = Infinity;
  let blocks = false;
  let groupAt = 0;
  let isAcknowledged = true;
  for (let at = 1; at < words.count; at++) {
    const left = words.count - at - 1;
    if (left > 0 && words.isAnyCase(at, "streams")) {
      if (left % 2 !== 0) throw new CommandError(UNBALANCED);
      if (hasGroup && groupAt === 0) {
        throw new CommandError("ERR Missing GROUP option for XREADGROUP");
      }
      return { countMax, blocks, groupAt, isAcknowledged, keysAt: at + 1, streamCount: left / 2 };
    }
    if (left > 0 && words.isAnyCase(at, "count")) {
      countMax = Math.max(0, readNumber(words, ++at)) || Infinity;
    } else if (left > 0 && words.isAnyCase(at, "block")) {
      const timeoutMs = readInteger(words, ++at, "ERR timeout is not an integer or out of range");
      if (timeoutMs < 0) throw new CommandError("ERR timeout is negative");
      blocks = true;
    } else if (left > 1 && words.isAnyCase(at, "group")) {
      if (!hasGroup) throw needsGroup("GROUP");
      groupAt = at + 1;
      at += 2;
    } else if (words.isAnyCase(at, "noack")) {
      if (!hasGroup) throw needsGroup("NOACK");
      isAcknowledged = false;
    } else break;
  }
  throw new CommandError(SYNTAX);
}

function needsGroup(option: string): CommandError {
  return new CommandError(
    `ERR The ${option} option is only supported by XREADGROUP. You called XREAD instead.`,
  );
}
