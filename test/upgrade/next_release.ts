/** The `weft` command, posing as a later release that has a feature of the next level. */
import process from "node:process";
import { THIS_RELEASE } from "../../protocol/release.ts";
import { run } from "../../src/cli/main.ts";
import { NEXT } from "../sim/builds.ts";

// It keeps today's link versions, so that it can still talk to the first release.
Object.assign(THIS_RELEASE, { ...NEXT.release, link: THIS_RELEASE.link });
run(process.argv.slice(2));
