import assert from "node:assert/strict";
import { findRetired } from "../../src/freshness/retired.ts";
import { ownSnapshot } from "../../src/release/published.ts";
import { sha256 } from "../support/memory_web.ts";
import { catalogue, vuxml } from "../support/packages.ts";
import { command, standing } from "../support/runs.ts";
import { sh } from "../support/shell.ts";
import { REGISTRY, worldTest } from "../support/world.ts";

const git = (world, line) => sh(`git -c user.name=t -c user.email=t@t ${line}`, { cwd: world.folder.path("app") });

async function commit(world) {
  for (const line of ["init -q", "add -A", "commit -qm x --allow-empty"]) await git(world, line);
  return git(world, "rev-parse HEAD");
}

worldTest("the variant's tag and each alias must hold the image", async (world) => {
  world.add("app", { config: { build: { variants: [{ tag: "latest", aliases: ["stable"] }] } } });
  assert.equal(await standing(world), "outdated unpublished: the tag is missing for amd64");
  const { tags } = await world.publish("app");
  const older = tags.get("latest");
  await world.publish("app");
  assert.equal(await standing(world), "current");
  tags.set("stable", older);
  assert.equal(await standing(world), "outdated unpublished: the alias stable holds another image");
  tags.delete("stable");
  assert.equal(await standing(world), "outdated unpublished: the alias stable is missing");
  await command(world, "detect --if-outdated");
  assert.match(world.log, /app:latest gets no job, because its release only needs dbuild repair/);
});

for (const record of [undefined, null]) {
  worldTest(
    `${record === null ? "without" : "with"} a record, each change of source counts, and no other`,
    async (world) => {
      const withArg = (args) => ({ steps: "ARG A", config: { build: { variants: [{ tag: "latest", args }] } } });
      const CHANGES = [
        [() => world.add("app", withArg({ A: "2" })), /^outdated source/],
        [() => world.add("app", { ...withArg({ A: "1" }), files: { "root/file": "2" } }), /^outdated source/],
        [() => Deno.chmodSync(world.folder.path("app/root/file"), 0o755), /^outdated source/],
        [() => Deno.chmodSync(world.folder.path("app/root/file"), 0o600), /^current/],
        [() => world.add("app", { ...withArg({ A: "1", UNUSED: "1" }), files: { "README.md": "x" } }), /^current/],
      ];
      await world.add("app", withArg({ A: "1" })).publish("app", { record, revision: await commit(world) });
      for (const [change, expected] of CHANGES) {
        change();
        assert.match(await standing(world), expected, change.toString());
        await git(world, "checkout -q .");
      }
    },
  );
}

worldTest("an image that cannot be read is unknown, and spoils no other", async (world) => {
  await world.add("app").add("odd").publish("app");
  const odd = world.web.repository(`${REGISTRY}/odd`);
  odd.put(JSON.stringify({ config: { mediaType: "a/b", ...odd.addBlob('{"os": "freebsd"}') } }), "latest");
  assert.match(await standing(world, { name: "odd" }), /^unknown unpublished: .*architecture is missing/);
  assert.equal(await standing(world), "current");
  await world.publish("app", { record: { parents: [{ reference: 1 }] } });
  assert.match(await standing(world), /^unknown source: .* does not say which commit/);
});

worldTest("a parent counts when its tag has moved", async (world) => {
  await world.add("base").add("app", { from: `${REGISTRY}/base:latest` }).publish("app");
  assert.match(await standing(world), /^unknown base: the parent .* is not published/);
  await world.publish("base");
  await world.publish("app");
  assert.equal(await standing(world), "current");
  await world.publish("base");
  assert.equal(await standing(world), `outdated base: ${REGISTRY}/base:latest has moved`);
});

worldTest("a newer package counts, and names what it fixes", async (world) => {
  const repositories = [{ name: "Ports", url: "http://pkg.example/ports", isEnabled: true }];
  await world.add("app").publish("app", {
    record: { packages: { installed: [["curl", "8.1", "Ports"]], repositories } },
  });
  Deno.env.set("DBUILD_VULNDB", "http://vuxml.example/db");
  world.web.files["http://vuxml.example/db"] = vuxml([["curl-1", "curl", "8.2", ["CVE-2026-3"]]]);
  const CASES = [
    [await catalogue({ curl: "8.1" }), /^current$/],
    [await catalogue({ curl: "8.0" }), /^current$/],
    [await catalogue({ curl: "8.2" }), /^outdated packages: curl 8.1 → 8.2, a security fix for CVE-2026-3$/],
    [404, /^unknown packages: /],
  ];
  for (const [file, expected] of CASES) {
    world.web.files["http://pkg.example/ports/packagesite.pkg"] = file;
    assert.match(await standing(world), expected);
  }
});

worldTest("upstream counts when it has a newer version", async (world) => {
  const steps = "LABEL io.daemonless.upstream-url=http://app.example/latest io.daemonless.upstream-jq=.tag_name";
  await world.add("app", { steps }).publish("app");
  for (
    const [answer, expected] of [["v1.0", /^current$/], ["1.1", /^outdated upstream/], ["null", /^unknown upstream/]]
  ) {
    world.web.files["http://app.example/latest"] = JSON.stringify({ tag_name: answer });
    assert.match(await standing(world), expected);
  }
});

worldTest("a record of 2.1, whose hash covers every value, still compares rightly", async (world) => {
  const config = { build: { variants: [{ tag: "latest", args: { API_TOKEN: "hunter22" } }] } };
  const plan = await world.add("app", { steps: "ARG API_TOKEN V", config }).plan("app");
  const { source } = JSON.parse(
    (await world.build(plan, plan.targets[0])).image.annotations["io.daemonless.dbuild.build"],
  );
  const plainHash = (args) => sha256(JSON.stringify(args)).slice(7, 31);
  assert.notEqual(source.arguments, plainHash({ API_TOKEN: "hunter22" }));
  await world.publish("app", {
    record: { given: undefined, source: { ...source, arguments: plainHash({ API_TOKEN: "hunter22", V: "1" }) } },
  });
  const given = (V) => standing(world, { selection: { buildArgs: { V } } });
  assert.deepEqual([await given("1"), await given("2")], ["current", "outdated source: a build argument has changed"]);
});

worldTest("the tags of a dropped variant, alias or architecture are reported", async (world) => {
  const variants = (...tags) => tags.map((tag) => ({ tag, aliases: [`${tag}-alias`] }));
  const wide = {
    variants: [{ tag: "latest", aliases: ["stable", "1", "r{version}"] }],
    architectures: ["amd64", "aarch64"],
  };
  await world.add("app", { config: { build: wide } }).publish("app");
  await world.add("app", { config: { build: { variants: [...wide.variants, ...variants("pkg", "16")] } } }).publish(
    "app",
  );
  const plan = await world.add("app").plan("app");
  const retired = await findRetired(plan, ownSnapshot({ plan, registries: world.registries() }));
  assert.deepEqual(retired.map(({ image, kind }) => `${kind} ${image.split(":")[1]}`), [
    "alias stable",
    "alias 1",
    "variant pkg",
    "variant 16",
    "architecture latest-amd64",
    "architecture latest-aarch64",
  ]);
});
