import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { MASK } from "../../src/core/secrets.ts";
import { migrateHold } from "../../src/migrations/holds.ts";
import { flawsOfFileHash, recordedArguments, recordedSource } from "../../src/migrations/records.ts";
import { verdictById } from "../../src/migrations/verdicts.ts";
import { fingerprint } from "../../src/project/fingerprint.ts";
import { inputsOf } from "../../src/project/inputs.ts";
import { parseOldHold } from "../../src/registry/schemas.ts";
import { worldTest } from "../support/world.ts";

async function inputsFor(world, buildArgs) {
  const { targets: [target], project: { dir } } = await world.plan("app");
  return inputsOf(dir, { ...target, buildArgs, givenArgs: ["V"] });
}

worldTest("a verdict by image ID keeps its result and its gates", () => {
  const write = (path, text) => {
    const file = `${Deno.env.get("HOME")}/.cache/dbuild/verdicts/${path}`;
    Deno.mkdirSync(file.replace(/[^/]+$/, ""), { recursive: true });
    Deno.writeTextFileSync(file, text);
  };
  write("a/podman", "pass\n");
  write("a/podman.gates", "shell\nport\n");
  write("a/appjail", "fail\n");
  write("torn/podman", "pa");
  assert.deepEqual(verdictById("a", "podman"), { passed: true, gates: ["shell", "port"] });
  assert.deepEqual(verdictById("a", "appjail"), { passed: false, gates: [] });
  assert.deepEqual([verdictById("torn", "podman"), verdictById("absent", "podman")], [undefined, undefined]);
});

worldTest("the argument hash of 2.1 becomes today's only for the same values", async (world) => {
  world.add("app", { steps: "ARG API_TOKEN V" });
  const args = { API_TOKEN: "hunter22", V: "1" };
  const same = await inputsFor(world, args);
  const today = await fingerprint(same);
  const source = { ...today, arguments: createHash("sha256").update(JSON.stringify(args)).digest("hex").slice(0, 24) };
  assert.notDeepEqual(source, today);
  assert.deepEqual(recordedSource({ source }, same), today);
  assert.deepEqual(recordedSource({ source }, await inputsFor(world, { ...args, V: "2" })), source);
  assert.deepEqual(recordedSource({ source, given: [] }, same), source);
});

Deno.test("a record of 2.1 shows only the values that the config has", () => {
  const args = { CONFIG: "1", REPLACED: "secret", ADDED: "secret", GIVEN: "secret" };
  const target = { buildArgs: { CONFIG: "1", REPLACED: "2", GIVEN: "secret" }, givenArgs: ["GIVEN"] };
  assert.deepEqual(recordedArguments({ args }, target), { CONFIG: "1", REPLACED: MASK, ADDED: MASK, GIVEN: MASK });
  assert.deepEqual(recordedArguments({ args, given: [] }, target), args);
});

worldTest("the file hash of 2.1 is doubted only for a source that it misread", async (world) => {
  for (const [steps, isOfOtherFiles] of [["COPY a /", false], ["ARG TARGETOS\nCOPY $TARGETOS /", true]]) {
    const inputs = await inputsFor(world.add("app", { steps, files: { a: "" } }), {});
    assert.deepEqual(flawsOfFileHash({}, inputs), { includesIgnoredFiles: true, isOfOtherFiles });
    assert.deepEqual(flawsOfFileHash({ given: [] }, inputs), { includesIgnoredFiles: false, isOfOtherFiles: false });
  }
});

Deno.test("a hold of 2.2 becomes a rollback, with all that its history still marks as withdrawn", async () => {
  const release = (version, more) => ({ digest: `sha256:${version}`, version, ...more });
  const [time, reason, restored] = ["2026-12-24T00:00:00Z", "it crashes", release("1")];
  const hold = (images) => parseOldHold(JSON.stringify({ time, reason, images }), "dbuild-hold.latest");
  const variant = {
    variant: "latest",
    history: () => [
      release("4", { withdrawn: true }),
      release("3", { withdrawn: true }),
      release("2", { digest: "sha256:resumed" }),
      release("2", { withdrawn: true }),
      restored,
    ],
    image: (digest) => digest === "sha256:4" ? { source: "abc" } : undefined,
  };
  const { rollback, withdrawn } = await migrateHold(hold({ amd64: { restored, withdrawn: [release("4")] } }), variant);
  assert.deepEqual(rollback, { time, reason, status: "unknown", restored: { amd64: restored }, dropped: [] });
  assert.deepEqual(withdrawn.map(({ version, source, arch, restored }) => [version, source, arch, restored.version]), [
    ["3", undefined, "amd64", "1"],
    ["4", "abc", "amd64", "1"],
  ]);
  assert.equal(await migrateHold(hold({}), variant), undefined);
});
