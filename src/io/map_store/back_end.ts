/** What the back ends have in common. */
import type { LogLevel } from "../../base/environment.ts";
import type { Leadership, MapStore } from "../../coordinator/mod.ts";

export interface BackEnd extends MapStore {
  /** Begins to drive the coordinator, though never from within this call. */
  start(leadership: Leadership): void;
  /** Answers the saves under way and gives up the lead. The coordinator hears nothing else. */
  close(): Promise<void>;
}

export type LogFunction = (level: LogLevel, message: string) => void;

/** An error's cause, on one line and safe to print. */
export function causeOf(error: unknown): string {
  const text = error instanceof Error ? error.message || codeOf(error) || error.name : `${error}`;
  return text.replace(/\p{Cc}+/gu, " ").trim();
}

export function codeOf(error: unknown): string | undefined {
  return (error as { code?: string }).code;
}
