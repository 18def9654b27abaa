/** Streams against a real redis-server, at sizes on both sides of the change to a tree. */
import { testAgainstRedis } from "./differential.ts";
import { edgeCases, randomScript } from "./stream_scripts.ts";

/** The scripts make times that are either now or far from it, and each server has its own now. */
function coarse(idleMs: number): number {
  return Math.round(Math.log10(1e6 + idleMs) * 10);
}

const idleOf = (reply) => coarse(Number(reply.slice(1)));
const timeOf = (reply) => coarse(Date.now() - Number(reply.slice(1)));

function withoutClocks(reply) {
  if (!Array.isArray(reply)) return reply;
  return reply.map((item, at) => {
    const field = reply[at - 1];
    if (field === "$radix-tree-keys" || field === "$radix-tree-nodes") return item[0];
    if (field === "$idle") return idleOf(item);
    if (field === "$seen-time") return timeOf(item);
    if (field !== "$pending" || !Array.isArray(item)) return withoutClocks(item);
    return item.slice(1).map((entry) => entry.with(-2, timeOf(entry.at(-2))));
  });
}

testAgainstRedis("streams", {
  edgeCases,
  randomScript,
  normalise: {
    XINFO: withoutClocks,
    XPENDING: (reply, { length }) =>
      length === 3 ? reply : reply.slice(1).map((entry) => entry.with(3, idleOf(entry[3]))),
  },
});
