/** The shapes of the JSON bodies in `control.ts`, and of the answers to administration requests. */
import type { AdminReply, Mismatch, VerifyResult } from "./admin.ts";
import type * as control from "./control.ts";
import type { Release } from "./release.ts";
import {
  list,
  nullable,
  number,
  oneOf,
  optional,
  record,
  type Shape,
  text,
  truth,
  whole,
} from "./shape.ts";

export const RELEASE: Shape<Release> = record({
  version: text,
  link: record({ lowest: whole, highest: whole }),
  level: whole,
});

/** What a welcome and a redirect have in common. */
export const ANY_ANSWER: Shape<{ release?: Release }> = record({ release: optional(RELEASE) });

export const WELCOME: Shape<control.Welcome> = record({
  clusterId: nullable(text),
  epoch: whole,
  level: optional(whole),
  yielded: nullable(text),
  release: optional(RELEASE),
});

export const REDIRECT: Shape<control.Redirect> = record({
  coordinators: list(text),
  release: optional(RELEASE),
});

export const REFUSAL: Shape<control.Refusal> = record({ reason: text });

const TERM_FIELDS = { keyspace: whole, partition: whole, term: whole };

export const REPORT: Shape<control.Report> = record<control.Report>({
  epoch: whole,
  reachesAll: truth,
  copied: list(record({ keyspace: whole, group: whole, since: whole })),
  decoded: list(record(TERM_FIELDS)),
  cramped: list(record({ ...TERM_FIELDS, neededBytes: number })),
  usage: list(record({ keyspace: whole, keys: number, payloadBytes: number, storedBytes: number })),
  memoryBytes: number,
  full: truth,
  repairBytes: number,
  operations: number,
  latency: list(number),
  diskFault: nullable(text),
  wallMs: optional(number),
});

export const VERIFY_ORDER: Shape<control.VerifyOrder> = record({
  keyspaces: list(whole),
  repair: truth,
});

export const VERIFY_RESULT: Shape<VerifyResult> = record<VerifyResult>({
  chunks: number,
  mismatchCount: number,
  mismatches: list(record<Mismatch>({
    keyspace: text,
    group: whole,
    address: text,
    role: oneOf(["primary", "backup"]),
    arena: whole,
    chunk: whole,
    repaired: truth,
  })),
  skippedGroups: whole,
});

const REJECTION = record({
  ok: oneOf([false]),
  blame: oneOf(["usage", "cluster"]),
  outcome: optional(text),
  message: text,
});
const SUCCESS = record({ ok: oneOf([true]), result: (value) => typeof value === "object" });

/** A node only passes a result on, so that is left unchecked. */
export const ADMIN_REPLY: Shape<AdminReply> = (value): value is AdminReply =>
  SUCCESS(value) || REJECTION(value);
