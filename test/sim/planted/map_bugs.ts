/** How maps are drafted and spread. */
import { type Bug } from "./plant.ts";

export const MAP_BUGS: Bug[] = [
  {
    rule: "a coordinator's change applies to the last map that it sent",
    file: "link/coordinator_link.ts",
    text: "applyChecked(this.#received,",
    replacement:
      "applyChecked(this.#node.map?.epoch === this.#received.epoch ? this.#node.map : this.#received,",
    caughtBy: "from the coordinator never applies",
  },
  {
    rule: "a peer's change applies only to a map with its base's digest",
    file: "link/map_exchange.ts",
    text: " && this.#digestOf(map) === digest",
    replacement: "",
    caughtBy: "from the peers never applies",
  },
  {
    rule: "a change does not wait for the map that it brings",
    file: "link/peer.ts",
    text: "opcode === Link.MapChange || ",
    replacement: "",
    caughtBy: "gets changes from its peers",
  },
  {
    rule: "link version 1 carries only whole maps",
    file: "coordinator/nodes/node_links.ts",
    text: "speaksFirstLink(channel) ? null : sentMap",
    replacement: "sentMap",
    caughtBy: "unless it speaks link version 1",
  },
  {
    rule: "a repair's next map waits until the nodes have the last",
    file: "coordinator/map_pace.ts",
    text: "oldestEpoch() < this.#awaitedEpoch",
    replacement: "false",
    caughtBy: "wait for the slowest node",
  },
  {
    rule: "loads from disk go before moves",
    file: "coordinator/coordinator.ts",
    text: " && nowMs >= loadsEndMs",
    replacement: "",
    caughtBy: "wait for a slow load",
  },
];
