/** All that a server reads before it starts. It is plain data, which a supervisor hands to its nodes. */
import { lookup } from "node:dns/promises";
import { totalmem } from "node:os";
import process from "node:process";
import { isLoopback, isWildcard, joinAddress } from "../../base/address.ts";
import { Log } from "../../io/log.ts";
import { Exit, Failure } from "../base/failure.ts";
import { gatherSettings, strayVariables } from "../settings/sources.ts";
import type { Role, Settings } from "../settings/table.ts";
import { usage } from "../settings/user_file.ts";
import { endWithParent } from "./child_process.ts";
import { readSecrets, type Secrets } from "./security.ts";
import { ignoreHangUps } from "./shutdown.ts";

export type Flags = Record<string, string | true | undefined>;

export interface ServerSetup {
  settings: Settings;
  secrets: Secrets;
  ip: string;
  port: number;
  /** As the map names it. */
  address: string;
  maxMemoryBytes: number;
}

export function defaultMemoryBytes(): number {
  return Math.floor(Math.min(totalmem(), process.constrainedMemory?.() || Infinity) / 2);
}

export async function readSetup(
  role: Role,
  flags: Flags,
): Promise<{ setup: ServerSetup; log: Log }> {
  const settings = gatherSettings(role, flags, process.env);
  const { advertise, host, port = role === "serve" ? 1600 : 1599 } = settings;
  const log = new Log(settings.logLevel, settings.logFormat);
  ignoreHangUps(log);
  endWithParent();
  // At boot, a name may be unknown only because the resolver or its record is not there yet.
  const { address: ip } = await lookup(host).catch(({ code }) => {
    const cause = `--host ${host} cannot be looked up (${code})`;
    throw new Failure(`${cause}; try again, or give an address of this machine`, Exit.Cluster);
  });
  const secrets = readSecrets(settings, process.env, {
    isExposed: !isLoopback(ip),
    isAlone: role === "serve" && settings.join === undefined,
  });
  if (isWildcard(advertise?.host ?? ip)) {
    throw usage(`--host ${host} is no address to dial; give --advertise HOST too`);
  }
  for (const warning of strayVariables(process.env)) log.write("warn", warning);
  const address = joinAddress(advertise?.host ?? host, advertise?.port ?? port);
  const maxMemoryBytes = settings.maxMemory ?? defaultMemoryBytes();
  return { setup: { settings, secrets, ip, port, address, maxMemoryBytes }, log };
}
