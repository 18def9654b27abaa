/** What one Redis says of itself. A managed service may refuse any section of INFO, or leave out any field. */
import { ErrorReply, type RedisConnection } from "../../transfer/mod.ts";

const SECTIONS = ["server", "memory", "keyspace", "replication", "commandstats"];
/** Memory that holds no keys. */
const OVERHEADS = [
  "used_memory_startup",
  "used_memory_scripts",
  "mem_clients_normal",
  "mem_clients_slaves",
  "mem_replication_backlog",
  "mem_cluster_links",
  "mem_aof_buffer",
];

export interface DatabaseInfo {
  number: number;
  keys: number;
  expiring: number;
  /** Hashes with fields that expire. */
  withFieldExpiry: number;
}

export class ServerInfo {
  readonly fields = new Map<string, string>();
  readonly #sections = new Set<string>();

  static async read(connection: RedisConnection): Promise<ServerInfo> {
    const info = new ServerInfo();
    for (const reply of await connection.pipeline(SECTIONS.map((name) => ["info", name]))) {
      if (reply instanceof ErrorReply) continue;
      for (const line of `${reply}`.split(/\r?\n/)) {
        const colon = line.indexOf(":");
        if (line.startsWith("# ")) info.#sections.add(line.slice(2).toLowerCase());
        else if (colon > 0) info.fields.set(line.slice(0, colon), line.slice(colon + 1));
      }
    }
    return info;
  }

  has(section: string): boolean {
    return this.#sections.has(section);
  }

  number(field: string): number | null {
    const value = parseFloat(this.fields.get(field) ?? "");
    return Number.isFinite(value) ? value : null;
  }

  get product(): string {
    const valkey = this.fields.get("valkey_version");
    return valkey ? `Valkey ${valkey}` : `Redis ${this.fields.get("redis_version") ?? ""}`.trim();
  }

  /** Those that have keys, or null if it does not say. */
  get databases(): DatabaseInfo[] | null {
    if (!this.has("keyspace")) return null;
    return [...this.fields].filter(([name]) => /^db\d+$/.test(name)).map(([name, figures]) => {
      const figure = (pattern: RegExp) => Number(pattern.exec(figures)?.[1] ?? 0);
      return {
        number: Number(name.slice(2)),
        keys: figure(/\bkeys=(\d+)/),
        expiring: figure(/\bexpires=(\d+)/),
        withFieldExpiry: figure(/\b(?:subexpiry|keys_with_volatile_items)=(\d+)/),
      };
    });
  }

  /** What its keys take, with the tables that find them. */
  get keyBytes(): number | null {
    const usedBytes = this.number("used_memory");
    return usedBytes &&
      OVERHEADS.reduce((left, field) => left - (this.number(field) ?? 0), usedBytes);
  }
}
