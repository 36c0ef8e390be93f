import assert from "node:assert/strict";
import { relative } from "node:path";
import * as fc from "fast-check";
import { encodeHeader, entriesOf, paddingAfter } from "../../src/core/tar.ts";
import { Fleet } from "../support/fleet.ts";
import { GHCR, inspect, LAB, labTest, NEEDS_CURRENT, ON_DEBIAN, podman, SERVE_POLITELY } from "../support/lab.ts";
import { CONFIG, Project } from "../support/project.ts";
import { ghcr } from "../support/registry.ts";
import { sh } from "../support/shell.ts";

/** What an image has at each path. A folder's time is that of the build. */
async function filesOf(image) {
  await sh(`id=$(podman create ${image} none); podman export -o ${LAB}/files.tar $id; podman rm $id`);
  const files = {};
  for await (
    const { body, offset: _, modified, ...entry } of entriesOf(Deno.openSync(`${LAB}/files.tar`).readable, image)
  ) {
    const content = Buffer.concat(await Array.fromAsync(body)).toString();
    files[entry.path] = { ...entry, content, modified: entry.kind === "file" && modified };
  }
  return files;
}

/** An app whose page is "compiled" against its base's library, and that serves it only with the same one. */
function compiled() {
  const fleet = new Fleet().add("base", { files: { "root/lib/abi": "1", "root/start.sh": SERVE_POLITELY } });
  const from = `FROM ${fleet.registry}/base:latest`;
  return fleet.add("app", {
    from: "base:latest",
    config: { build: { reuse_stages: true }, cit: { port: 8080, wait: 3 } },
    files: {
      "src/main.c": "first",
      Containerfile: `${from} AS build\nCOPY src /src
RUN umask 022; mkdir -p /out /toolchain; cat /src/main.c /proc/sys/kernel/random/uuid >/out/page; cp /lib/abi /out/abi; chown 7 /out/page; touch /lib/libx.so.1
${from}\nCOPY root /\nCOPY --from=build /out /www\nCOPY --from=build /lib/libx.* /lib/\nCMD cmp /lib/abi /www/abi && . /start.sh\n`,
    },
  });
}

/** One daily run on a fresh machine. Returns what the published app has compiled. */
async function day(fleet, pattern) {
  await sh("podman images -aq --filter since=localhost/lab-base | sort -u | xargs -r podman rmi -f");
  await fleet.ok("ci-run --projects . --if-outdated --summary run.json", pattern);
  return await podman(
    "run",
    "--rm",
    `${fleet.registry}/app:build-latest`,
    "sh",
    "-c",
    "cat /www/page; stat -c%u /www/page /lib/libx.so.1",
  );
}

labTest("a signed patch reuses a stage, and a changed library or a build that was asked for runs it", async () => {
  const fleet = compiled();
  await sh(
    `cd ${fleet.dir}; echo secret >phrase; skopeo generate-sigstore-key --passphrase-file phrase --output-prefix key`,
  );
  Object.assign(fleet.env, { DBUILD_SIGNING_KEY: fleet.read("key.private"), DBUILD_SIGNING_PASSPHRASE: "secret" });
  const first = await day(fleet, /runs the stage build, because this build is not a patch/);
  assert.equal(
    await day(fleet.write({ "base/root/www/base": "patched" }), /Reused stages\n(.*\n)?app:latest .* build\n/),
    first,
  );
  assert.deepEqual(fleet.json("run.json").images.find(({ project }) => project === "app").reused_stages, ["build"]);
  await fleet.ok("outdated --projects . --check");
  const tags = (await ghcr.tags(fleet.member("app"))).filter((tag) => tag.includes("stage"));
  assert.deepEqual(tags, ["dbuild-stage.latest.amd64.0"]);
  await podman("pull", "-q", "--creds=lab-user:lab-ghcr-token", `${fleet.registry}/app:${tags[0]}`);
  const stored = await filesOf(`${fleet.registry}/app:${tags[0]}`);
  assert.deepEqual(Object.keys(stored).sort(), ["/lib", "/lib/libx.so.1", "/out", "/out/abi", "/out/page"]);
  assert.notEqual(await day(fleet.write({ "base/root/lib/abi": "2" }), /has failed with a reused stage/), first);
  await fleet.ok("-C app build", /runs the stage build/);
}, NEEDS_CURRENT);

