/** The numbers of RDB, the format of Redis's and Valkey's dump files and of DUMP's payloads. */

export const RDB_VERSION_7_0 = 10;
/** Valkey's own versions start here. They give other meanings to the numbers that Redis added since. */
export const VALKEY_VERSION_MIN = 80;

/** How a value is laid out. */
export enum RdbType {
  String = 0,
  List = 1,
  Set = 2,
  /** Scores in decimal. */
  SortedSetText = 3,
  Hash = 4,
  SortedSet = 5,
  /** Only its module knows where it ends. */
  ModuleOpaque = 6,
  Module = 7,
  HashZipmap = 9,
  ListZiplist = 10,
  SetIntset = 11,
  SortedSetZiplist = 12,
  HashZiplist = 13,
  ListOfZiplists = 14,
  Stream = 15,
  HashListpack = 16,
  SortedSetListpack = 17,
  ListOfListpacks = 18,
  /** Adds counters of entries. */
  Stream2 = 19,
  SetListpack = 20,
  /** Adds when each consumer was last active. */
  Stream3 = 21,
  /** These two are from the release candidates of Redis 7.4. */
  HashExpiringEarly = 22,
  HashListpackExpiringEarly = 23,
  HashExpiring = 24,
  HashListpackExpiring = 25,
  /** Adds the ids by which XADD recognises a retry. */
  Stream4 = 26,
  /** Adds pending entries that have no consumer. */
  Stream5 = 27,
  Array = 28,
}

export const VALKEY_HASH_EXPIRING = 22;

/** What a dump holds between its keys. */
export enum RdbOpcode {
  KeyMetadata = 243,
  SlotInfo = 244,
  Function = 245,
  ModuleAux = 247,
  Idle = 248,
  Frequency = 249,
  Aux = 250,
  ResizeDatabase = 251,
  ExpiryMs = 252,
  ExpirySeconds = 253,
  SelectDatabase = 254,
  End = 255,
}

export const VALKEY_SLOT_IMPORT = 243;

/** A length's first byte. The first two are its top bits, and the rest of it belongs to the length. */
export enum LengthPrefix {
  Bits6 = 0x00,
  Bits14 = 0x40,
  Bits32 = 0x80,
  Bits64 = 0x81,
}

/** A string's first byte, where that does not start a length. */
export enum StringPrefix {
  Int8 = 0xc0,
  Int16 = 0xc1,
  Int32 = 0xc2,
  Lzf = 0xc3,
}

/** A node of a {@link RdbType.ListOfListpacks}. */
export enum ListNodeKind {
  Plain = 1,
  Packed = 2,
}

/** Of an entry in a stream's listpack. */
export enum StreamEntryFlag {
  Deleted = 1,
  SameFields = 2,
}

export const CHECKSUM_BYTES = 8;
