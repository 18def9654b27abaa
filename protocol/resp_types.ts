/** The first byte of a RESP value, which gives its type. */
export const RESP_SIMPLE = 0x2b;
export const RESP_ERROR = 0x2d;
export const RESP_INTEGER = 0x3a;
export const RESP_BULK = 0x24;
export const RESP_ARRAY = 0x2a;
export const RESP_MAP = 0x25;
export const RESP_SET = 0x7e;
export const RESP_DOUBLE = 0x2c;
export const RESP_NULL = 0x5f;
export const RESP_VERBATIM = 0x3d;
export const RESP_PUSH = 0x3e;
