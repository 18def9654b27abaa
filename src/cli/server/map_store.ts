/** Opens the place that the settings name for a coordinator's map: etcd, a folder or memory. */
import process from "node:process";
import {
  type BackEnd,
  EtcdUnavailable,
  openEmbeddedStore,
  openEtcdStore,
} from "../../io/map_store/mod.ts";
import { DiskUnavailable } from "../../io/os/folder_lock.ts";
import { usage } from "../settings/user_file.ts";
import type { ServerProcess } from "./process.ts";
import { readCertificates, readEtcdPassword } from "./security.ts";

/** An eighth of etcd's default quota. */
const ETCD_HISTORY_BYTES = 256 * 1024 * 1024;

export function openMapStore(
  { settings, address, host: { env } }: ServerProcess,
): Promise<BackEnd> {
  const { etcd: urls, etcdCa: ca, etcdCert: cert, etcdKey: key, dataDir } = settings;
  const tls = readCertificates("--etcd", { ca, cert, key });
  const opening = urls === undefined
    ? openEmbeddedStore({ dataDir, address, log: env.log })
    : openEtcdStore({
      urls,
      address,
      log: env.log,
      tls,
      login: { user: settings.etcdUser, password: readEtcdPassword(settings, process.env) },
      historyBytes: settings.etcdCompact ? ETCD_HISTORY_BYTES : undefined,
    });
  return opening.catch((error: Error) => {
    const mayPass = error instanceof DiskUnavailable || error instanceof EtcdUnavailable;
    throw mayPass ? error : usage(error.message);
  });
}
