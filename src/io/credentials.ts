/** Secrets, and what they allow. Only digests are kept, and they are compared in constant time. */
import { createHash, createHmac, randomBytes, timingSafeEqual } from "node:crypto";
import { NONCE_BYTES, type Prover } from "../../protocol/proof.ts";
import {
  Access,
  ALL_RIGHTS,
  EVERY_KEYSPACE,
  type Gate,
  NO_RIGHTS,
  type Rights,
} from "../frontend/access.ts";

export interface Credential {
  secret: string;
  read: string[];
  /** Writing includes reading. */
  write: string[];
}

function digest(secret: string | Uint8Array): Uint8Array {
  return createHash("sha256").update(secret).digest();
}

function rightsOf({ read, write }: Credential, index: number): Rights {
  const lists = (names: string[], keyspace: string) =>
    names.includes(keyspace) || names.includes(EVERY_KEYSPACE);
  return {
    id: ALL_RIGHTS.id + 1 + index,
    isKnown: true,
    isAdmin: false,
    keyspaces: [...new Set([...write, ...read])],
    access: (keyspace) =>
      lists(write, keyspace) ? Access.Write : lists(read, keyspace) ? Access.Read : Access.None,
  };
}

export function createGate(adminSecret: string, credentials: Credential[]): Gate {
  const known = [
    { digest: digest(adminSecret), rights: ALL_RIGHTS },
    ...credentials.map((one, index) => ({
      digest: digest(one.secret),
      rights: rightsOf(one, index),
    })),
  ];
  return {
    anonymous: NO_RIGHTS,
    login(secret) {
      const presented = digest(secret);
      return known.filter((one) => timingSafeEqual(one.digest, presented))[0]?.rights ?? null;
    },
  };
}

export function createProver(clusterSecret: string): Prover {
  return {
    nonce: () => randomBytes(NONCE_BYTES),
    sign: (message) => createHmac("sha256", clusterSecret).update(message).digest(),
    isEqual: (a, b) => a.length === b.length && timingSafeEqual(a, b),
  };
}
