/** Asks for the status over and over. The server named may be the one that fails, so others take turns. */
import type { ClusterStatus } from "../../../protocol/admin.ts";
import { Failure } from "../base/failure.ts";
import { administer, type ServerFlags } from "./cluster.ts";

/** Longer than a node takes to give up on its coordinator and answer alone. */
const PATIENCE_MS = 4000;

export class StatusPoll {
  /** The last that came. */
  status: ClusterStatus;
  /** The one to ask next. */
  server: string;
  readonly #flags: ServerFlags;

  constructor(flags: ServerFlags, status: ClusterStatus) {
    this.status = status;
    this.server = flags.server;
    this.#flags = flags;
  }

  /** Gives null, or the reason why `status` is as it was. */
  async refresh(): Promise<Failure | null> {
    const { server } = this;
    try {
      this.status = await administer({ ...this.#flags, server }, "status", {}, PATIENCE_MS);
      return null;
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      const addresses = this.status.nodes.map(({ address }) => address);
      const servers = [...new Set([this.#flags.server, ...addresses])];
      this.server = servers[(servers.indexOf(server) + 1) % servers.length];
      return error;
    }
  }
}
