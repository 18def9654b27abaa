/** What a supervisor and its nodes tell each other. They are one program, so nothing is checked. */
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
  /** In this order: it listens for its assignment, can be asked and stopped, and serves clients. */
  | { type: "loaded" | "started" | "open" }
  | { type: "failed"; message: string; exitCode: ExitCode }
  | { type: "connection-taken" | "connection-closed" }
  | { type: "ask"; id: number; name: string; question: unknown }
  | { type: "answer"; id: number; answer: unknown }
  | { type: "signalled"; signal: StopSignal }
  | { type: "waiting" };
