/** The back ends that keep a coordinator's map: embedded, and etcd. */
export type { BackEnd } from "./back_end.ts";
export { openEmbeddedStore } from "./embedded_store.ts";
export { EtcdUnavailable, openEtcdStore } from "./etcd_store.ts";
