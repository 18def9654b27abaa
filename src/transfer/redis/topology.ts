/** A Redis Cluster as one of its nodes describes it, in the reply to CLUSTER NODES. */
import { isIP } from "node:net";
import { SLOT_COUNT } from "../../placement/slots.ts";
import type { RedisOptions } from "./session.ts";

export interface RedisNode {
  id: string;
  /** Empty if the node that was asked does not know its own address. */
  host: string;
  port: number;
  hostname: string;
  isMaster: boolean;
  hasFailed: boolean;
  /** Of a replica. */
  masterId: string;
  slotCount: number;
}

export class Topology {
  readonly nodes: RedisNode[] = [];
  /** By slot. */
  readonly owners: (RedisNode | undefined)[] = new Array(SLOT_COUNT);
  /** Each failover and each migration raises it, so a lower one marks an older view. */
  readonly epoch: number = 0;

  /** `askedHost` is where the reply came from. */
  constructor(text: string, askedHost: string) {
    for (const line of text.trim().split("\n")) {
      const [id, location, flagList, masterId, , , epoch, , ...ranges] = line.trim().split(" ");
      const [, host, port, hostname = ""] = /^(.*?):(\d+)(?:@\d+(?:,([^,]*))?|$)/.exec(location) ??
        [];
      const flags = flagList.split(",");
      if (port === undefined || flags.includes("handshake")) continue;
      const node = {
        id,
        host: host || askedHost,
        port: Number(port),
        hostname,
        isMaster: flags.includes("master"),
        hasFailed: flags.includes("fail") || flags.includes("noaddr"),
        masterId,
        slotCount: 0,
      };
      this.nodes.push(node);
      // A slot in brackets is on its way, and is also listed where it belongs.
      for (const range of ranges.filter((range) => !range.startsWith("["))) {
        const [first, last = first] = range.split("-").map(Number);
        this.owners.fill(node, first, last + 1);
        this.epoch = Math.max(this.epoch, Number(epoch));
        node.slotCount += last + 1 - first;
      }
    }
  }

  /** One with no slot may be importing its first. */
  get masters(): RedisNode[] {
    return this.nodes.filter((node) => node.isMaster && (node.slotCount > 0 || !node.hasFailed));
  }

  node(id: string): RedisNode | undefined {
    return this.nodes.find((node) => node.id === id);
  }
}

/** How to reach another node of the cluster, with the same login. */
export function optionsOfNode(
  options: RedisOptions,
  { host, port, hostname }: RedisNode,
): RedisOptions {
  const { url, tls } = options;
  const address = `${isIP(host) === 6 ? `[${host}]` : host}:${port}`;
  const servername = tls.servername ?? (hostname || (isIP(url.host) === 0 ? url.host : host));
  return { ...options, url: { ...url, host, port, address }, tls: { ...tls, servername } };
}
