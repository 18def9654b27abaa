/** The ways in which following ends early. Any other error of Redis's is a reason to try again. */

/** Trying again would not help. */
export class CannotFollow extends Error {}

/** The target has keys that did not come from this Redis. */
export class TargetNotEmpty extends CannotFollow {}

/** The stream no longer leads from what Weft holds to what Redis holds, so a new snapshot is needed. */
export class StartAgain extends Error {}
