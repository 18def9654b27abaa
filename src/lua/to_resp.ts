/** Writes what a script has returned as the reply that Redis gives for it. */
import { latin1Of } from "../../protocol/bytes.ts";
import type { RespWriter } from "../../protocol/resp_reply.ts";
import { writeLatin1, writeLine } from "../../protocol/text_output.ts";
import { Layout, LuaType, TableField } from "./abi.ts";
import { FieldName } from "./field_names.ts";
import type { LuaMachine } from "./machine.ts";

/** A table may contain itself. */
const DEPTH_MAX = 1000;
/** Or another many times over, so each element costs fuel. */
const ELEMENT_FUEL = 16;
const STACK_SLOTS = 4;
const BIG_NUMBER = 0x28;
/** What C makes of a number that 64 bits cannot hold. */
const OUT_OF_RANGE = -(2n ** 63n);
/** An error or a status is cut to this length. */
const LINE_BYTES_MAX = 64 * 1024;

export class ReplyTooLargeError extends Error {}

export class ReplyEncoder {
  /** Of the RESP that the script has chosen for its commands. It decides what a boolean becomes. */
  scriptVersion = 2;
  bytesMax = 0;
  readonly #machine: LuaMachine;

  constructor(machine: LuaMachine) {
    this.#machine = machine;
  }

  /** Writes the value on top of the stack, and pops it. */
  write(state: number, out: RespWriter, depth = 0): void {
    const machine = this.#machine;
    const { api } = machine;
    const top = api.lua_gettop(state);
    const value = machine.valueAt(state, top);
    const type = machine.typeOf(value);
    if (type === LuaType.String) {
      const at = machine.stringAt(state, top);
      if (out.position + machine.stringLength > this.bytesMax) throw new ReplyTooLargeError();
      out.bytes(machine.memory, at, at + machine.stringLength);
    } else if (type === LuaType.Number) out.wideInteger(truncate(machine.numberOf(value)));
    else if (type === LuaType.Boolean) this.#writeBoolean(api.lua_toboolean(state, top), out);
    else if (type !== LuaType.Table) out.nil();
    else if (depth < DEPTH_MAX && api.lua_checkstack(state, STACK_SLOTS)) {
      this.#writeTable(state, top, out, depth + 1);
    } else out.error("ERR reached lua stack limit");
    if (out.position > this.bytesMax) throw new ReplyTooLargeError();
    api.lua_settop(state, top - 1);
    machine.burn(ELEMENT_FUEL);
  }

  /** Of the string on top of the stack. As in C, it ends at a zero byte. */
  line(state: number): string {
    return this.#text(state, LINE_BYTES_MAX).split("\0", 1)[0];
  }

  #writeBoolean(value: number, out: RespWriter): void {
    if (this.scriptVersion === 2 && value === 0) out.nil();
    else if (this.scriptVersion === 2 || out.version === 2) out.integer(value);
    else writeLatin1(out.out, value === 0 ? "#f\r\n" : "#t\r\n");
  }

  #writeTable(state: number, table: number, out: RespWriter, depth: number): void {
    const machine = this.#machine;
    const { api } = machine;
    const nodes = machine.readWord(
      machine.objectOf(machine.valueAt(state, table)) + TableField.Nodes,
    );
    if (nodes !== Layout.NoNodes && this.#writeTagged(state, table, out, depth)) return;
    let length = 0;
    for (;; length++) {
      api.lua_settop(state, table);
      api.lua_rawgeti(state, table, length + 1);
      if (api.lua_type(state, -1) === LuaType.Nil) break;
    }
    out.array(length);
    for (let index = 1; index <= length; index++) {
      api.lua_rawgeti(state, table, index);
      this.write(state, out, depth);
    }
  }

  /** False if the table has none of the fields that make it more than an array. */
  #writeTagged(state: number, table: number, out: RespWriter, depth: number): boolean {
    if (this.#find(state, table, FieldName.Error, LuaType.String)) out.error(this.line(state));
    else if (this.#find(state, table, FieldName.Status, LuaType.String)) {
      out.status(this.line(state));
    } else if (this.#find(state, table, FieldName.Double, LuaType.Number)) {
      out.double(this.#machine.api.lua_tonumber(state, -1));
    } else if (this.#find(state, table, FieldName.BigNumber, LuaType.String)) {
      writeBigNumber(out, this.line(state));
    } else if (this.#find(state, table, FieldName.Map, LuaType.Table)) {
      this.#writeEntries(state, true, out, depth);
    } else if (this.#find(state, table, FieldName.Set, LuaType.Table)) {
      this.#writeEntries(state, false, out, depth);
    } else {
      return this.#find(state, table, FieldName.Verbatim, LuaType.Table) &&
        this.#writeVerbatim(state, table + 1, out);
    }
    return true;
  }

  #writeVerbatim(state: number, table: number, out: RespWriter): boolean {
    if (!this.#find(state, table, FieldName.Format, LuaType.String)) return false;
    const format = this.#text(state, 3).padEnd(3);
    if (!this.#find(state, table, FieldName.String, LuaType.String)) return false;
    const text = this.#text(state, Infinity);
    if (out.version === 2) out.text(text);
    else writeLatin1(out.out, `=${format.length + 1 + text.length}\r\n${format}:${text}\r\n`);
    return true;
  }

  /** Of the table on top of the stack. */
  #writeEntries(state: number, hasValues: boolean, out: RespWriter, depth: number): void {
    const { api } = this.#machine;
    const table = api.lua_gettop(state);
    let count = 0;
    for (api.lua_pushnil(state); api.lua_next(state, table); api.lua_settop(state, -2)) count++;
    if (hasValues) out.map(count);
    else out.set(count);
    for (api.lua_pushnil(state); api.lua_next(state, table); api.lua_settop(state, table + 1)) {
      api.lua_pushvalue(state, -2);
      this.write(state, out, depth);
      if (hasValues) this.write(state, out, depth);
    }
  }

  /** Leaves the field just above its table, and says whether it has that type. */
  #find(state: number, table: number, name: Uint8Array, type: number): boolean {
    const machine = this.#machine;
    machine.api.lua_settop(state, table);
    machine.pushName(state, name);
    machine.api.lua_rawget(state, table);
    return machine.api.lua_type(state, -1) === type;
  }

  #text(state: number, lengthMax: number): string {
    const machine = this.#machine;
    const at = machine.stringAt(state, -1);
    const length = Math.min(machine.stringLength, lengthMax);
    machine.burn(length);
    return latin1Of(machine.memory, at, at + length);
  }
}

function truncate(value: number): number | bigint {
  if (Math.abs(value) <= Number.MAX_SAFE_INTEGER) return Math.trunc(value) + 0;
  return Math.abs(value) < 2 ** 63 ? BigInt(value) : OUT_OF_RANGE;
}

function writeBigNumber(out: RespWriter, digits: string): void {
  if (out.version === 2) return out.text(digits.replace(/[\r\n]/g, " "));
  out.out.u8(BIG_NUMBER);
  writeLine(out.out, digits);
}
