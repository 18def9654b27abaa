/**
 * Distances on the globe, and the cells that cover a circle or a box. The cells and their order are
 * Redis's, since they decide the order of an unsorted reply and what `COUNT n ANY` finds.
 */
import {
  cellEdgeOf,
  cellIndexOf,
  FINEST_LEVEL,
  interleave,
  LATITUDE_MAX,
  LONGITUDE_MAX,
  type Place,
} from "./geohash.ts";

const EARTH_RADIUS_METERS = 6372797.560856;
const MERCATOR_HALF_WIDTH_METERS = 20037726.37;
const RADIANS_PER_DEGREE = Math.PI / 180;

/** Steps to the east and to the north. */
const NEIGHBOURS = [[0, 0], [0, 1], [0, -1], [1, 0], [-1, 0], [1, 1], [-1, 1], [1, -1], [-1, -1]];

/** A circle's half width and half height are both its radius. All three lengths are in the unit. */
export interface Shape {
  isBox: boolean;
  halfWidth: number;
  halfHeight: number;
  unitMeters: number;
}

/** From `min` up to, but not including, `end`. */
export interface ScoreRange {
  min: number;
  end: number;
}

/** By the haversine formula. */
export function metersBetween(a: Place, b: Place): number {
  const across = Math.sin((radians(b.longitude) - radians(a.longitude)) / 2);
  if (across === 0) return metersAlongMeridian(a, b);
  const from = radians(a.latitude);
  const to = radians(b.latitude);
  const along = Math.sin((to - from) / 2);
  const haversine = along * along + Math.cos(from) * Math.cos(to) * across * across;
  return 2 * EARTH_RADIUS_METERS * Math.asin(Math.min(1, Math.sqrt(haversine)));
}

/** The distance of a place from the shape's centre, or NaN if it is outside. */
export function metersIfInside(shape: Shape, centre: Place, place: Place): number {
  const { isBox, halfWidth, halfHeight, unitMeters } = shape;
  if (isBox) {
    if (metersAlongMeridian(place, centre) > halfHeight * unitMeters) return NaN;
    const abreast = { longitude: centre.longitude, latitude: place.latitude };
    if (metersBetween(place, abreast) > halfWidth * unitMeters) return NaN;
  }
  const meters = metersBetween(centre, place);
  return isBox || meters <= halfWidth * unitMeters ? meters : NaN;
}

/** The centre's cell and those of its eight neighbours that the shape may reach. */
export function coveringRanges(shape: Shape, centre: Place): ScoreRange[] {
  const { eastward, northward } = degreesReached(shape, centre);
  const axesAt = (level: number) => [
    new GridAxis(centre.longitude, eastward, LONGITUDE_MAX, level),
    new GridAxis(centre.latitude, northward, LATITUDE_MAX, level),
  ];
  let level = estimateLevel(shape, centre);
  if (level > 1 && axesAt(level).some((axis) => axis.passesNeighbours)) level--;
  const [columns, rows] = axesAt(level);
  const cells = NEIGHBOURS
    .filter(([east, north]) => level === 1 || columns.needs(east) && rows.needs(north))
    .map(([east, north]) => interleave(columns.neighbour(east), rows.neighbour(north)));
  const size = 4 ** (FINEST_LEVEL - level);
  return [...new Set(cells)].map((cell) => ({ min: cell * size, end: (cell + 1) * size }));
}

/** One direction of a grid, with the span of a shape on it. */
class GridAxis {
  readonly #index: number;
  readonly #low: number;
  readonly #high: number;
  readonly #max: number;
  readonly #level: number;

  constructor(centre: number, reach: number, max: number, level: number) {
    this.#index = cellIndexOf(centre, max, level);
    this.#low = centre - reach;
    this.#high = centre + reach;
    this.#max = max;
    this.#level = level;
  }

  get passesNeighbours(): boolean {
    return this.#edgeOf(this.neighbour(1) + 1) < this.#high ||
      this.#edgeOf(this.neighbour(-1)) > this.#low;
  }

  /** The grid wraps around. */
  neighbour(step: number): number {
    return step === 0 ? this.#index : this.#index + step & 2 ** this.#level - 1;
  }

  needs(step: number): boolean {
    if (step < 0) return !(this.#edgeOf(this.#index) < this.#low);
    return step === 0 || !(this.#edgeOf(this.#index + 1) > this.#high);
  }

  #edgeOf(index: number): number {
    return cellEdgeOf(index, this.#max, this.#level);
  }
}

/** A shape spans the most longitude at its edge that is nearer to a pole. */
function degreesReached(
  shape: Shape,
  { latitude }: Place,
): { eastward: number; northward: number } {
  const { halfWidth, halfHeight, unitMeters } = shape;
  const northward = unitMeters * halfHeight / EARTH_RADIUS_METERS / RADIANS_PER_DEGREE;
  const narrowing = Math.cos(radians(Math.abs(latitude) + northward));
  const eastward = unitMeters * halfWidth / EARTH_RADIUS_METERS / narrowing / RADIANS_PER_DEGREE;
  return { eastward, northward };
}

/** A level whose cells are wider than the shape. They narrow towards the poles. */
function estimateLevel(shape: Shape, { latitude }: Place): number {
  const { isBox, halfWidth, halfHeight, unitMeters } = shape;
  const radius = isBox ? Math.sqrt(halfWidth * halfWidth + halfHeight * halfHeight) : halfWidth;
  let meters = radius * unitMeters;
  if (meters === 0) return FINEST_LEVEL;
  let level = Math.abs(latitude) > 80 ? -3 : Math.abs(latitude) > 66 ? -2 : -1;
  for (; meters < MERCATOR_HALF_WIDTH_METERS && level < FINEST_LEVEL; meters *= 2) level++;
  return Math.max(level, 1);
}

function metersAlongMeridian(a: Place, b: Place): number {
  return EARTH_RADIUS_METERS * Math.abs(radians(b.latitude) - radians(a.latitude));
}

function radians(degrees: number): number {
  return degrees * RADIANS_PER_DEGREE;
}
