/** Steps that build on one another: the first failure shows the servers' logs and skips the rest. */
export function story(t: Deno.TestContext, log: () => string) {
  let hasFailed = false;
  return (name: string, action: () => Promise<void>) =>
    t.step({
      name,
      ignore: hasFailed,
      fn: () =>
        action().catch((error) => {
          hasFailed = true;
          console.error(log());
          throw error;
        }),
    });
}
