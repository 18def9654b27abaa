/** The problems of the coordinator, of its repairs, and of releases that do not match. */
import type { Problem } from "../../protocol/admin.ts";
import { releaseOf } from "../../protocol/first_release.ts";
import { counted } from "../base/quantities.ts";
import { countMachines } from "../placement/machines.ts";
import { levelOf } from "../placement/map.ts";
import { describeMissing } from "../placement/shortage.ts";
import type { CoordinatorKnowledge, Knowledge } from "./knowledge.ts";
import { problem, WATCH } from "./problems.ts";
import { listed, quoted } from "./summary.ts";

export function coordinationProblems(known: Knowledge): Problem[] {
  const { map, coordinator } = known;
  if (coordinator === undefined) {
    return [problem("no-coordinator", ["cluster"], {
      cause: "no coordinator answers: traffic goes on, failover and repair wait",
      advice: `start the one at ${map.coordinators.join(" or ")}, or mend the network to it`,
    })];
  }
  return [waitProblem, embeddingProblem, repairProblem, levelProblem]
    .flatMap((find) => find(known, coordinator) ?? []);
}

function waitProblem(_: Knowledge, coordinator: CoordinatorKnowledge): Problem | null {
  const { address, awaited, isStoreStuck } = coordinator;
  if (awaited.length > 0) {
    return problem("coordinator-waiting", ["coordinator", address], {
      cause: `the coordinator is relearning the map and waits for ${listed(awaited)}`,
      advice: "restart each of them; only if one is gone for good, write it off with",
      command: `weft drain ${quoted(awaited[0])}`,
    });
  }
  if (!isStoreStuck) return null;
  return problem("coordinator-waiting", ["coordinator", address], {
    cause: `coordinator ${address} cannot save the map, so failover and repair wait`,
    advice: "check its --data-dir or etcd; its log has the error",
  });
}

function embeddingProblem({ map }: Knowledge, { address, embedded }: CoordinatorKnowledge) {
  if (!embedded || countMachines(map.nodes) < 2) return null;
  return problem("embedded-coordinator", ["coordinator", address], {
    cause:
      `the coordinator runs inside node ${address}: if that dies, its groups wait for its restart`,
    advice: "run `weft coordinator` on its own for failover of every node",
  });
}

function repairProblem({ map }: Knowledge, { repair, shortage }: CoordinatorKnowledge) {
  const missing = describeMissing(map, shortage.missingBytes);
  if (missing !== null) {
    return problem("repair-lacks-memory", ["cluster"], {
      cause: `repair lacks ${missing}`,
      advice: "bring back or add a node, raise --max-memory, or delete keys",
    });
  }
  if (repair === null) return null;
  return problem("repairing", ["cluster"], {
    cause: `${counted(repair.groupsLeft, "group")} ${repair.groupsLeft === 1 ? "is" : "are"} ` +
      "being rebuilt or moved",
    advice: "stop no node until that ends; watch with",
    command: WATCH,
  });
}

/** Commands of a later level than the cluster's are refused until every member supports it. */
function levelProblem({ map }: Knowledge, { releases }: CoordinatorKnowledge): Problem | null {
  const members = [
    ...map.nodes.filter(({ state }) => state !== "gone")
      .map((node) => ({ name: `node ${node.address}`, release: releaseOf(node) })),
    ...releases.flatMap(({ address, release }) =>
      release === null ? [] : { name: `coordinator ${address}`, release }
    ),
  ];
  const newest = members.map(({ release }) => release).reduce((a, b) => b.level > a.level ? b : a);
  const behind = members.filter(({ release }) => release.level < newest.level);
  if (behind.length === 0 || levelOf(map) >= newest.level) return null;
  const level = Math.min(...behind.map(({ release }) => release.level));
  return problem("feature-level", ["cluster"], {
    cause: `commands and features above level ${level} are refused, ` +
      "since not every process supports them",
    advice: `upgrade ${listed(behind.map(({ name }) => name))} to Weft ${newest.version}`,
  });
}
