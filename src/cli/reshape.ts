/** The part of `weft keyspace set` that starts a reshape, and waits for its end. */
import process from "node:process";
import { setTimeout as delay } from "node:timers/promises";
import type {
  ClusterStatus,
  KeyspaceSettings,
  KeyspaceShape,
  KeyspaceStatus,
  ReshapeStatus,
} from "../../protocol/admin.ts";
import { reshapeCommandLine, SHAPE_FIELDS } from "../../protocol/shape_flags.ts";
import { Exit, Failure } from "./base/failure.ts";
import { note, print, printable } from "./base/output.ts";
import { ProgressBar } from "./base/progress.ts";
import { administer, type ServerFlags } from "./common/cluster.ts";
import { describeProgress, describeShape, describeTier, percentDone } from "./common/shapes.ts";
import { StatusPoll } from "./common/status_poll.ts";

const POLL_MS = 250;
/** Covers the restart of a whole cluster. */
const SILENCE_MS = 60_000;
/** Where there is no terminal for a bar, a line is written for each such step. */
const STEP_PERCENT = 10;
/** A reshape often pauses for a moment, which is not worth a line. */
const WAIT_NOTED_AFTER_MS = 2000;

function isSameShape(a: KeyspaceShape, b: KeyspaceShape): boolean {
  return SHAPE_FIELDS.every((field) => a[field] === b[field]);
}

function keyspaceIn({ keyspaces }: ClusterStatus, name: string): KeyspaceStatus | undefined {
  return keyspaces.find((keyspace) => keyspace.name === name);
}

/** Says what it has started, and gives the shape that the keyspace is going to have. */
export async function startReshape(
  flags: ServerFlags,
  name: string,
  shape: Partial<KeyspaceShape>,
  settings: Partial<KeyspaceSettings>,
): Promise<KeyspaceShape> {
  // A small keyspace may have its new shape by the time that the reply comes.
  const before = keyspaceIn(await administer(flags, "status", {}), name);
  const goal = await administer(flags, "reshape-keyspace", { name, shape, settings });
  const subject = `keyspace ${printable(name)}`;
  if (before === undefined || (before.reshape === undefined && isSameShape(before, goal))) {
    const hasSettings = Object.values(settings).some((value) => value !== undefined);
    await print(
      hasSettings ? `Changed ${subject}.` : `Keyspace ${printable(name)} has that shape already.`,
    );
    return goal;
  }
  const tolerate = settings.tolerate ?? before.tolerate;
  const to = describeShape(goal, before, tolerate);
  const watch = "It serves meanwhile, and `weft status` shows the progress.";
  if (isSameShape(before, goal)) await print(`Turning ${subject} back to ${to}.`, watch);
  else {
    await print(
      `Reshaping ${subject} from ${describeShape(before, goal, before.tolerate)} to ${to}.`,
      `${watch} To turn back:`,
      `  ${reshapeCommandLine(printable(name), goal, before)}`,
    );
  }
  return goal;
}

/** Without a `goal`, it is that of the reshape under way, if there is one. */
export async function awaitReshape(
  flags: ServerFlags,
  name: string,
  goal?: KeyspaceShape,
): Promise<void> {
  const poll = new StatusPoll(flags, await administer(flags, "status", {}));
  const subject = `keyspace ${printable(name)}`;
  const first = keyspaceIn(poll.status, name);
  if (first === undefined) {
    throw new Failure(`there is no ${subject}; see \`weft keyspace list\``, Exit.Usage);
  }
  goal ??= first.reshape?.goal ?? first;
  const progress = new ProgressDisplay(printable(name));
  let keyspace: KeyspaceStatus | undefined = first;
  try {
    // A node that answers alone may have a map from before the reshape.
    while (keyspace?.reshape !== undefined || poll.status.coordinator === null) {
      if (keyspace?.reshape !== undefined) {
        if (!isSameShape(keyspace.reshape.goal, goal)) break;
        await progress.show(keyspace.reshape, poll.status.warnings);
      }
      keyspace = keyspaceIn(await nextStatus(poll), name);
    }
  } finally {
    progress.stop();
  }
  if (keyspace === undefined) throw new Failure(`${subject} has been dropped`, Exit.Cluster);
  if (keyspace.reshape !== undefined || !isSameShape(keyspace, goal)) {
    throw new Failure(`another command has turned the reshape of ${subject}`, Exit.Cluster);
  }
  await print(
    `Keyspace ${printable(name)} is now ${describeTier(keyspace)}, persist ${keyspace.persist}.`,
  );
}

async function nextStatus(poll: StatusPoll): Promise<ClusterStatus> {
  for (const sinceMs = performance.now();;) {
    await delay(POLL_MS);
    const failure = await poll.refresh();
    if (failure === null) return poll.status;
    if (performance.now() - sinceMs > SILENCE_MS) {
      const message = "no server answers; the reshape goes on once the cluster is back";
      throw new Failure(message, Exit.Cluster);
    }
  }
}

class ProgressDisplay {
  readonly #name: string;
  #bar: ProgressBar | null = null;
  #notedStep = 0;
  #wait = { cause: null as ReshapeStatus["waitsFor"], noteAtMs: Infinity };

  constructor(name: string) {
    this.#name = name;
  }

  async show(reshape: ReshapeStatus, warnings: string[]): Promise<void> {
    const line = `reshaping ${this.#name}: ${describeProgress(reshape)}`;
    const nowMs = performance.now();
    const cause = reshape.waitsFor;
    if (cause !== this.#wait.cause) this.#wait = { cause, noteAtMs: nowMs + WAIT_NOTED_AFTER_MS };
    if (cause !== null && nowMs >= this.#wait.noteAtMs) {
      this.#wait.noteAtMs = Infinity;
      this.stop();
      await note(line);
      for (const warning of warnings) {
        if (warning.startsWith(`${this.#name}: `)) await note(`warning: ${printable(warning)}`);
      }
    }
    const step = Math.floor(percentDone(reshape) / STEP_PERCENT);
    if (process.stderr.isTTY) {
      this.#bar ??= new ProgressBar(`reshaping ${this.#name}`, 100, "percent");
      this.#bar.update(percentDone(reshape));
    } else if (step > this.#notedStep) {
      this.#notedStep = step;
      await note(line);
    }
  }

  stop(): void {
    this.#bar?.stop();
    this.#bar = null;
  }
}
