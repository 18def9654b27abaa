/** Places, units and shapes in requests and replies. */
import type { RespWriter } from "../../../../protocol/resp_reply.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import type { Work } from "../../../storage/mod.ts";
import { readDouble } from "../../rows/arguments.ts";
import { CommandError } from "../../rows/errors.ts";
import { FRACTION_COST } from "../sorted_sets/scored_members.ts";
import type { Shape } from "./areas.ts";
import { LATITUDE_MAX, LONGITUDE_MAX, type Place } from "./geohash.ts";

const UNIT_METERS: Record<string, number> = { m: 1, km: 1000, ft: 0.3048, mi: 1609.34 };
/** From here on, `toFixed` writes an exponent. */
const FIXED_MAX = 1e21;

/** The word `at` is the longitude, and the next the latitude. */
export function readPlace(words: Words, at: number): Place {
  const longitude = readDouble(words, at);
  const latitude = readDouble(words, at + 1);
  if (Math.abs(longitude) > LONGITUDE_MAX || Math.abs(latitude) > LATITUDE_MAX) {
    const pair = `${withSixDecimals(longitude)},${withSixDecimals(latitude)}`;
    throw new CommandError(`ERR invalid longitude,latitude pair ${pair}`);
  }
  return { longitude, latitude };
}

export function readUnitMeters(words: Words, at: number): number {
  for (const unit in UNIT_METERS) if (words.isAnyCase(at, unit)) return UNIT_METERS[unit];
  throw new CommandError("ERR unsupported unit provided. please use M, KM, FT, MI");
}

/** `radius unit` */
export function readCircle(words: Words, at: number): Shape {
  const radius = readDouble(words, at, "ERR need numeric radius");
  if (radius < 0) throw new CommandError("ERR radius cannot be negative");
  const unitMeters = readUnitMeters(words, at + 1);
  return { isBox: false, halfWidth: radius, halfHeight: radius, unitMeters };
}

/** `width height unit` */
export function readBox(words: Words, at: number): Shape {
  const width = readDouble(words, at, "ERR need numeric width");
  const height = readDouble(words, at + 1, "ERR need numeric height");
  if (width < 0 || height < 0) throw new CommandError("ERR height or width cannot be negative");
  const unitMeters = readUnitMeters(words, at + 2);
  return { isBox: true, halfWidth: width / 2, halfHeight: height / 2, unitMeters };
}

export function replyPlace(out: RespWriter, { longitude, latitude }: Place, work: Work): void {
  work.spend(2 * FRACTION_COST);
  out.array(2);
  out.spelledDouble(longitude.toFixed(17).replace(/\.?0+$/, ""));
  out.spelledDouble(latitude.toFixed(17).replace(/\.?0+$/, ""));
}

export function replyDistance(out: RespWriter, distance: number, work: Work): void {
  work.spend(FRACTION_COST);
  out.text(distance.toFixed(4));
}

/** As C's `%f`. */
function withSixDecimals(value: number): string {
  const sign = value < 0 || Object.is(value, -0) ? "-" : "";
  const size = Math.abs(value);
  if (size === Infinity) return `${sign}inf`;
  return sign + (size < FIXED_MAX ? size.toFixed(6) : `${BigInt(size)}.000000`);
}
