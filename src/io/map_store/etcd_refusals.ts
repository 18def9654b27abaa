/** The errors that every member of an etcd cluster would repeat, and what to do about each. */

/** They are told apart by text, since several share each gRPC code. */
const REFUSALS = {
  loginNeeded: {
    text: /user name is empty/,
    advice: "it wants a login, so give --etcd-user and --etcd-password-file",
  },
  tokenExpired: {
    text: /invalid auth token|revision of auth store is old/,
    advice: "it refuses its own new token, so check that its members share one --auth-token",
  },
  wrongPassword: {
    text: /authentication failed/,
    advice: "the user or the password is wrong",
  },
  loginsOff: { text: /authentication is not enabled/, advice: "it takes no login" },
  commonName: {
    text: /CommonName of client sending a request against gateway/,
    advice: "with logins on, its gateway needs an --etcd-cert that has no common name (CN)",
  },
  denied: {
    text: /permission denied/,
    advice: "let the user read and write the cluster's keys, as docs/operating/etcd.md shows",
  },
  quotaExceeded: {
    text: /database space exceeded/,
    advice: "it is over its quota, so run `etcdctl compact`, `defrag` and `alarm disarm`, and " +
      "turn on its auto-compaction, as docs/operating/etcd.md shows",
  },
  compacted: { text: /revision has been compacted/, advice: "that history is gone" },
};

type RefusalKind = keyof typeof REFUSALS;

/** The call took no effect. */
export class EtcdRefusal extends Error {
  readonly kind: RefusalKind;

  constructor(kind: RefusalKind, said: string) {
    super(`${said}; ${REFUSALS[kind].advice}`);
    this.kind = kind;
  }
}

export function refusalIn(message: string): EtcdRefusal | null {
  for (const kind of Object.keys(REFUSALS) as RefusalKind[]) {
    const [said] = REFUSALS[kind].text.exec(message) ?? [];
    if (said !== undefined) return new EtcdRefusal(kind, said);
  }
  return null;
}

export function isRefusal(error: unknown, ...kinds: RefusalKind[]): boolean {
  return error instanceof EtcdRefusal && kinds.includes(error.kind);
}

/** Gives `fallback` for one kind of refusal, and passes other errors on. */
export function unlessRefused<T>(call: Promise<T>, kind: RefusalKind, fallback: T): Promise<T> {
  return call.catch((error) => isRefusal(error, kind) ? fallback : Promise.reject(error));
}
