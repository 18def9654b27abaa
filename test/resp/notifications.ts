/** Listens to the keyspace notifications of Weft and of a real redis-server, and compares them. */
import { Wire } from "../support/peers.ts";
import { SimClient } from "./sim_client.ts";

const SUBSCRIBE = ["PSUBSCRIBE", "__keyevent@*"];

/** All that a subscriber has been sent so far. */
export async function drain(wire: Wire) {
  const pushes = [];
  let reply = await wire.call("PING", "end of pushes");
  for (; [reply].flat().at(-1) !== "$end of pushes"; reply = await wire.readReply()) {
    pushes.push(reply);
  }
  return pushes;
}

/** Partitions run side by side, so only the order of each key's events is defined. */
function eventsByKey(pushes): Map<string, string> {
  const byKey = Map.groupBy(pushes, (push) => push[4].slice(1));
  return new Map(
    [...byKey].map(([key, own]) => [key, own.map((push) => push[3].split(":")[1]).join(" ")]),
  );
}

export class NotificationComparison {
  #cluster;
  #ours: SimClient;
  #theirs: Wire;

  /** Both servers must have their notifications on. */
  static async open(cluster, redisPort: number) {
    const comparison = new NotificationComparison();
    comparison.#cluster = cluster;
    comparison.#ours = new SimClient(cluster);
    comparison.#theirs = await Wire.open(redisPort);
    comparison.#ours.call(...SUBSCRIBE);
    await comparison.#theirs.call(...SUBSCRIBE);
    return comparison;
  }

  /** Of the notifications since the last call. */
  async differences(): Promise<{ key: string; ours: string; theirs: string }[]> {
    this.#cluster.run(10);
    const [ours, theirs] = [this.#ours.read(), await drain(this.#theirs)].map(eventsByKey);
    return [...new Set([...ours.keys(), ...theirs.keys()])]
      .map((key) => ({ key, ours: ours.get(key) ?? "", theirs: theirs.get(key) ?? "" }))
      .filter((one) => one.ours !== one.theirs);
  }

  [Symbol.dispose](): void {
    this.#ours.session.closed();
    this.#theirs.close();
  }
}
