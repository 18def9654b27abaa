/** Sees a node's own drain through, for Stop-Server and for SIGTERM. */
import type { DrainProgress } from "../../protocol/admin.ts";
import type { Service } from "../node/mod.ts";
import type { SessionHost } from "./session.ts";

const POLL_MS = 100;

export interface DrainOutcome {
  /** The node may stop without loss. */
  isSafe: boolean;
  /** What is left of each keyspace's tolerance, or why the drain failed. Empty if all is well. */
  message: string;
}

export interface DrainOptions {
  /** How many requests in a row may find no working coordinator and be sent again. */
  retriesMax?: number;
  /** The addresses of the nodes that leave with this one. */
  siblings?: string[];
}

export function drainNode(
  service: Pick<Service, "admin" | "options">,
  host: Pick<SessionHost, "after">,
  done: (outcome: DrainOutcome) => void,
  { retriesMax = 0, siblings }: DrainOptions = {},
): void {
  const { address } = service.options.identity;
  const request = { command: "drain", address, siblings } as const;
  const ask = (retries: number) =>
    service.admin(request, (reply) => {
      if (reply.ok) {
        const { roles, stuck, tolerance } = reply.result as DrainProgress;
        if (roles > 0 && !stuck) host.after(POLL_MS, () => ask(0));
        else done(outcomeOf(tolerance));
      } else if (reply.blame === "cluster" && retries < retriesMax) {
        host.after(POLL_MS, () => ask(retries + 1));
      } else done({ isSafe: false, message: reply.message });
    });
  ask(0);
}

function outcomeOf(tolerance: DrainProgress["tolerance"]): DrainOutcome {
  const shortfalls = tolerance.filter(({ tolerates, tolerate }) => tolerates < tolerate).map((
    { keyspace, tolerates, tolerate },
  ) =>
    tolerates < 0
      ? `keyspace ${keyspace} is unavailable`
      : `keyspace ${keyspace} tolerates ${tolerates} of ${tolerate} failures`
  );
  return {
    isSafe: tolerance.every(({ tolerates }) => tolerates >= 0),
    message: shortfalls.length === 0 ? "" : `without this node, ${shortfalls.join(", ")}`,
  };
}
