/** The `weft` command, posing as a later release that has a feature of the next level. */
import process from "node:process";
import { THIS_RELEASE } from "../../protocol/release.ts";
import { run } from "../../src/cli/main.ts";
import { NEXT } from "../sim/builds.ts";

Object.assign(THIS_RELEASE, NEXT.release);
run(process.argv.slice(2));
