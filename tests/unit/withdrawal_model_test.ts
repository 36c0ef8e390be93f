// Random days of commits, runs, rollbacks and faults, against what the operator has asked for.

import * as fc from "fast-check";
import assert from "node:assert/strict";
import { Failure } from "../../src/core/errors.ts";
import { useTools } from "../support/memory_tools.ts";
import { command, dailyRun } from "../support/runs.ts";
import { sh } from "../support/shell.ts";
import { newWorld, REGISTRY, worldTest } from "../support/world.ts";

const RUNS = Math.ceil(Number(Deno.env.get("MODEL_RUNS") ?? 14) / 2);
const CONFIG = {
  build: { architectures: ["amd64", "aarch64"], variants: [{ tag: "latest", aliases: ["stable"] }] },
  publish: { history: true },
};

const actions = fc.array(
  fc.record({
    kind: fc.constantFrom("release", "release", "fix", "broken", "revert", "lag", "rollback", "rollback", "resume"),
    pick: fc.nat(9),
    arch: fc.constantFrom(undefined, undefined, undefined, "amd64", "aarch64"),
    /** The write from which on a rollback fails at its first try. */
    failsAt: fc.option(fc.nat(18), { nil: undefined, freq: 2 }),
  }),
  { minLength: 6, maxLength: 10 },
);

class Operator {
  commits = [];
  /** The commits that each architecture has been given, oldest first. */
  published = { amd64: [], aarch64: [] };
  withdrawn = new Set();
  rollbacks = 0;

  constructor(world) {
    this.world = world;
  }

  /** The source of the images under a tag, which the stand-in stores as their one layer. */
  sourcesAt(tag, name = `${REGISTRY}/app`) {
    const repository = this.world.web.repository(name);
    const top = repository.read(tag);
    return (top.manifests?.map(({ digest }) => repository.read(digest)) ?? [top])
      .map(({ layers }) => JSON.parse(repository.blobs.get(layers[0].digest))["/source"]);
  }

  async commit({ version, source, exit = "0" }) {
    const files = { "root/version": String(version), "root/source": source, "root/exit": exit };
    const revision = await this.world.add("app", { config: CONFIG, files }).folder.commit();
    this.commits.push({ version, source, exit, revision });
  }

  /** Returns whether the run has passed. */
  async run(arch) {
    const hasPassed = await dailyRun(this.world, { selection: { arch } })
      .then(() => true, (error) => error instanceof Failure ? false : Promise.reject(error));
    for (const [name, sources] of Object.entries(this.published)) {
      const [source] = this.sourcesAt(`latest-${name}`);
      if (source !== sources.at(-1)) sources.push(source);
    }
    return hasPassed;
  }

  async rollBack({ failsAt }) {
    const { world, world: { web }, published } = this;
    const before = Object.values(published).map((sources) => sources.at(-1));
    // Two releases of one source, or none to go back to, are left to the tests with examples.
    if (Object.values(published).some((sources) => sources.length < 2 || new Set(sources).size < sources.length)) {
      return;
    }
    web.requests.length = 0;
    web.fault = ({ method }) => method === "PUT" && web.writes.length > failsAt && 400;
    const hasFailed = await command(world, "rollback --yes").then(() => false, () => true);
    web.fault = () => {};
    if (hasFailed) await command(world, "rollback --yes");
    const moved = Object.entries(published).filter(([arch], index) =>
      this.sourcesAt(`latest-${arch}`)[0] !== before[index]
    );
    assert.ok(moved.length > 0, "nothing has moved");
    for (const [arch, sources] of moved) {
      this.withdrawn.add(sources.pop());
      assert.equal(this.sourcesAt(`latest-${arch}`)[0], sources.at(-1), `${arch} has not gone back by one release`);
    }
    this.rollbacks++;
  }

  async act({ kind, pick, arch, failsAt }, index) {
    const [earlier, highest] = [
      this.commits[pick % this.commits.length],
      Math.max(...this.commits.map(({ version }) => version)),
    ];
    const git = (line) => sh(`git ${line}`, { cwd: this.world.folder.dir });
    if (kind === "rollback") return await this.rollBack({ failsAt });
    if (kind === "resume") {
      this.withdrawn.clear();
      return await command(this.world, "resume");
    }
    if (kind === "lag") await git(`checkout -q ${earlier.revision}`);
    else if (kind === "revert") await this.commit(earlier);
    else {await this.commit({
        version: highest + Number(kind !== "fix"),
        source: `${kind} ${index}`,
        exit: kind === "broken" ? "1" : "0",
      });}
    const hasPassed = await this.run(arch);
    if (kind === "lag") await git("checkout -q -");
    if (kind === "lag" || kind === "revert") return;
    assert.equal(hasPassed, kind !== "broken", `the verdict of ${kind}`);
    if (hasPassed) assert.equal(this.published[arch ?? "amd64"].at(-1), `${kind} ${index}`);
  }

