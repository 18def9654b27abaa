/** What a supervisor and its nodes tell each other. They are one release, so nothing is checked. */
import type { ServerFacts } from "../../frontend/siblings.ts";
import type { ExitCode } from "../base/failure.ts";
import type { ServerSetup } from "../server/setup.ts";
import type { StopSignal } from "../server/shutdown.ts";

/** The settings whose ports the supervisor listens on. */
export type SharedPort = "respPort" | "memcachedPort";

export interface Assignment {
  setup: ServerSetup;
  /** Of all the server's nodes, in order. */
  addresses: string[];
  serial: number;
  server: ServerFacts;
}

export type SupervisorMessage =
  | { type: "assignment"; assignment: Assignment }
  /** It comes with the socket. */
  | { type: "connection"; port: SharedPort }
  | { type: "question"; id: number; name: string; question: unknown }
  | { type: "answers"; id: number; answers: unknown[] }
  | { type: "stop"; signal: StopSignal }
  /** Every node has reached the same step of its stop. */
  | { type: "go-on" };

export type NodeMessage =
  /** It listens for its assignment. Every release must begin with this message. */
  | { type: "loaded"; version: string }
  /** In this order: it can be asked and stopped, and it serves clients. */
  | { type: "started" | "open" }
  | { type: "failed"; message: string; exitCode: ExitCode }
  | { type: "connection-taken" | "connection-closed" }
  | { type: "ask"; id: number; name: string; question: unknown }
  | { type: "answer"; id: number; answer: unknown }
  | { type: "signalled"; signal: StopSignal }
  | { type: "waiting" };
