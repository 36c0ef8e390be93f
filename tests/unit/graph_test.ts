import assert from "node:assert/strict";
import { choose, decisionsFor, partFor } from "../../src/fleet/choose.ts";
import { BuiltParents } from "../../src/pipeline/built_parents.ts";
import { whyOf } from "../../src/report/outcome.ts";
import { Blocked } from "../../src/pipeline/milestones.ts";
import { checkAcyclic, inWaves } from "../../src/plan/graph.ts";
import { REGISTRY, worldTest } from "../support/world.ts";

const short = (text) => text.replaceAll(`${REGISTRY}/`, "");
const BASE = { build: { variants: [{ tag: "latest", aliases: ["r{version}"] }, { tag: "pkg", aliases: ["15"] }] } };
const stackOf = (...images) => ({
  ".daemonless/compose.yaml": { services: Object.fromEntries(images.map((image, n) => [`s${n}`, { image }])) },
});
const withStack = (...images) => ({ config: { cit: { compose: true } }, files: stackOf("app:build", ...images) });
const nodeOf = ({ graph }, name) => graph.nodes.get(`${REGISTRY}/${name} amd64`);

worldTest("a parent's tag leads to the variant that makes it", async (world) => {
  const MAKERS = {
    latest: "base:latest",
    15: "base:pkg",
    "build-pkg": "base:pkg",
    "1.2.3": "base:latest",
    "r1.2": "base:latest",
    "1.2.3-pkg": "base:pkg",
    edge: undefined,
  };
  for (const [tag, maker] of Object.entries(MAKERS)) {
    const fleet = await world.add("base", { config: BASE }).add("app", { from: `${REGISTRY}/base:${tag}` }).fleet();
    const [{ node }] = nodeOf(fleet, "app:latest").parents;
    assert.equal(node && short(node.image), maker, tag);
  }
});

worldTest("stacks and version tags order the waves, and never make a cycle", async (world) => {
  world.add("db", withStack(`${REGISTRY}/app`)).add("app", { from: `${REGISTRY}/db:latest` });
  world.add("web", withStack(`${REGISTRY}/app`, "docker.io/library/redis"));
  const waves = async () => {
    const nodes = [...(await world.fleet()).graph.nodes.values()];
    checkAcyclic(nodes);
    return short(inWaves(nodes).map((wave) => wave.map(({ image }) => image)).join(" "));
  };
  assert.equal(await waves(), "db:latest app:latest web:latest");
  world.add("db", { from: `${REGISTRY}/app:1.0` });
  assert.equal(await waves(), "db:latest app:latest web:latest");
  world.add("db", { from: `${REGISTRY}/app:latest` });
  await assert.rejects(waves, /cycle/);
});

worldTest("what is outdated or unknown is chosen, with all that needs it", async (world) => {
  world.add("base").add("child", { from: `${REGISTRY}/base` }).add("grandchild", { from: `${REGISTRY}/child` });
  world.add("pinned", { from: `${REGISTRY}/base:1.0` }).add("tested", withStack(`${REGISTRY}/child`));
  world.add("stack", { config: { type: "stack", cit: { compose: true } }, files: stackOf(`${REGISTRY}/grandchild`) });
  const fleet = await world.fleet();
  const chosen = (given) => {
    const assessments = [...fleet.graph.nodes.values()].map((node) => ({
      ...node,
      status: "current",
      version: "1.0",
      unchecked: [{ kind: "source" }],
      reasons: [{ kind: "source", message: "why" }],
      ...given[node.plan.project.name],
    }));
    const decisions = choose(assessments, fleet.graph);
    return Object.fromEntries(fleet.members.flatMap(({ name, plan }) => {
      const reasons = decisionsFor(plan, decisions).map(whyOf);
      assert.equal(
        partFor(plan, { decisions, action: "rebuild" }).targets.length,
        name === "stack" ? 0 : reasons.length,
      );
      return reasons.map((reason) => [name, short(reason)]);
    }));
  };
  assert.deepEqual(chosen({}), {});
  assert.deepEqual(chosen({ grandchild: { status: "unknown" } }), {
    grandchild: "unknown: source: why",
    stack: "stack: grandchild:latest is rebuilt",
  });
  assert.deepEqual(Object.keys(chosen({ base: { status: "outdated" } })), fleet.members.map(({ name }) => name));
  assert.equal(chosen({ base: { status: "outdated", version: "2.0" } }).pinned, undefined);
});