const randomCase = fc.record({
  entries: fc.array(
    fc.record({
      name: fc.constantFrom("a", ".b", "Main$Inner", "c d", "é", "[x]", "n".repeat(90)),
      ending: fc.constantFrom("", ".js", ".class"),
      type: fc.constantFrom("0", "0", "5", "5", "1", "2", "2"),
      folder: fc.nat(),
      target: fc.nat(),
      mode: fc.constantFrom(0o700, 0o755, 0o2750, 0o4711),
      uid: fc.constantFrom(0, 7),
    }),
    { minLength: 8, maxLength: 16 },
  ),
  choice: fc.nat(),
});

/** The files of one case under `root`, and the step that takes some of them to `/taken`. */
function layOut({ entries, choice }, number) {
  const root = `/case${number}`;
  const pick = (list, number) => list[number % list.length];
  const files = ["", "/in", "/in/sub", "/far", "/in/0.js", "/in/sub/1.js", "/far/2"].map((path, index) => ({
    path: root + path,
    type: index < 4 ? "5" : "0",
    mode: 0o751,
    uid: index,
  }));
  const ofType = (types) => files.filter(({ type }) => types.includes(type)).map(({ path }) => path);
  for (const { name, ending, type, folder, target, mode, uid } of entries) {
    const parent = pick(ofType("5"), folder);
    const to = pick(ofType(type === "1" ? "0" : "025"), target);
    const link = { 1: to, 2: target % 3 ? relative(parent, to) || "." : to }[type];
    files.push({ path: `${parent}/${name}${files.length}${ending}`, type, link, mode, uid });
  }
  // The others would need escapes, and podman garbles them in a mount.
  const plain = (types) => ofType(types).filter((path) => !/[$ [é]/.test(path));
  const copy = (flags, source) => `COPY --from=build ${flags} ${source} /taken${root}/`;
  // The last three look as if they fit, and podman copies those files all the same.
  const excludes = [`${root.slice(1)}/in/sub`, "**/*.class", "*.js", "0.js", `${root}/in/0.js`];
  const steps = {
    named: copy("", pick(plain("12").concat(plain("0")[0]), choice)),
    folder: copy("", pick(plain("5"), choice)),
    pattern: copy("", `${root}/${pick(["in/*", "*/*.js", "in/[0M]*", "in/[^a]*", "i?/sub/*"], choice)}`),
    deep: copy("", `${root}/**/*.js`),
    exclude: copy(ON_DEBIAN ? "" : excludes.map((pattern) => `--exclude=${pattern}`).join(" "), `${root}/in`),
    mount: `RUN --mount=type=bind,from=build,source=${pick(plain("25"), choice)},target=/m cp -a /m /taken${root}`,
  };
  return { files, step: pick(Object.values(steps), number) };
}

labTest("an image from the stored form of a stage has the same files as the plain build", async () => {
  const cases = (await fc.sample(randomCase, { seed: 1, numRuns: 12 })).map(layOut);
  const project = new Project({
    "stage.tar": Buffer.concat([
      ...cases.flatMap(({ files }) => files).flatMap((file) => {
        const body = Buffer.from(file.type === "0" ? file.path : "");
        const header = encodeHeader({ ...file, gid: 8, size: body.length, modified: 1e9 });
        return [header, body, Buffer.alloc(paddingAfter(body.length))];
      }),
      Buffer.alloc(1024),
    ]),
    Containerfile: `FROM localhost/lab-base AS build\nADD stage.tar /\nRUN true
FROM localhost/lab-base\nRUN mkdir /taken\n${cases.map(({ step }) => step).join("\n")}\n`,
  });
  project.env = { ...GHCR, BUILDAH_LAYERS: "false" };
  const taken = async (reuse_stages) => {
    await project.write({ [CONFIG]: { build: { reuse_stages } } }).ok("build");
    const image = `ghcr.io/org/${project.name}:build-latest`;
    const { stages = [] } = JSON.parse((await inspect(image)).Annotations["io.daemonless.dbuild.build"]);
    assert.equal(stages.length, Number(reuse_stages));
    return Object.entries(await filesOf(image)).filter(([path]) => path.startsWith("/taken/"));
  };
  const plain = await taken(false);
  assert.ok(plain.length > 30);
  assert.deepEqual(await taken(true), plain);
});
