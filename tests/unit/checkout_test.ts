import assert from "node:assert/strict";
import { checkoutFaults } from "../../src/build/checkout.ts";
import { staleFiles } from "../../src/pipeline/uncommitted.ts";
import { inputsOf } from "../../src/project/inputs.ts";
import { useTools } from "../support/memory_tools.ts";
import { ciRun, command, standing } from "../support/runs.ts";
import { sh } from "../support/shell.ts";
import { REGISTRY, worldTest } from "../support/world.ts";

const POINTER = `version https://git-lfs.github.com/spec/v1\noid sha256:${"0".repeat(64)}\nsize 9\n`;
const PLAIN = "FROM scratch\nCOPY root /\n";
const HOST = "--connection=amd64";
const stored = (world) => world.web.repository(`${REGISTRY}/app`);

/** Makes what a clone without `--recurse-submodules` has. */
function addSubmodule(world, folder, path) {
  const cwd = world.folder.path(folder);
  Deno.mkdirSync(`${cwd}/${path}`);
  return sh(`git init -q; git update-index --add --cacheinfo 160000,${"1".repeat(40)},${path}`, { cwd });
}

async function faultsOf(world) {
  const { project, targets } = await world.plan("app");
  return (await checkoutFaults(inputsOf(project.dir, targets[0]))).join();
}

for (
  const [name, files, repair, message] of [
    ["a pointer", { "root/model": POINTER }, { "root/model": "real" }, /root\/model, .* LFS pointer; run git lfs/],
    [
      "a stale Containerfile",
      { "Containerfile.j2": `${PLAIN}USER bsd\n` },
      { Containerfile: `${PLAIN}USER bsd\n` },
      /out of date against Containerfile.j2; move any edits/,
    ],
    ["a broken template", { "Containerfile.j2": "{% if" }, { "Containerfile.j2": PLAIN }, /cannot tell whether/],
  ]
) {
  worldTest(`an image from ${name} is refused until it is built again`, async (world) => {
    useTools(world);
    world.add("app", { files });
    await assert.rejects(ciRun(world));
    assert.match(world.log.match(/is not published, because.*/)[0], message);
    await command(world, `build ${HOST}`);
    await assert.rejects(command(world, `push ${HOST}`), message);
    world.add("app", { files: repair });
    await assert.rejects(command(world, `push --force ${HOST}`), message);
    assert.equal(stored(world).blobs.size, 0);
    await ciRun(world);
    assert.equal(await standing(world), "current");
  });
}

worldTest("a push judges its own checkout only if the image was built from the same", async (world) => {
  useTools(world);
  await command(world.add("app"), `build ${HOST}`);
  world.add("app", { files: { "Containerfile.j2": `${PLAIN}USER bsd\n` } });
  await assert.rejects(command(world, `push --force ${HOST}`), /out of date against/);
  world.add("app", { files: { "Containerfile.j2": PLAIN, "root/file": POINTER } });
  await command(world, `push --force ${HOST}`);
  assert.ok(stored(world).tags.has("latest"));
});

worldTest("a submodule counts in a monorepo and inside another, if the build uses it", async (world) => {
  world.add("app", { files: { "docs/model": POINTER, ".containerignore": "root/ignored" } });
  for (const path of ["other", "app/unused", "app/root/ignored"]) await addSubmodule(world, ".", path);
  assert.equal(await faultsOf(world), "");
  await addSubmodule(world, ".", "app/root/lib");
  assert.match(await faultsOf(world), /^it uses the submodule root\/lib, which is empty/);
  await addSubmodule(world, "app/root/lib", "deep");
  assert.match(await faultsOf(world), /^it uses the submodule root\/lib\/deep, which is empty/);
  world.folder.write({ "app/root/lib/deep/file": "" });
  assert.equal(await faultsOf(world), "");
});

worldTest("a submodule counts if a wildcard leads through it", async (world) => {
  world.add("app", { steps: "COPY mods/*/conf /etc/", files: { "mods/a/conf": "", ".containerignore": "mods/off" } });
  for (const path of ["app/docs", "app/mods/off"]) await addSubmodule(world, ".", path);
  assert.equal(await faultsOf(world), "");
  await addSubmodule(world, ".", "app/mods/b");
  assert.match(await faultsOf(world), /^it uses the submodule mods\/b,/);
});

worldTest("in Docker's format, which keeps no record, a pointer is refused too", async (world) => {
  useTools(world);
  Deno.env.set("BUILDAH_FORMAT", "docker");
  await assert.rejects(ciRun(world.add("app", { files: { "root/model": POINTER } })), /LFS pointer/);
  await assert.rejects(command(world, `push --force ${HOST}`), /LFS pointer/);
});

worldTest("only instructions make a Containerfile differ from its template", async (world) => {
  const template = 'FROM {{ registry }}/base:15\nARG SOURCE={{ repo_url }}\nLABEL a="1" \\\n  b="2"\n' +
    'RUN echo "a b" && \\\n  true\nCOPY <<EOF /run\n#!/bin/sh\nEOF\n';
  const good = template.replace("{{ registry }}", REGISTRY).replace("{{ repo_url }}", "https://github.com/org/app");
  for (
    const [from, to, expected] of [
      ["", "", "same"],
      [/^/, "\uFEFF# A comment\n\n", "same"],
      [/\n/g, "\r\n", "same"],
      [/\n$/, "", "same"],
      ["  true", "  # Why\n\n\ttrue", "same"],
      ["\\\n  true", "true", "same"],
      [/org\//g, "daemonless/", "same"],
      [REGISTRY, "registry.example:5000/a/b", "same"],
      ['b="2"', 'b="3" \\\n  c="<<x" \\\n  d="4"', "labels"],
      ["RUN", "label c=3\nRUN", "labels"],
      ["base:15", "base:14", "other"],
      ['"a b"', '"a  b"', "other"],
      ["  true", "  false", "other"],
      ["#!/bin/sh", "#!/bin/csh", "other"],
      [/$/, "USER bsd", "other"],
    ]
  ) {
    world.add("app", { files: { "Containerfile.j2": template, Containerfile: good.replace(from, to) } });
    const [stale] = await staleFiles(await world.plan("app"));
    assert.equal(stale ? stale.isOnlyLabels ? "labels" : "other" : "same", expected, to);
  }
});

worldTest("generate --check fails for a skipped Containerfile only if it differs", async (world) => {
  world.add("app", { files: { "Containerfile.j2": PLAIN, Containerfile: `# Mine\n${PLAIN}` } });
  await command(world, "generate");
  await command(world, "generate --check");
  world.folder.write({ "app/Containerfile": `${PLAIN}USER bsd\n` });
  await assert.rejects(command(world, "generate --check"), /Containerfile is out of date against/);
});

for (const file of ["root/file", "Containerfile"]) {
  worldTest(`an edit of ${file} during the build makes the image outdated, although it was undone`, async (world) => {
    useTools(world);
    const path = world.add("app").folder.path(`app/${file}`);
    const build = {
      get version() {
        // A file's time comes from a clock that lags by some milliseconds.
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
        for (const text of ["edited", Deno.readTextFileSync(path)]) Deno.writeTextFileSync(path, text);
        return "1.0";
      },
    };
    await ciRun(world, { build });
    assert.match(await standing(world), /^outdated source/);
    await ciRun(world, { ifOutdated: true });
    assert.equal(await standing(world), "current");
  });
}
