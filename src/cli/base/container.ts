/** What every command has to do for itself in a container. */
import { constants } from "node:os";
import process from "node:process";

const LINK_URL = /^(tcp|udp|sctp):\/\//;
const LINK_PART = /_SERVICE_(HOST|PORT(_\w+)?)$|_PORT_\d+_(TCP|UDP|SCTP)(_PROTO|_PORT|_ADDR)?$/;

/**
 * Kubernetes describes every Service of a namespace in its pods' variables. Those of a Service named
 * `weft` or `weft-resp` look like settings: `WEFT_PORT=tcp://10.0.0.1:1600`, `WEFT_RESP_PORT=tcp://…`.
 */
export function dropServiceLinks(variables: Record<string, string | undefined>): void {
  for (const name of Object.keys(variables).filter((name) => name.startsWith("WEFT_"))) {
    const isUrl = name.endsWith("_PORT") && LINK_URL.test(variables[name] ?? "");
    if (isUrl || LINK_PART.test(name)) delete variables[name];
  }
}

/**
 * Linux drops a signal that process 1 has no handler for. A command could then not be interrupted, and
 * a server that was told to stop while it started would run on until it was killed.
 */
export function obeySignalsAsFirstProcess(): void {
  if (process.pid !== 1) return;
  for (const signal of ["SIGTERM", "SIGINT"] as const) {
    process.on(signal, () => {
      if (process.listenerCount(signal) === 1) process.exit(128 + constants.signals[signal]);
    });
  }
}
