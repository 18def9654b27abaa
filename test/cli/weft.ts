/** Runs the real command in a process of its own. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { buffer, text } from "node:stream/consumers";
import { weftCommand } from "../../bench/cluster.ts";

export function launch([program, ...args], options = {}) {
  return spawn(program, args, { timeout: 120_000, killSignal: "SIGKILL", ...options });
}

export function spawnWeft(args, options?) {
  return launch([...weftCommand(), ...args], options);
}

export async function finish(child, input = "") {
  child.stdin.on("error", () => {}).end(input);
  const [bytes, stderr, [code]] = await Promise.all([
    buffer(child.stdout),
    text(child.stderr),
    once(child, "close"),
  ]);
  return { code, bytes, stdout: bytes.toString(), stderr };
}

/** `line` is split at spaces. */
export function weft(line, server?, input?) {
  return finish(spawnWeft([...line.split(" "), ...server ? ["--server", server] : []]), input);
}
