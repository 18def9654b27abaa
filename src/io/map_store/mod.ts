/** The back ends that keep a coordinator's map: embedded, and etcd. */
export type { BackEnd } from "./back_end.ts";
export { type EmbeddedStoreOptions, openEmbeddedStore } from "./embedded_store.ts";
export { type EtcdStoreOptions, openEtcdStore } from "./etcd_store.ts";
