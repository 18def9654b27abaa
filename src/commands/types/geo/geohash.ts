/**
 * Places as scores, in Redis's format: 26 bits of longitude and 26 of latitude, interleaved with longitude
 * first. So a score's leading bits name a cell of a coarser grid, and a cell is a range of scores.
 */

export const LONGITUDE_MAX = 180;
/** Where a square Mercator map ends. */
export const LATITUDE_MAX = 85.05112878;
/** A grid of level `n` has `2 ** n` cells each way. */
export const FINEST_LEVEL = 26;

const BASE_32 = "0123456789bcdefghjkmnpqrstuvwxyz";

export interface Place {
  longitude: number;
  latitude: number;
}

/** The cell that a coordinate is in, on an axis from `-max` to `max`. `max` itself is past the last cell. */
export function cellIndexOf(degrees: number, max: number, level: number): number {
  return Math.floor((degrees + max) / (2 * max) * 2 ** level);
}

/** Where a cell begins on such an axis. */
export function cellEdgeOf(index: number, max: number, level: number): number {
  return -max + index / 2 ** level * (2 * max);
}

export function interleave(column: number, row: number): number {
  const high = (spread(column >>> 16) << 1 | spread(row >>> 16)) >>> 0;
  return high * 2 ** 32 + ((spread(column) << 1 | spread(row)) >>> 0);
}

export function scoreOfPlace({ longitude, latitude }: Place, latitudeMax = LATITUDE_MAX): number {
  return interleave(
    cellIndexOf(longitude, LONGITUDE_MAX, FINEST_LEVEL),
    cellIndexOf(latitude, latitudeMax, FINEST_LEVEL),
  );
}

/** The middle of the score's cell. Any score gives some place, since ZADD may have set it. */
export function placeOfScore(score: number): Place {
  const high = Math.floor(Math.trunc(score) / 2 ** 32) | 0;
  const low = score | 0;
  return {
    longitude: middleOf(gather(high >>> 1) * 2 ** 16 + gather(low >>> 1), LONGITUDE_MAX),
    latitude: middleOf(gather(high) * 2 ** 16 + gather(low), LATITUDE_MAX),
  };
}

/** The standard geohash, whose latitudes reach the poles. Redis writes a 0 for the eleventh character. */
export function geohashOf(place: Place): string {
  const bits = scoreOfPlace(place, 90);
  let text = "";
  for (let shift = 2 * FINEST_LEVEL - 5; shift > 0; shift -= 5) {
    text += BASE_32[Math.floor(bits / 2 ** shift) % 32];
  }
  return `${text}0`;
}

function middleOf(index: number, max: number): number {
  const sum = cellEdgeOf(index, max, FINEST_LEVEL) + cellEdgeOf(index + 1, max, FINEST_LEVEL);
  return Math.min(sum / 2, max);
}

/** Moves the low 16 bits to the even places. */
function spread(bits: number): number {
  bits = (bits & 0xff00) << 8 | bits & 0xff;
  bits = (bits | bits << 4) & 0x0f0f0f0f;
  bits = (bits | bits << 2) & 0x33333333;
  return (bits | bits << 1) & 0x55555555;
}

function gather(bits: number): number {
  bits &= 0x55555555;
  bits = (bits | bits >>> 1) & 0x33333333;
  bits = (bits | bits >>> 2) & 0x0f0f0f0f;
  bits = (bits | bits >>> 4) & 0x00ff00ff;
  return (bits | bits >>> 8) & 0xffff;
}
