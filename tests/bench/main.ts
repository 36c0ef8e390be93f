import { parseArgs } from "node:util";
import { useDefaults, useShortTest } from "../support/lab.ts";
import { FLEET_ROWS } from "./fleet_rows.ts";
import { race } from "./measure.ts";
import { measurePatches } from "./patches.ts";
import { ROWS as PROJECT_ROWS } from "./rows.ts";
import { scoreGates } from "./scorecard.ts";

const ROWS = { ...PROJECT_ROWS, ...FLEET_ROWS };
const { values, positionals } = parseArgs({
  options: { runs: { type: "string" }, peer: { type: "string" }, only: { type: "string" }, load: { type: "boolean" } },
  allowPositionals: true,
});
const say = (...cells) => Deno.stdout.writeSync(new TextEncoder().encode(`| ${cells.join(" | ")} |\n`));
const OURS = { prefix: [], executable: undefined };
const PEER = { prefix: ["sh", "-c", `exec ${values.peer} "$@"`], executable: "peer" };
if (positionals.join() === "gates") {
  const isSound = await scoreGates({ dbuild: OURS, ...values.peer && { Peer: PEER } }, { ...values, say });
  Deno.exit(isSound ? 0 : 1);
}

if (positionals.join() === "patches") {
  useShortTest();
  await measurePatches({ ...values, say });
  Deno.exit(0);
}

const unknown = positionals.find((name) => !(name in ROWS));
if (unknown) throw new Error(`there is no row ${unknown}; there are ${Object.keys(ROWS).join(", ")}`);

const MEASURES = {
  time: { key: "seconds", show: (value) => `${value.toFixed(value < 1 ? 3 : 2)} s`, relative: true },
  seconds: { key: "seconds", show: (value) => `${value.toFixed(2)} s` },
  memory: { key: "memory", show: (value) => `${value.toFixed(0)} MB`, relative: true },
  megabytes: { key: "memory", show: (value) => `${value.toFixed(0)} MB` },
};

/** The peer may lack a command, such as those of remote hosts. That costs it the row, not the run. */
function peerContender(work, failures) {
  return () => work().catch((error) => void failures.push(error));
}

say("Row", "Baseline", "dbuild", "Ratio", "At most", "Met", ...values.peer ? ["Peer"] : []);
say(...Array(values.peer ? 7 : 6).fill("---"));
for (const name of positionals.length > 0 ? positionals : Object.keys(ROWS)) {
  const { limits, runs = 5, setUp, isWhole } = ROWS[name];
  (isWhole ? useDefaults : useShortTest)();
  const { baseline, tool, ...options } = await setUp();
  const failures = [];
  const contenders = { ...baseline && { baseline }, dbuild: tool(OURS) };
  if (values.peer) contenders.peer = peerContender(tool(PEER), failures);
  const medians = await race(contenders, { ...options, runs: Number(values.runs ?? runs) });
  for (const [measure, limit] of Object.entries(limits)) {
    const { key, show, relative } = MEASURES[measure];
    const [base, ours, peer] = ["baseline", "dbuild", "peer"].map((contender) => medians[contender]?.[key]);
    const ratio = (value) => relative ? `${(value / base).toFixed(2)}×` : show(value);
    const met = (relative ? ours / base : ours) <= limit ? "yes" : "NO";
    const peerCell = values.peer ? [failures.length > 0 ? "failed" : ratio(peer)] : [];
    say(
      `${name}, ${key === "seconds" ? "time" : "memory"}`,
      relative ? show(base) : "",
      show(ours),
      relative ? ratio(ours) : "",
      relative ? `${limit}×` : show(limit),
      met,
      ...peerCell,
    );
  }
}
Deno.exit(0);
