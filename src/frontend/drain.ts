/** Sees a node's own drain through, for Stop-Server and for SIGTERM. */
import type { DrainProgress } from "../../protocol/admin.ts";
import type { Service } from "../node/service.ts";
import type { SessionHost } from "./session.ts";

const POLL_MS = 100;

export interface DrainOutcome {
  /** The node may stop without loss. */
  isSafe: boolean;
  /** What is left of each keyspace's tolerance, or why the drain failed. Empty if all is well. */
  message: string;
}

export function drainNode(
  service: Pick<Service, "admin" | "options">,
  host: Pick<SessionHost, "after">,
  done: (outcome: DrainOutcome) => void,
): void {
  service.admin({ command: "drain", address: service.options.identity.address }, (reply) => {
    if (!reply.ok) return done({ isSafe: false, message: reply.message });
    const { roles, stuck, tolerance } = reply.result as DrainProgress;
    if (roles > 0 && !stuck) return host.after(POLL_MS, () => drainNode(service, host, done));
    const shortfalls = tolerance.filter(({ tolerates, tolerate }) => tolerates < tolerate).map((
      { keyspace, tolerates, tolerate },
    ) =>
      tolerates < 0
        ? `keyspace ${keyspace} is unavailable`
        : `keyspace ${keyspace} tolerates ${tolerates} of ${tolerate} failures`
    );
    done({
      isSafe: tolerance.every(({ tolerates }) => tolerates >= 0),
      message: shortfalls.length === 0 ? "" : `without this node, ${shortfalls.join(", ")}`,
    });
  });
}
