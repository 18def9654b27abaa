/**
 * The program: picks a subcommand, and turns whatever it throws into one line and an exit code.
 *
 * Only the subcommand that is named gets loaded, so a client command starts without the server's
 * code. A command that succeeds ends when the event loop drains, which flushes its output.
 */
import process from "node:process";
import { Command, CommanderError } from "commander";
import { THIS_RELEASE } from "../../protocol/release.ts";
import { dropServiceLinks, obeySignalsAsFirstProcess } from "./base/container.ts";
import { Exit, type ExitCode, Failure } from "./base/failure.ts";
import { note, OutputClosed, printable } from "./base/output.ts";

const SUBCOMMANDS = new Map<string, () => Promise<Command>>([
  ["dev", async () => (await import("./dev.ts")).devCommand()],
  ["serve", async () => (await import("./serve.ts")).serveCommand()],
  ["coordinator", async () => (await import("./coordinator.ts")).coordinatorCommand()],
  ["keyspace", async () => (await import("./keyspace.ts")).keyspaceCommand()],
  ["put", async () => (await import("./keys.ts")).putCommand()],
  ["get", async () => (await import("./keys.ts")).getCommand()],
  ["del", async () => (await import("./keys.ts")).delCommand()],
  ["expire", async () => (await import("./keys.ts")).expireCommand()],
  ["ttl", async () => (await import("./keys.ts")).ttlCommand()],
  ["status", async () => (await import("./status.ts")).statusCommand()],
  ["ready", async () => (await import("./ready.ts")).readyCommand()],
  ["top", async () => (await import("./top.ts")).topCommand()],
  ["verify", async () => (await import("./verify.ts")).verifyCommand()],
  ["drain", async () => (await import("./drain.ts")).drainCommand()],
  ["rejoin", async () => (await import("./drain.ts")).rejoinCommand()],
  ["plan", async () => (await import("./plan/plan.ts")).planCommand()],
  ["import", async () => (await import("./transfer/import.ts")).importCommand()],
  ["export", async () => (await import("./transfer/export.ts")).exportCommand()],
  ["bench", async () => (await import("./bench.ts")).benchCommand()],
]);

const EXAMPLES = `
Examples:
  weft dev                      start five nodes and a coordinator on this machine
  weft put greeting hello       store a value
  weft get greeting             read it back
  weft status                   see health, nodes and memory

Exit codes: 0 done, 1 key not found or check failed, 2 wrong usage, 3 cluster error.`;

export async function run(args: string[]): Promise<void> {
  obeySignalsAsFirstProcess();
  dropServiceLinks(process.env);
  // Writers learn of a closed pipe from their callbacks, and a server must outlive its log's reader.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
  try {
    await (await buildProgram(args[0])).parseAsync(args, { from: "user" });
  } catch (error) {
    const exitCode = await report(error);
    await Promise.all([flush(process.stdout), flush(process.stderr)]);
    // A command that failed half-way may have left a socket open.
    process.exit(exitCode);
  }
}

export async function buildProgram(firstArgument: string | undefined): Promise<Command> {
  const program = new Command("weft")
    .description("A distributed in-memory key-value store, replicated or erasure-coded")
    .version(THIS_RELEASE.version)
    .enablePositionalOptions()
    .addHelpText("after", EXAMPLES);
  const named = SUBCOMMANDS.get(firstArgument ?? "");
  for (const load of named ? [named] : SUBCOMMANDS.values()) program.addCommand(await load());
  throwUsageErrors(program, "weft");
  return program;
}

/** Commander would print several lines and exit by itself. */
function throwUsageErrors(command: Command, path: string): void {
  command.configureOutput({ outputError() {} }).exitOverride((error) => {
    if (error.exitCode === 0 || error.code === "commander.help") throw error;
    const cause = error.message.replace(/^error: /, "").replace(/\n(?=\(Did you)/, " ")
      // What follows a misspelt option may hold a password.
      .replace(/^(unknown option '[^=']*)=.*'/s, "$1'");
    throw new Failure(`${cause.replace(/\.$/, "")}; see \`${path} --help\``, Exit.Usage);
  });
  for (const child of command.commands) throwUsageErrors(child, `${path} ${child.name()}`);
}

async function report(error: unknown): Promise<ExitCode> {
  if (error instanceof OutputClosed) return Exit.Done;
  // Commander has printed the help or the version.
  if (error instanceof CommanderError) return error.exitCode === 0 ? Exit.Done : Exit.Usage;
  await note(`weft: ${printable(error instanceof Error ? error.message : String(error))}`);
  return error instanceof Failure ? error.exitCode : Exit.Cluster;
}

function flush(stream: NodeJS.WriteStream): Promise<void> {
  return new Promise((resolve) => stream.write("", () => resolve()));
}
