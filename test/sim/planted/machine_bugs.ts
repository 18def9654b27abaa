/** A machine's nodes fail together. */
import { type Bug } from "./plant.ts";

export const MACHINE_BUGS: Bug[] = [
  {
    rule: "the planner seats a group once on a machine",
    file: "placement/planner.ts",
    text: "machine: machineName(node)",
    replacement: "machine: node.address",
    caughtBy: "two whole machines fail",
  },
  {
    rule: "tolerance counts machines",
    file: "placement/tolerance.ts",
    text: ".map(machineOf)",
    replacement: ".map(String)",
    caughtBy: "is none for --min-backups",
  },
  {
    rule: "a group that lacks machines takes no second node of one",
    file: "placement/seats.ts",
    text: "new Set(delegates.filter(",
    replacement: "new Set(eligible.filter(",
    caughtBy: "two whole machines fail",
  },
  {
    rule: "a column stays on its machine",
    file: "placement/seats.ts",
    text: "free.delete(sibling) ? sibling : 0",
    replacement: "0",
    caughtBy: "no step towards any target",
  },
  {
    rule: "an heir on a member's machine is no newcomer",
    file: "coordinator/moves.ts",
    text: "!machines.includes(machineOf(node))",
    replacement: "!members.includes(node)",
    caughtBy: "no step towards any target",
  },
  {
    rule: "a full node's seat passes to no machine of the group",
    file: "coordinator/relief.ts",
    text: " && !machines.includes(machineName(node))",
    replacement: "",
    caughtBy: "a full node passes seats only",
  },
  {
    rule: "a stand-in is on no machine of the group",
    file: "coordinator/set_aside.ts",
    text: "!machines.includes(machineOf(id))",
    replacement: "!membersOf(group).includes(id)",
    caughtBy: "go on without a slow machine",
  },
  {
    rule: "a machine is named only once every node supports that",
    file: "coordinator/upgrades.ts",
    text: "return supportFault(others, MACHINES, coordinators)",
    replacement: "return null",
    caughtBy: "names its machine waits",
  },
  {
    rule: "a machine is not named to an earlier coordinator",
    file: "link/coordinator_link.ts",
    text: "release.level < FeatureLevel.Machines",
    replacement: "false",
    caughtBy: "names its machine waits",
  },
];