worldTest(
  "only an image that has passed is handed on, and by a version tag only if it gets that tag",
  async (world) => {
    const fleet = await world.add("base").add("child", { from: `${REGISTRY}/base:1.0` }).fleet();
    const [base, child] = fleet.members.map(({ plan }) => plan);
    const handed = async ({ version, outcome }) => {
      const builtParents = new BuiltParents(fleet.graph, [base, child]);
      builtParents.checkAcyclic(child);
      builtParents.settle(base, {
        target: base.targets[0],
        built: await world.build(base, base.targets[0], { version }),
        outcome,
      });
      builtParents.abandon(base, new Blocked("too late to matter"));
      return (await builtParents.imagesFor(child, { target: child.targets[0], isForTest: false })).length;
    };
    assert.equal(await handed({ version: "v1.0", outcome: "passed" }), 1);
    assert.equal(await handed({ version: "2.0", outcome: "passed" }), 0);
    await assert.rejects(handed({ version: "1.0", outcome: "failed" }), /base:latest failed its test/);
  },
);

worldTest("a selection that matches nothing is an error, and two projects cannot share a name", async (world) => {
  world.add("a").add("b", { config: { build: { architectures: ["amd64", "riscv64"] } } });
  await assert.rejects(world.fleet({ arch: "aarch64" }), /no project declares the architecture aarch64/);
  await assert.rejects(world.fleet({ variants: ["pkg"] }), /no project has a variant "pkg"/);
  assert.deepEqual((await world.fleet({ arch: "riscv64" })).members.map(({ name }) => name), ["b"]);
  const { broken } = await world.add("c", { config: { build: { name: "a" } } }).fleet();
  assert.deepEqual(broken.map(({ name }) => name), ["a", "c"]);
});

worldTest(
  "the global file gives defaults, and the registry key ranks below the flag and the variable",
  async (world) => {
    world.setGlobalFile({
      registry: "quay.io/all",
      cit: { wait: 7, port: 1, settle: 3, checks: [{ file: "/a" }] },
      audit: { fail: "new", ignore: [{ id: "CVE-1" }] },
      publish: { attach: true },
    });
    const own = {
      registry: "https://Quay.io/own/",
      cit: { wait: 9, mode: "command" },
      audit: { ignore: [{ id: "CVE-2" }] },
    };
    world.add("plain").add("own", {
      config: { ...own, publish: { attach: false } },
      files: { "compose.yaml": { "x-daemonless": { healthcheck: { port: 2 } } } },
    });
    const settings = async (name, registry) => {
      const { repository, project: { cit, audit, publish } } = await world.plan(name, { registry });
      return [
        repository,
        cit.wait,
        cit.port,
        cit.settle,
        cit.checks?.length,
        audit.fail,
        audit.ignore.length,
        publish.attach,
      ];
    };
    assert.deepEqual(await settings("plain"), ["quay.io/all/plain", 7, 1, 3, 1, "new", 1, true]);
    assert.deepEqual(await settings("own"), ["quay.io/own/own", 9, 2, 3, undefined, "new", 2, false]);
    Deno.env.set("DBUILD_REGISTRY", "quay.io/variable");
    assert.equal((await settings("own"))[0], "quay.io/variable/own");
    assert.equal((await settings("own", "quay.io/flag"))[0], "quay.io/flag/own");
  },
);

Deno.test("the cause of a rebuild comes before what a repair could have fixed", () => {
  const reasons = [{ kind: "incomplete", message: "a", repairable: true }, { kind: "source", message: "b" }];
  assert.equal(whyOf({ action: "rebuild", reasons }), "source: b; incomplete: a");
});
