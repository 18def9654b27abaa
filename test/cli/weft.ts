/** Runs the real command in a process of its own. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { buffer, text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";

const MAIN = fileURLToPath(new URL("../../main.ts", import.meta.url));

export function spawnDeno(script, args = []) {
  return spawn(Deno.execPath(), ["run", "-A", "-q", script, ...args], {
    timeout: 120_000,
    killSignal: "SIGKILL",
  });
}

export function spawnWeft(args) {
  return spawnDeno(MAIN, args);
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
