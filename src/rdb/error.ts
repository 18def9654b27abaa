/** A dump or a payload that cannot be read on. */
export class RdbError extends Error {
  /** `offset` is that of the field, or of the packed string, which has the fault. */
  constructor(readonly reason: string, readonly offset: number) {
    super(`at byte ${offset}: ${reason}`);
  }
}
