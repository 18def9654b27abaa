/** Valkey, the peer that the benchmarks compare Weft with. */
import { spawnSync } from "node:child_process";
import type { Server } from "./cluster.ts";
import { startRespServer } from "./generators.ts";

const PROGRAM = "valkey-server";
const [MAJOR_MIN, MINOR_MIN] = [9, 1];

/** Its message is all that the user needs to see. */
export class MissingPeer extends Error {}

/** Such as "Valkey 9.1.0", for the tables. Throws if the program is missing or too old. */
export function valkeyName(program = PROGRAM): string {
  const { error, stdout } = spawnSync(program, ["--version"], { encoding: "utf8" });
  if (error) {
    const isAbsent = (error as NodeJS.ErrnoException).code === "ENOENT";
    throw missing(`${program} ${isAbsent ? "is not on PATH" : `cannot be run: ${error.message}`}`);
  }
  const match = /\bv=((\d+)\.(\d+)\S*)/.exec(stdout);
  if (match === null) throw missing(`${program} --version names no version`);
  const [, version, major, minor] = match;
  const isOlder = (Number(major) - MAJOR_MIN || Number(minor) - MINOR_MIN) < 0;
  if (isOlder) throw missing(`${program} is version ${version}`);
  return `Valkey ${version}`;
}

function missing(cause: string): MissingPeer {
  const version = `${MAJOR_MIN}.${MINOR_MIN}`;
  return new MissingPeer(
    `This benchmark needs Valkey ${version} or later, but ${cause}.\n` +
      `Run \`micromamba create -p DIR -c conda-forge ${PROGRAM}=${version}\`, ` +
      "and put DIR/bin on PATH.",
  );
}

/** With one thread for commands and sockets, as a node has. */
export function startValkey(...args: string[]): Promise<Server> {
  return startRespServer(PROGRAM, ["--io-threads", "1", ...args]);
}
