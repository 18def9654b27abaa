/** Draws from 0 and below 1, by Marsaglia's xorshift. They are always the same, and so is a plan for the same keys. */
export function seededDraws(): () => number {
  let state = 0x2545f491;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}
