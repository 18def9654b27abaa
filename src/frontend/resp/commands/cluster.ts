/**
 * The map of the connection's keyspace, as Redis Cluster would give it. Every node is shown as a
 * master without replicas: clients give a node one role, and a Weft node has both.
 */
import { type RespReply, Verbatim } from "../../../../protocol/resp_reply.ts";
import { CommandError } from "../../../commands/mod.ts";
import type { NodeEntry } from "../../../placement/map.ts";
import { servingPartitions } from "../../../placement/public_map.ts";
import { SLOT_COUNT } from "../../../placement/slots.ts";
import type { RespClient } from "../client/client.ts";
import { endpointOf, hostOf, reachableNodes, routesOf, shownIdOf } from "../client/routes.ts";
import { slotOfWord } from "../client/steps.ts";
import { local, type LocalCommand } from "./command.ts";
import { family } from "./family.ts";
import { linesOf, requireKnown } from "./inspection.ts";

interface OwnedSlots {
  first: number;
  last: number;
  node: NodeEntry;
}

function nameOf(id: number): string {
  return id.toString(16).padStart(40, "0");
}

function rangesOf(client: RespClient): OwnedSlots[] {
  requireKnown(client);
  const keyspace = client.keyspace();
  const serving = servingPartitions(keyspace);
  const ranges: OwnedSlots[] = [];
  routesOf(client.map(), keyspace).forEach((node, index) => {
    const { first, end } = serving[index];
    const last = end - 1;
    const previous = ranges.at(-1);
    if (previous?.node === node) previous.last = last;
    else ranges.push({ first, last, node });
  });
  return ranges;
}

function shardsOf(client: RespClient): { node: NodeEntry; ranges: OwnedSlots[] }[] {
  const all = rangesOf(client);
  return reachableNodes(client.map()).map((node) => ({
    node,
    ranges: all.filter((range) => range.node === node),
  }));
}

function slots(client: RespClient): RespReply {
  return rangesOf(client).map((
    { first, last, node },
  ) => [first, last, [hostOf(node), node.respPort, nameOf(node.id), {}]]);
}

function shards(client: RespClient): RespReply {
  return shardsOf(client).map(({ node, ranges }) => ({
    slots: ranges.flatMap(({ first, last }) => [first, last]),
    nodes: [{
      "id": nameOf(node.id),
      "port": node.respPort,
      "ip": hostOf(node),
      "endpoint": hostOf(node),
      "role": "master",
      "replication-offset": 0,
      "health": "online",
    }],
  }));
}

function nodes(client: RespClient): RespReply {
  const ownId = shownIdOf(client.context);
  const lines = shardsOf(client).map(({ node, ranges }) =>
    [
      nameOf(node.id),
      `${endpointOf(node)}@${node.address.split(":").at(-1)}`,
      node.id === ownId ? "myself,master" : "master",
      `- 0 0 ${client.map().epoch} connected`,
      ...ranges.map(({ first, last }) => first === last ? first : `${first}-${last}`),
    ].join(" ") + "\n"
  );
  return new Verbatim(lines.join(""));
}

/** Clients refuse a cluster that is not `ok`, and other partitions serve while one cannot. */
function info(client: RespClient): RespReply {
  const all = shardsOf(client);
  const assigned = all.length > 0 ? SLOT_COUNT : 0;
  const { epoch } = client.map();
  return new Verbatim(linesOf({
    cluster_state: all.length > 0 ? "ok" : "fail",
    cluster_slots_assigned: assigned,
    cluster_slots_ok: assigned,
    cluster_slots_pfail: 0,
    cluster_slots_fail: 0,
    cluster_known_nodes: all.length,
    cluster_size: all.filter(({ ranges }) => ranges.length > 0).length,
    cluster_current_epoch: epoch,
    cluster_my_epoch: epoch,
  }));
}

/** Some clients tell a cluster from a lone server by whether these commands work. */
function unlessStandalone(command: LocalCommand): LocalCommand {
  return {
    ...command,
    run(client, words) {
      if (!client.context.respStandalone) return command.run(client, words);
      throw new CommandError("ERR This instance has cluster support disabled");
    },
  };
}

export const CLUSTER_COMMAND: LocalCommand = family(
  "cluster",
  [
    local("slots", 2, slots),
    local("shards", 2, shards),
    local("nodes", 2, nodes),
    local("info", 2, info),
    local("myid", 2, (client) => nameOf(shownIdOf(client.context))),
    local("keyslot", 3, (_, words) => slotOfWord(words, 2)),
  ].map(unlessStandalone),
);
