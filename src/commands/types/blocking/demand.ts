/** From a blocking command's words to what it asks of each key. */
import type { Words } from "../../../../protocol/text_input.ts";
import type { Demand } from "../../../../protocol/wait.ts";
import type { WaitPlan } from "../../rows/blocking.ts";
import { pickWords, wordRange } from "../../rows/key_split.ts";
import { parseId } from "../streams/ids.ts";

export function demandOf(plan: WaitPlan, words: Words, keyAt: number): Demand {
  const { type, count, groupAt, keys } = plan;
  const group = groupAt === 0 ? null : words.view(groupAt);
  return { type, count, group, afterId: count === 0 ? parseId(words, keyAt + keys.length) : 0n };
}

/** XREAD of one stream, with its id in place of `$`. */
export function withAfterId(words: Words, id: bigint): Words {
  return pickWords(words, [
    ...wordRange(0, words.count - 1),
    `${id >> 64n}-${BigInt.asUintN(64, id)}`,
  ]);
}
