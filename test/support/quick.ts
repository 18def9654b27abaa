/** How a test takes part in `deno task quick`. `tools/test_plan.ts` says which files that runs. */
import process from "node:process";

export const IS_QUICK = process.env.TEST_QUICK === "1";

/** The options of a test that takes more than a second or so. It is left to the full run. */
export const SLOW = { ignore: IS_QUICK };

/** All the cases, or in a quick run one of them. A test's name picks it, so that tests differ. */
export function oneIfQuick<T>(cases: readonly T[], name: string): readonly T[] {
  return IS_QUICK ? [cases[name.length % cases.length]] : cases;
}
