/** What a key holds, in the model of collections. */
export interface Value {
  type: "string" | "list" | "set" | "hash" | "zset" | "stream";
  /** A list's elements, or the text of a string. */
  items: string[];
  /** Members, fields with their values, members with their scores, or ids with their values. */
  fields: Map<string, string>;
  /** A stream's one consumer group: the last id delivered, and those not acknowledged. */
  group?: { last: string; pending: string[] };
  expires: boolean;
}
