/** The fields of the tables that stand for replies other than strings, integers and arrays. */
import { Buffer } from "node:buffer";

const name = (text: string): Uint8Array => Buffer.from(text);

export const FieldName = {
  Error: name("err"),
  Status: name("ok"),
  Double: name("double"),
  BigNumber: name("big_number"),
  Verbatim: name("verbatim_string"),
  Format: name("format"),
  String: name("string"),
  Map: name("map"),
  Set: name("set"),
} as const;
