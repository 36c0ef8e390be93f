// Runs the given test files side by side, each end-to-end file in a lab of its own, and prints the totals.
import { globSync } from "node:fs";
import { Semaphore } from "../../src/core/concurrency.ts";
import { judgeCoverage } from "./coverage.ts";
import { DBUILD, exists, ROOT, sh } from "./shell.ts";

// The main path also runs on Debian's own tools. The GPG tests run only there, since conda-forge's skopeo lacks GPG.
const ALSO_ON_DEBIAN = /\/main_path_test\.ts$/;
const ONLY_ON_DEBIAN = /\/gpg_test\.ts$/;

// These mostly sit out settle times, so they run in turn beside the others.
const MOSTLY_WAITING = /\/(tutorial|guides|real_app|restart)_test\.ts$/;
// Coverage would make their loops several times slower.
const WITHOUT_COVERAGE = /\/(visual|convergence|withdrawal_model)_test\.ts$/;

const isUnit = (file) => file.includes("/unit/");

function toolsFor(file) {
  if (isUnit(file)) return ["none"];
  const hasCurrent = Deno.env.get("LAB_TOOLS") !== "debian" && exists(`${ROOT}/.tools/conda/recipe`);
  if (!hasCurrent || ONLY_ON_DEBIAN.test(file)) return ["debian"];
  return ALSO_ON_DEBIAN.test(file) ? ["current", "debian"] : ["current"];
}

const totals = { passed: 0, failed: 0, skipped: 0 };
const scratch = Deno.makeTempDirSync();
const cache = `${scratch}/cache`;
// More files than cores, since a test also waits for its apps.
const [working, waiting] = [new Semaphore(navigator.hardwareConcurrency + 2), new Semaphore(1)];
const say = (text) => Deno.stdout.writeSync(new TextEncoder().encode(`${text}\n`));

async function runFile({ file, tools }, index) {
  const report = `${scratch}/${index}.xml`;
  const filter = Deno.env.get("FILTER") ? [`--filter=${Deno.env.get("FILTER")}`] : [];
  const test = [
    Deno.execPath(),
    "test",
    "--allow-all",
    "--no-check",
    "--quiet",
    `--junit-path=${report}`,
    ...filter,
    ...isUnit(file) && !WITHOUT_COVERAGE.test(file)
      ? [`--coverage=${scratch}/coverage`, "--coverage-raw-data-only"]
      : [],
    file,
  ];
  const [program, ...args] = isUnit(file) ? test : ["scripts/lab", ...test];
  const started = performance.now();
  const env = { LAB_THRIFTY: "1", LAB_CACHE: cache, LAB_IMAGES: scratch, LAB_TOOLS: tools, TMPDIR: scratch };
  const { success, stdout, stderr } = await new Deno.Command(program, { args, env }).output();
  const xml = await Deno.readTextFile(report).catch(() => "");
  const count = (pattern) => xml.match(pattern)?.length ?? 0;
  const [failed, skipped] = [count(/<(failure|error)\b/g), count(/<skipped\b/g)];
  const passed = count(/<testcase\b/g) - failed - skipped;
  totals.passed += passed;
  totals.skipped += skipped;
  // A file that dies before it reports must count too.
  totals.failed += success ? failed : Math.max(failed, 1);
  say(
    `${!success ? "FAIL" : passed === 0 && skipped > 0 ? "skip" : "ok  "} ${file}${
      tools === "debian" ? " on Debian's tools" : ""
    }: ` +
      `${passed > 0 || skipped === 0 ? `${passed} passed` : ""}${passed > 0 && skipped > 0 ? " and " : ""}` +
      `${skipped > 0 ? `${skipped} skipped` : ""} in ${Math.round((performance.now() - started) / 1000)} s`,
  );
  if (!success) {
    for (const line of (new TextDecoder().decode(stdout) + new TextDecoder().decode(stderr)).split("\n")) say(line);
  }
}

// The longest files start first, so that none runs alone at the end.
const files = Deno.args.toSorted((a, b) => Deno.statSync(b).size - Deno.statSync(a).size);
const jobs = files.flatMap((file) => toolsFor(file).map((tools) => ({ file, tools })));
// The executable unpacks itself here once, and not in each lab.
if (!files.every(isUnit)) await sh([DBUILD, "--version"], { env: { XDG_CACHE_HOME: cache } });
await Promise.all(
  jobs.map((job, index) => (MOSTLY_WAITING.test(job.file) ? waiting : working).run(() => runFile(job, index))),
);
if (!Deno.env.get("FILTER") && globSync("tests/unit/*_test.ts").every((file) => files.includes(file))) {
  const { isEnough, text } = await judgeCoverage(`${scratch}/coverage`);
  say(`${isEnough ? "ok  " : "FAIL"} ${text}`);
  totals[isEnough ? "passed" : "failed"]++;
}
Deno.removeSync(scratch, { recursive: true });
say(`${totals.passed} passed, ${totals.failed} failed, ${totals.skipped} skipped`);
Deno.exit(totals.failed > 0 || totals.passed + totals.skipped === 0 ? 1 : 0);
