/** The refusal of an administration request. */

/** Thrown before the draft is changed. */
export class Rejection extends Error {
  readonly blame: "usage" | "cluster";

  constructor(blame: "usage" | "cluster", message: string) {
    super(message);
    this.blame = blame;
  }
}

export function whole(flag: string, value: number, least: number, most: number): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  throw new Rejection("usage", `${flag} must be a whole number from ${least} to ${most}`);
}
