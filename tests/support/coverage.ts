// Measures how much of the deciding code the unit tests reach.
import { globSync } from "node:fs";
import { ROOT, sh } from "./shell.ts";

const LEAST_PERCENT = 85;

/** The code that decides what is built, what passes, what is current, what may be published, and under which tags. */
const DECIDING = [
  "src/{plan,freshness,release,pipeline,fleet}/**/*.ts",
  "src/registry/{attachments,registries,snapshot}.ts",
  "src/audit/findings.ts",
  "src/{cit,build}/**/*.ts",
];

/** The browser needs the lab, and counting would make the loops over pixels several times slower. */
const UNCOUNTED = /^src\/cit\/(visual\/|gates\/screenshot)/;

/** A file of nothing but types is never loaded. */
const hasCode = (file) =>
  /^export (async |abstract )?(function|class|const)\b/m.test(Deno.readTextFileSync(`${ROOT}/${file}`));

/** Says how many of its lines are covered, and whether that is enough. A file that no test loads counts in full. */
export async function judgeCoverage(profiles) {
  const report = await sh([Deno.execPath(), "coverage", "--lcov", "--include=/src/", profiles], { cwd: ROOT });
  const files = globSync(DECIDING, { cwd: ROOT }).filter((file) => !UNCOUNTED.test(file) && hasCode(file)).map(
    (file) => {
      const record = report.split("end_of_record").find((record) => record.includes(`/${file}\n`)) ?? "";
      const [hit = 0, found] = ["LH", "LF"].map((key) => new RegExp(`^${key}:(\\d+)`, "m").exec(record)?.[1]);
      return {
        file,
        hit: Number(hit),
        found: Number(found ?? Deno.readTextFileSync(`${ROOT}/${file}`).split("\n").length),
      };
    },
  );
  const sum = (key) => files.reduce((total, file) => total + file[key], 0);
  const percent = 100 * sum("hit") / sum("found");
  const isEnough = percent >= LEAST_PERCENT;
  const lines = [
    `the unit tests cover ${percent.toFixed(1)}% of the ${
      sum("found")
    } lines of deciding code; ${LEAST_PERCENT}% are needed`,
    ...isEnough
      ? []
      : files.filter(({ hit, found }) => hit < found).map(({ file, hit, found }) => `  ${file}: ${hit} of ${found}`),
  ];
  return { isEnough, text: lines.join("\n") };
}
