/** Turns a command's reply into the Lua value that Redis gives a script. */
import { latin1Of } from "../../protocol/bytes.ts";
import {
  RESP_ARRAY,
  RESP_BULK,
  RESP_DOUBLE,
  RESP_ERROR,
  RESP_INTEGER,
  RESP_MAP,
  RESP_NULL,
  RESP_SET,
} from "../../protocol/resp_types.ts";
import { CR } from "../../protocol/text_input.ts";
import { FieldName } from "./field_names.ts";
import type { LuaMachine } from "./machine.ts";

const MINUS = 0x2d;
const ZERO = 0x30;
const EXACT_DIGITS = 15;
/** A table, a field's name, an inner table, and a key and a value in that. */
const STACK_SLOTS = 5;

const NOT_FINITE: Record<string, number> = { "inf": Infinity, "-inf": -Infinity };

export class ReplyDecoder {
  readonly #machine: LuaMachine;
  #at = 0;

  constructor(machine: LuaMachine) {
    this.#machine = machine;
  }

  /** The reply must be one that a command of ours has written. */
  push(state: number, reply: Uint8Array, start: number, end: number): void {
    const machine = this.#machine;
    const at = this.#at = machine.lend(reply, start, end);
    this.#pushNext(state);
    machine.giveBack(at);
  }

  #pushNext(state: number): void {
    const { api, memory } = this.#machine;
    const mark = memory[this.#at];
    const start = this.#at + 1;
    let end = start;
    while (memory[end] !== CR) end++;
    this.#at = end + 2;
    switch (mark) {
      case RESP_NULL:
        return api.lua_pushnil(state);
      case RESP_INTEGER:
        return api.lua_pushnumber(state, this.#integer(start, end));
      case RESP_BULK:
      case RESP_ARRAY: {
        const length = this.#integer(start, end);
        if (length < 0) return api.lua_pushboolean(state, 0);
        if (mark === RESP_ARRAY) return this.#pushArray(state, length);
        api.lua_pushlstring(state, end + 2, length);
        this.#at += length + 2;
        return;
      }
      default:
        return this.#pushTagged(state, mark, start, end);
    }
  }

  #pushArray(state: number, length: number): void {
    const { api } = this.#machine;
    api.lua_checkstack(state, STACK_SLOTS);
    api.lua_createtable(state, length, 0);
    for (let index = 1; index <= length; index++) {
      this.#pushNext(state);
      api.lua_rawseti(state, -2, index);
    }
  }

  /** A table with one field, whose name says what the reply was. */
  #pushTagged(state: number, mark: number, start: number, end: number): void {
    const { api, memory } = this.#machine;
    api.lua_checkstack(state, STACK_SLOTS);
    if (mark === RESP_MAP || mark === RESP_SET) {
      this.#beginField(state, mark === RESP_MAP ? FieldName.Map : FieldName.Set);
      api.lua_createtable(state, 0, 0);
      for (let left = this.#integer(start, end); left > 0; left--) {
        this.#pushNext(state);
        if (mark === RESP_MAP) this.#pushNext(state);
        else api.lua_pushboolean(state, 1);
        api.lua_rawset(state, -3);
      }
    } else if (mark === RESP_DOUBLE) {
      const text = latin1Of(memory, start, end);
      this.#beginField(state, FieldName.Double);
      api.lua_pushnumber(state, NOT_FINITE[text] ?? Number(text));
    } else {
      this.#beginField(state, mark === RESP_ERROR ? FieldName.Error : FieldName.Status);
      api.lua_pushlstring(state, start, end - start);
    }
    api.lua_rawset(state, -3);
  }

  #beginField(state: number, name: Uint8Array): void {
    this.#machine.api.lua_createtable(state, 0, 1);
    this.#machine.pushName(state, name);
  }

  #integer(start: number, end: number): number {
    const { memory } = this.#machine;
    if (end - start > EXACT_DIGITS) return Number(latin1Of(memory, start, end));
    const isNegative = memory[start] === MINUS;
    let value = 0;
    for (let at = isNegative ? start + 1 : start; at < end; at++) {
      value = 10 * value + memory[at] - ZERO;
    }
    return isNegative ? -value : value;
  }
}
