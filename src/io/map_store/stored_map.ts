/**
 * A map at rest, in a file or in etcd: the line `weft-map LEVEL`, then its JSON in gzip, whose
 * CRC-32 and length guard the contents. `tail -n +2 FILE | gunzip` prints it. The feature level in
 * that line keeps a coordinator from leading a cluster that has outgrown its release.
 */
import { Buffer } from "node:buffer";
import { promisify } from "node:util";
import { gunzip, gzip } from "node:zlib";
import { THIS_RELEASE } from "../../../protocol/release.ts";
import { type ClusterMap, levelOf, MAP_FORMAT } from "../../placement/map.ts";
import { causeOf } from "./back_end.ts";

const HEADER = /^weft-map (\d{1,9})\n/;
const HEADER_BYTES_MAX = 19;
/** A failover waits for the save, and higher levels take much longer for little gain. */
const GZIP_LEVEL = 3;

export async function encodeMap(map: ClusterMap): Promise<Buffer> {
  const body = await promisify(gzip)(JSON.stringify(map), { level: GZIP_LEVEL });
  return Buffer.concat([Buffer.from(`weft-map ${levelOf(map)}\n`), body]);
}

/** `place` names where the bytes were, for errors. */
export async function decodeMap(bytes: Buffer, place: string): Promise<ClusterMap> {
  const damaged = (cause: string) =>
    new Error(
      `${place} is damaged (${cause}); remove it, and the coordinator will relearn the map ` +
        "from the running nodes",
    );
  const tooNew = () => new Error(`${place} was written by a newer Weft; upgrade this coordinator`);

  const header = HEADER.exec(bytes.toString("latin1", 0, HEADER_BYTES_MAX));
  if (header === null) throw damaged("no header");
  if (Number(header[1]) > THIS_RELEASE.level) throw tooNew();
  let map: ClusterMap | null;
  try {
    map = JSON.parse((await promisify(gunzip)(bytes.subarray(header[0].length))).toString());
  } catch (error) {
    throw damaged(causeOf(error));
  }
  if (typeof map?.format !== "number") throw damaged("not a map");
  if (map.format > MAP_FORMAT) throw tooNew();
  return map;
}
