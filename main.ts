/** The `weft` command. It has no top-level await, which a single executable cannot hold. */
import process from "node:process";
import { run } from "./src/cli/main.ts";

run(process.argv.slice(2));
