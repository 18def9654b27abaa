/** Reads from each change of the map which rare events a run has reached, and traces the change. */
import { isVacant } from "../../src/placement/layouts.ts";
import {
  type ClusterMap,
  findNode,
  type Group,
  levelOf,
  type Reshape,
} from "../../src/placement/map.ts";
import { eligibleNodes } from "../../src/placement/seats.ts";
import type { World } from "./world.ts";

/** Node ids: `*` is decoding, `r` gives a row, `+` is still copying and `>` names an heir's column. */
function describeGroup({ primaries, backups, heirs }: Group): string {
  return [
    ...primaries.map(({ node, decoding }) => `${node}${decoding ? "*" : ""}`),
    "|",
    ...backups.map(({ node, row, ready }) => `${node}r${row}${ready ? "" : "+"}`),
    ...heirs.map(({ node, column }) => `${node}>${column}`),
  ].join(" ");
}

export function describeMap({ epoch, nodes, keyspaces }: ClusterMap): string {
  const members = nodes.map(({ id, address, state, draining, slow }) =>
    `${id}=${address.split(":")[0]}${state === "up" ? "" : `(${state})`}${
      draining ? "(drain)" : ""
    }${slow ? "(slow)" : ""}`
  );
  const roles = keyspaces.map(({ name, groups, reshape }) =>
    `${name}${reshape ? JSON.stringify(reshape) : ""} [${groups.map(describeGroup).join("] [")}]`
  );
  return `map ${epoch}: ${members.join(" ")}; ${roles.join("; ")}`;
}

/** It counts each event once, in the layout that is the goal afterwards. */
function countReshaping(world: World, old: Reshape, now: Reshape | undefined): void {
  if (now === undefined) return world.count(old.isNew ? "reshape ended" : "reshape undone");
  if (!now.isGoal) return;
  if (!old.isGoal) world.count(old.boundary > 0 ? "reshape turned midway" : "reshape turned");
  else if (now.boundary !== old.boundary) world.count("batch switched");
  else if (old.batch && old.batch.since !== now.batch?.since) {
    world.count(old.batch.seal ? "batch begun again under a seal" : "batch begun again");
  } else if (old.batch?.seal && !now.batch?.seal) world.count("seal lifted");
}

export function countChanges(world: World, before: ClusterMap | null, map: ClusterMap): void {
  world.trace?.(`${world.nowMs.toFixed(3).padStart(10)} store    ${describeMap(map)}`);
  if (before?.clusterId !== map.clusterId) return;
  if (levelOf(map) > levelOf(before)) world.count("level raised");
  for (const { id, state } of map.nodes) {
    if (state === "up" && findNode(before, id)?.state === "down") world.count("return");
  }
  for (const keyspace of map.keyspaces) {
    const known = before.keyspaces.find(({ id }) => id === keyspace.id);
    if (known?.reshape) countReshaping(world, known.reshape, keyspace.reshape);
    known?.groups.forEach((old, index) => {
      const group = keyspace.groups[index];
      if (isVacant(old) || isVacant(group)) return;
      if (group.aside && !old.aside) world.count("set aside");
      const spared = old.aside?.node;
      if (!group.aside && eligibleNodes(map).some(({ id, slow }) => slow && id === spared)) {
        world.count("slow node needed");
      }
      group.primaries.forEach(({ term, decoding }, column) => {
        const was = old.primaries[column];
        if (term === was.term) return;
        if (findNode(map, was.node)?.state === "up") {
          if (was.decoding && keyspace.data > 1) world.count("hand-over while decoding");
          return world.count("hand-over");
        }
        world.count("promotion");
        if (was.decoding) world.count("decoder lost");
        if (old.heirs.length > 0) world.count("promotion during a move");
        if (old.backups.some(({ ready }) => !ready)) world.count("promotion during an add");
        if (decoding && group.primaries.some((other, at) => at !== column && other.decoding)) {
          world.count("double decode");
        }
      });
      const leads = (id: number) => group.primaries.some(({ node }) => node === id);
      const isDropped = (id: number) => !group.backups.some(({ node }) => node === id);
      const isWanted = (id: number) => keyspace.data > 1 && group.target.backups.includes(id);
      if (
        old.backups.some(({ node, ready }) =>
          ready && leads(node) && isDropped(node) && isWanted(node)
        )
      ) {
        world.count("spare parity dropped");
      }
      for (const { node, ready } of group.backups) {
        if (ready && old.backups.some((was) => was.node === node && !was.ready)) world.count("add");
      }
    });
  }
}
