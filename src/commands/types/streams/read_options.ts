/** The arguments of XREAD and XREADGROUP: options, and then `STREAMS key... id...`. */
import { ValueType } from "../../../../protocol/operation.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import { readInteger, readNumber } from "../../rows/arguments.ts";
import type { WaitPlan } from "../../rows/blocking.ts";
import type { CallRow } from "../../rows/call.ts";
import type { KeyPositions } from "../../rows/command.ts";
import { CommandError, SYNTAX } from "../../rows/errors.ts";
import { splitWords, wordRange } from "../../rows/key_split.ts";
import { checkTimeout } from "../../rows/timeouts.ts";
import { parseId } from "./ids.ts";

const NOT_A_TIMEOUT = "ERR timeout is not an integer or out of range";
const UNBALANCED =
  "ERR Unbalanced XREAD list of streams: for each stream key an ID or '$' must be specified.";

export interface StreamReadOptions {
  /** For each stream. */
  countMax: number;
  /** 0 without BLOCK, and Infinity for no limit. */
  timeoutMs: number;
  /** The word of the group, which the consumer follows. 0 for XREAD. */
  groupAt: number;
  isAcknowledged: boolean;
  /** The word of the first key. Each key's id is `streamCount` words after it. */
  keysAt: number;
  streamCount: number;
}

/** It steps over the options' values, since a group or a consumer may be called "streams". */
const STREAM_KEYS: KeyPositions = {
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

/** What the rows of the two commands have in common. */
export function streamReadForm(hasGroup: boolean): Pick<CallRow, "keys" | "byKey" | "blocks"> {
  function split(words: Words): Words[] {
    const { keysAt, streamCount } = readStreamOptions(words, hasGroup);
    const head = wordRange(0, keysAt);
    const keys = wordRange(keysAt, keysAt + streamCount);
    return splitWords(words, keys, (at) => [...head, at, at + streamCount]);
  }
  function blocks(words: Words): WaitPlan | null {
    const { timeoutMs, keysAt, streamCount, countMax, groupAt } = readStreamOptions(
      words,
      hasGroup,
    );
    if (timeoutMs === 0) return null;
    const keys = wordRange(keysAt, keysAt + streamCount);
    // A consumer's history is answered even if it is empty, and a bad id is an error.
    const mayWait = (idAt: number) =>
      hasGroup ? words.is(idAt, ">") : words.is(idAt, "$") || parseId(words, idAt) !== null;
    if (!keys.every((at) => mayWait(at + streamCount))) return null;
    return { timeoutMs, keys, type: ValueType.Stream, count: hasGroup ? countMax : 0, groupAt };
  }
  return { keys: STREAM_KEYS, byKey: { combine: "streams", split }, blocks };
}

export function readStreamOptions(words: Words, hasGroup: boolean): StreamReadOptions {
  let countMax = Infinity;
  let timeoutMs = 0;
  let groupAt = 0;
  let isAcknowledged = true;
  for (let at = 1; at < words.count; at++) {
    const left = words.count - at - 1;
    if (left > 0 && words.isAnyCase(at, "streams")) {
      if (left % 2 !== 0) throw new CommandError(UNBALANCED);
      if (hasGroup && groupAt === 0) {
        throw new CommandError("ERR Missing GROUP option for XREADGROUP");
      }
      return {
        countMax,
        timeoutMs,
        groupAt,
        isAcknowledged,
        keysAt: at + 1,
        streamCount: left / 2,
      };
    }
    if (left > 0 && words.isAnyCase(at, "count")) {
      countMax = Math.max(0, readNumber(words, ++at)) || Infinity;
    } else if (left > 0 && words.isAnyCase(at, "block")) {
      timeoutMs = checkTimeout(readInteger(words, ++at, NOT_A_TIMEOUT));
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
