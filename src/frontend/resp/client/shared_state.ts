/** What all Redis connections to one node share. */
import type { Service } from "../../../node/mod.ts";
import type { FrontendContext } from "../../session.ts";
import { CommandStats } from "../stats/command_stats.ts";
import { LatencySpikes, SlowLog } from "../stats/slow_log.ts";
import type { RespClient } from "./client.ts";

/** What a session shows of itself to other connections. */
export interface OpenSession {
  readonly client: RespClient;
  readonly idleMs: number;
  /** The commands in its open transaction. */
  readonly queuedCount: number;
  /** By the names that CLIENT LIST gives them. */
  bufferSizes(): Record<string, number>;
}

export interface MonitorLine {
  /** A transaction's commands may be in different ones. */
  readonly keyspaceName: string;
  readonly text: string;
}

/** Stands for the monitors on the server's other nodes. */
export interface RemoteMonitors {
  relay(lines: MonitorLine[]): void;
}

export class SharedState {
  /** Oldest first. */
  readonly sessions = new Set<OpenSession>();
  readonly monitors = new Set<RespClient | RemoteMonitors>();
  readonly stats: CommandStats;
  readonly slowLog = new SlowLog();
  readonly spikes = new LatencySpikes();
  /** What CONFIG SET has changed on this node. */
  readonly changedSettings: Record<string, number> = {};
  /** Set by CLIENT PAUSE. */
  pause: { untilMs: number; holdsReads: boolean } | null = null;
  /** The node's own counters at the last CONFIG RESETSTAT. Its metrics never go back. */
  countersAtReset: Record<string, number> = {};

  /** `connectionsMax` is the limit that the node started with, and has made room for. */
  constructor(readonly connectionsMax: number, service: Service) {
    this.stats = new CommandStats(service.traffic.commands);
  }
}

const states = new WeakMap<Service, SharedState>();

export function sharedStateOf({ service, limits }: FrontendContext): SharedState {
  if (!states.has(service)) states.set(service, new SharedState(limits.connectionsMax, service));
  return states.get(service)!;
}