  check() {
    for (const name of [`${REGISTRY}/app`, "docker.io/org/app"]) {
      for (const tag of ["latest", "stable"].flatMap((tag) => [tag, `${tag}-amd64`, `${tag}-aarch64`])) {
        for (const source of this.sourcesAt(tag, name)) {
          assert.ok(!this.withdrawn.has(source) && !source.startsWith("broken"), `${name}:${tag} has ${source}`);
        }
      }
    }
  }
}

Deno.test("no tag ends on a withdrawn or broken release, and a rollback goes back by one", {
  sanitizeOps: false,
  sanitizeResources: false,
}, async () => {
  let rollbacks = 0;
  await fc.assert(
    fc.asyncProperty(actions, async (days) => {
      using world = newWorld();
      useTools(world);
      world.useMirror();
      world.folder.write({ ".gitignore": "sbom-results" });
      const operator = new Operator(world);
      for (const version of [1, 2]) {
        await operator.commit({ version, source: `start ${version}` });
        await operator.run();
      }
      for (const [index, action] of days.entries()) {
        await operator.act(action, index);
        operator.check();
      }
      rollbacks += operator.rollbacks;
    }),
    { seed: 2026, numRuns: RUNS, endOnFailure: true },
  );
  assert.ok(rollbacks >= RUNS / 2, `only ${rollbacks} rollbacks were made`);
});

/** Where a rollback can be kept waiting: at its question, or by a 429 for its nth write. */
const PAUSES = ["question", ...Array(40).keys()];

/** Runs a rollback, and `meanwhile` while it waits. Returns whether it got as far as that pause. */
async function rollBackWithPause(world, { flags, pause, meanwhile }) {
  const { web } = world;
  let pending;
  using cleanup = new DisposableStack();
  cleanup.defer(() => delete Deno.stdin.read);
  // `meanwhile` is over before the 429 is sent, so the half second before the next try would only be idle time.
  const realTimer = cleanup.adopt(setTimeout, (real) => globalThis.setTimeout = real);
  globalThis.setTimeout = (callback, ms) => realTimer(callback, ms === 500 ? 0 : ms);
  Deno.stdin.read = async (buffer) => {
    if (pause === "question") await (pending = meanwhile());
    return new TextEncoder().encodeInto("y\n", buffer).written;
  };
  web.requests.length = 0;
  web.fault = async ({ method, url }) => {
    if (method !== "PUT" || !url.startsWith("https:") || web.writes.length <= pause || pause === "question") return;
    web.fault = () => {};
    await (pending = meanwhile());
    return new Response(null, { status: 429, headers: { "retry-after": "0.001" } });
  };
  await command(world, `rollback ${flags}`).catch((error) => assert.match(error.message, /in the meantime/));
  web.fault = () => {};
  await pending;
  return !!pending;
}

/** Publishes three releases, and then runs a race from that state once for each pause. */
function raceTest(name, { variants, flags, other, expected }) {
  for (const history of [true, false]) {
    worldTest(`${name}, ${history ? "with" : "without"} a history`, async (world) => {
      useTools(world);
      const config = { build: { variants }, publish: { history } };
      for (const version of ["1", "2", "3"]) {
        await dailyRun(world.add("app", { config, files: { "root/version": version } }));
      }
      const repository = world.web.repository(`${REGISTRY}/app`);
      const before = new Map(repository.tags);
      let races = 0;
      for (const pause of PAUSES) {
        repository.tags = new Map(before);
        const meanwhile = () => command(world, `rollback --yes ${other}`);
        if (!await rollBackWithPause(world, { flags, pause, meanwhile })) break;
        const list = JSON.parse(repository.read("dbuild-withdrawn").annotations["io.daemonless.dbuild.record"]);
        const withdrawn = list.images.map(({ variant, version }) => `${variant} ${version}`).sort();
        const versions = variants.flatMap(({ tag, aliases }) => [tag, ...aliases]).map((tag) =>
          repository.versionsAt(tag)
        );
        assert.deepEqual({ pause, versions, withdrawn }, { pause, ...expected });
        races++;
      }
      assert.ok(races >= 5, `only ${races} races were run`);
    });
  }
}

raceTest("a rollback that waits while another goes deeper restores nothing withdrawn", {
  variants: [{ tag: "latest", aliases: ["stable"] }],
  flags: "--to 2",
  other: "--to 1",
  expected: { versions: ["1", "1"], withdrawn: ["latest 2", "latest 3"] },
});

raceTest("two variants that are rolled back at once both keep their entries", {
  variants: [{ tag: "latest", aliases: ["stable"] }, { tag: "pkg", aliases: [] }],
  flags: "--variant latest --to 2",
  other: "--variant pkg --to 2",
  expected: { versions: ["2", "2", "2"], withdrawn: ["latest 3", "pkg 3"] },
});
