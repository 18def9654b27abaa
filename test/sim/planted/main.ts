/** `deno run -A test/sim/planted/main.ts [WORDS]` plants each bug whose rule has those words. */
import process from "node:process";
import { BUGS } from "./bugs.ts";
import { plant } from "./plant.ts";

const bugs = BUGS.filter(({ rule }) => rule.includes(process.argv.slice(2).join(" ")));
let caught = 0;
for (const bug of bugs) {
  try {
    const test = plant(bug);
    if (test !== null) caught++;
    console.log(test === null ? `MISSED  ${bug.rule}` : `caught  ${bug.rule}: ${test}`);
  } catch (error) {
    console.log(`BROKEN  ${(error as Error).message}`);
  }
}
console.log(`${caught} of ${bugs.length} planted bugs were caught`);
if (caught === 0 || caught < bugs.length) process.exitCode = 1;
