/** A client that a test can pause. For each line of its input it prints one cached read. */
import process from "node:process";
import { createInterface } from "node:readline";
import { connect } from "../../src/client/mod.ts";

await using db = await connect({ servers: [process.argv[2]] });
for await (const key of createInterface({ input: process.stdin })) {
  console.log(await db.getText(key, { cache: true }));
}
