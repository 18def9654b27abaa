/** What many waiters, or large ones, can cost a node. */
import assert from "node:assert/strict";
import { Line } from "../../../src/node/blocking/line.ts";
import { SimClient, startCluster } from "../../resp/sim_client.ts";

Deno.test("blocking: a wait is charged for the command that it keeps", () => {
  const cluster = startCluster();
  const keys = Array.from({ length: 1000 }, (_, index) => `k${index}`);
  // Each key's command repeats the option.
  const padding = Array(300).fill(["COUNT", "1000000000000000"]).flat();
  const read = ["XREAD", ...padding, "BLOCK", "0", "STREAMS", ...keys, ...keys.map(() => "$")];
  const clients = Array.from({ length: 7 }, () => new SimClient(cluster).start(read));
  cluster.run(200);
  assert.match(clients.flatMap((client) => client.takeReplies()).join(), /too many keys are being/);
  assert(clients.some(({ session }) => session.busy));
});

Deno.test("blocking: waiters return to a line, and leave it, without a search", () => {
  const demand = { count: 1 };
  const line = new Line(new Uint8Array(), demand);
  let looks = 0;
  const waiters = Array.from({ length: 1000 }, (_, index) => ({
    demand,
    turnEndsAtMs: Infinity,
    get place() {
      looks++;
      return 1000 - index;
    },
  }));
  for (const waiter of waiters) line.add(waiter);
  const served = [];
  const waker = { wake: (waiter) => served.push(waiter), isResponsive: () => true };
  while (!line.isEmpty) {
    line.serve({ count: 1, fault: 0 }, 0, waker);
    line.remove(served.at(-1));
  }
  assert(looks < 20 * waiters.length, `${looks}`);
  assert(served.every((waiter, index) => waiter === waiters.at(-1 - index)));
});
