/** `weft verify`: checks every copy and parity chunk while the cluster serves. */
import { Command } from "commander";
import type { Mismatch, VerifyResult } from "../../protocol/admin.ts";
import { Exit, Failure } from "./base/failure.ts";
import { counted, formatCount, table } from "./base/format.ts";
import { print, printable } from "./base/output.ts";
import { administer, type ServerFlags, withServerOptions } from "./common/cluster.ts";

interface VerifyFlags extends ServerFlags {
  keyspace?: string;
  repair?: boolean;
  json?: boolean;
}

export function verifyCommand(): Command {
  return withServerOptions(new Command("verify"))
    .description("check every copy and parity chunk")
    .option("--keyspace <name>", "check this keyspace alone")
    .option("--repair", "mend the chunks that disagree")
    .option("--json", "print JSON")
    .addHelpText(
      "after",
      `
Runs while the cluster serves, and may take minutes. Groups that are unavailable or being rebuilt
are skipped and counted. Exits 1 if a mismatch is left unrepaired.

Examples:
  weft verify
  weft verify --keyspace media --repair`,
    )
    .action(async (flags: VerifyFlags) => {
      const request = { name: flags.keyspace, repair: flags.repair === true };
      const result = await administer(flags, "verify", request, Infinity);
      await print(...flags.json ? [JSON.stringify(result, null, 2)] : describe(result));
      const left = result.mismatches.filter((mismatch) => !mismatch.repaired).length;
      const unlisted = result.mismatchCount - result.mismatches.length;
      if (left === 0 && unlisted === 0) return;
      const fault = !request.repair
        ? "chunks disagree; mend them with `weft verify --repair`"
        : left > 0
        ? `${counted(left, "mismatch", "mismatches")} could not be repaired; see \`weft status\``
        : "only the mismatches listed are known to be repaired; run `weft verify` again";
      throw new Failure(fault, Exit.CheckFailed);
    });
}

function describe({ chunks, mismatchCount, mismatches, skippedGroups }: VerifyResult): string[] {
  const header = ["KEYSPACE", "GROUP", "NODE", "ROLE", "ARENA", "CHUNK", "REPAIRED"];
  const lines = mismatches.length > 0 ? table("lrllrrl", header, mismatches.map(row)) : [];
  const unlisted = mismatchCount - mismatches.length;
  if (unlisted > 0) lines.push(`... and ${formatCount(unlisted)} more`);
  const found = mismatchCount > 0
    ? counted(mismatchCount, "mismatch", "mismatches")
    : "no mismatch";
  lines.push(`Checked ${counted(chunks, "chunk")}: ${found}.`);
  if (skippedGroups > 0) {
    lines.push(
      `Skipped ${counted(skippedGroups, "group")}, unavailable or being rebuilt; ` +
        "verify again once `weft status` says healthy.",
    );
  }
  return lines;
}

function row({ keyspace, group, address, role, arena, chunk, repaired }: Mismatch): string[] {
  return [keyspace, group, address, role, arena, chunk, repaired ? "yes" : "no"]
    .map((cell) => printable(String(cell)));
}
