/** Says in one line why a port cannot be opened, and what to do about it. */
import { once } from "node:events";
import type { AddressInfo } from "node:net";
import { joinAddress } from "../../base/address.ts";
import { listen } from "../../io/net/transport.ts";
import { Exit, Failure } from "../base/failure.ts";

/** The refusals that an operator has to mend. Any other may pass, and a restart is worth trying. */
const LISTEN_CAUSES: Record<string, string> = {
  EADDRINUSE: "it is in use; stop what uses it, or give another",
  EACCES: "this user may not open it; give a higher",
};

/** `flag` is the one that gave the port. */
export async function explainRefusal<T>(
  opening: Promise<T>,
  { flag, ip, port }: { flag: string; ip: string; port: number },
): Promise<T> {
  try {
    return await opening;
  } catch (error) {
    const { code = "", message } = error as NodeJS.ErrnoException;
    // Deno reports an address that is not assigned as EINVAL.
    const cause = code === "EADDRNOTAVAIL" || code === "EINVAL"
      ? "this machine has no such address now; check --host"
      : `${LISTEN_CAUSES[code] ?? `${message}; check`} ${flag}`;
    const exitCode = code in LISTEN_CAUSES ? Exit.Usage : Exit.Cluster;
    throw new Failure(`cannot listen on ${joinAddress(ip, port)}: ${cause}`, exitCode);
  }
}

/** Opens the port and closes it again. Gives its number, or rejects with the system's error. */
export async function tryPort(host: string, port: number): Promise<number> {
  const server = await listen({ host, port, tls: null, socketsMax: 1 }, (one) => one.destroy());
  const address = server.address() as AddressInfo;
  await once(server.close(), "close");
  return address.port;
}

/** For a parent, so that it starts all of its children or none. */
export async function requireFree(flag: string, ip: string, ports: number[]): Promise<void> {
  for (const port of ports) await explainRefusal(tryPort(ip, port), { flag, ip, port });
}
