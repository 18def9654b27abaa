/** Gathers the settings. A flag beats a variable, which beats the file, which beats the default. */
import { dirname, resolve } from "node:path";
import { type Command, Option } from "commander";
import {
  GROUPS,
  keyOf,
  type Role,
  type Setting,
  SETTINGS,
  type Settings,
  variableOf,
} from "./table.ts";
import { readToml, suggestion, usage } from "./user_file.ts";
import { BadValue, FILE, FOLDER } from "./values.ts";

export type Variables = Record<string, string | undefined>;

/** Variables that are not settings, and no misspelling of one either. */
const OTHER_VARIABLES = [
  "WEFT_CONFIG",
  "WEFT_ADMIN_SECRET",
  "WEFT_CLUSTER_SECRET",
  "WEFT_ETCD_PASSWORD",
  "WEFT_SECRET",
  "WEFT_SECRET_FILE",
  "WEFT_TLS",
  "WEFT_FROM_PASSWORD",
  "WEFT_BIN",
  "WEFT_PARENT",
];

export function addSettings(command: Command, role: Role): Command {
  command.option("--config <file>", "read settings from a TOML file");
  for (const [heading, group] of Object.entries(GROUPS)) {
    for (const [name, { kind, help, initial, only = role }] of Object.entries<Setting>(group)) {
      if (only !== role) continue;
      const flags = `--${keyOf(name)}${kind.placeholder && ` <${kind.placeholder}>`}`;
      const description = initial === undefined ? help : `${help} (default: ${initial})`;
      command.addOption(new Option(flags, description).helpGroup(`${heading}:`));
    }
  }
  return command.addHelpText(
    "after",
    `
Each setting is also a variable and a key of the file: --http-port 9100, WEFT_HTTP_PORT=9100 and
http-port = 9100 do the same, and win in that order.`,
  );
}

/** Settings for the other role are checked and then left out, so that one file can serve both. */
export function gatherSettings(
  role: Role,
  flags: Record<string, string | true | undefined>,
  variables: Variables,
): Settings {
  const path = flags.config ?? (variables.WEFT_CONFIG || undefined);
  const filed = path === undefined ? new Map() : readFile(String(path));
  const settings: Record<string, unknown> = {};
  for (const [name, setting] of SETTINGS) {
    const { kind, initial, only = role } = setting;
    const variable = variableOf(name);
    settings[name] = initial === undefined ? undefined : kind.parse(initial);
    if (only !== role) continue;
    if (flags[name] !== undefined) settings[name] = parse(setting, flags[name], `--${keyOf(name)}`);
    else if (variables[variable]) settings[name] = parse(setting, variables[variable], variable);
    else if (filed.has(name)) settings[name] = filed.get(name);
  }
  return settings as Settings;
}

/** These only warn: a container's environment is not all of the operator's making. */
export function strayVariables(variables: Variables): string[] {
  const known = [...[...SETTINGS.keys()].map(variableOf), ...OTHER_VARIABLES];
  return Object.keys(variables).filter((name) => /^WEFT_/.test(name) && !known.includes(name))
    .map((name) => `${name} is not a setting${suggestion(name, known)}`);
}

function parse({ kind }: Setting, value: unknown, source: string): unknown {
  const parts = [value].flat();
  try {
    if (parts.some((part) => typeof part === "object")) throw new BadValue("give a plain value");
    return kind.parse(parts.join(","));
  } catch (error) {
    if (!(error instanceof BadValue)) throw error;
    const quoted = JSON.stringify(value);
    if (!quoted.includes("@")) throw usage(`${source} cannot be ${quoted}; ${error.message}`);
    throw usage(
      `${source} is malformed, and not shown since it may hold a password; ${error.message}`,
    );
  }
}

/** Paths in the file count from its folder. */
function readFile(path: string): Map<string, unknown> {
  const names = new Map([...SETTINGS.keys()].map((name) => [keyOf(name), name]));
  const values = new Map<string, unknown>();
  for (const [given, value] of Object.entries(readToml(path, "--config"))) {
    const key = given.replaceAll("_", "-");
    const name = names.get(key);
    const setting = SETTINGS.get(name ?? "");
    if (name === undefined || setting === undefined) {
      const isSection = typeof value === "object" && !Array.isArray(value);
      const hint = isSection ? "; the file has no [sections]" : suggestion(key, names.keys());
      throw usage(`${path}: ${JSON.stringify(given)} is not a setting${hint}`);
    }
    if (values.has(name)) throw usage(`${path}: ${key} is set twice`);
    const parsed = parse(setting, value, `${path}: ${key}`);
    const isPath = setting.kind === FILE || setting.kind === FOLDER;
    values.set(name, isPath ? resolve(dirname(path), String(parsed)) : parsed);
  }
  return values;
}
