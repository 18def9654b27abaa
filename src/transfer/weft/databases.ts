/** Finds the keyspace that Redis clients know by a database's number. */
import { Admin } from "../../client/admin.ts";
import type { SecurityOptions } from "../../client/mod.ts";
import { isDatabase } from "../../placement/databases.ts";

/** Makes the keyspace if a write after SELECT would. Null if there is none, and none can be made. */
export async function keyspaceOfDatabase(
  server: string,
  security: SecurityOptions,
  number: number,
): Promise<string | null> {
  // It always exists, and a secret for it alone need not be allowed the status.
  if (number === 0) return "default";
  const admin = new Admin(server, security);
  const find = async () =>
    (await admin.send("status", {})).keyspaces.find((one) => one.number === number)?.name ?? null;
  const found = await find();
  if (found !== null || !isDatabase(number)) return found;
  await admin.send("open-database", { number });
  return await find();
}
