/** Which of the environment's `WEFT_*` settings the members of `weft dev` get. */
import { randomUUID } from "node:crypto";
import { strayVariables, type Variables } from "./settings/sources.ts";
import { SETTINGS, variableOf } from "./settings/table.ts";

/** Those that can be the same for every member, and that leave the cluster as `dev` describes it. */
const SHARED = [
  "WEFT_ADMIN_SECRET",
  "WEFT_CLUSTER_SECRET",
  ...[
    "adminSecretFile",
    "clusterSecretFile",
    "credentialsFile",
    "udp",
    "respStandalone",
    "respRedirect",
    "repairRate",
    "drainTimeout",
    "maxConnections",
    "maxValueSize",
    "maxFrameSize",
    "maxPipeline",
    "connectionWindow",
    "maxInFlight",
    "frameTimeout",
    "logLevel",
    "logFormat",
  ].map(variableOf),
];
/** `dev` reads these itself, and works out each member's. */
const DIVIDED = ["port", "respPort", "httpPort", "maxMemory"].map(variableOf);
const SERVER_VARIABLES = [...[...SETTINGS.keys()].map(variableOf), "WEFT_CONFIG"];

export function memberVariables(given: Variables): { variables: Variables; warnings: string[] } {
  const variables: Variables = { WEFT_LOG_LEVEL: "warn" };
  const warnings = strayVariables(given);
  for (const [name, value] of Object.entries(given)) {
    if (!name.startsWith("WEFT_") || (SHARED.includes(name) && value)) variables[name] = value;
    else if (value && SERVER_VARIABLES.includes(name) && !DIVIDED.includes(name)) {
      warnings.push(`${name} is ignored; \`weft serve\` takes it`);
    }
  }
  const has = (secret: string) => variables[secret] || variables[`${secret}_FILE`];
  if (has("WEFT_ADMIN_SECRET") && !has("WEFT_CLUSTER_SECRET")) {
    variables.WEFT_CLUSTER_SECRET = randomUUID();
    warnings.push("to add or restart nodes by hand, start this with WEFT_CLUSTER_SECRET set too");
  }
  return { variables, warnings };
}
