/** One key of a workload. */

export interface Item {
  keyBytes: number;
  /** Of a string, or of each field of a hash. */
  valueBytes: number;
  expires: boolean;
  /** Absent for a string. */
  hash?: HashShape;
}

export interface HashShape {
  fields: number;
  /** Of a field's name. */
  fieldBytes: number;
}

export function payloadBytesOf({ keyBytes, valueBytes, hash }: Item): number {
  return keyBytes + (hash ? hash.fields * (hash.fieldBytes + valueBytes) : valueBytes);
}
