// Checks dbuild's reading of Containerfiles against podman's.
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { readContainerfile } from "../../src/project/containerfile.ts";
import { fingerprint } from "../../src/project/fingerprint.ts";
import { inputsOf } from "../../src/project/inputs.ts";
import { inspect, labTest, NEEDS_CURRENT, podman } from "../support/lab.ts";
import { Project } from "../support/project.ts";
import { sh } from "../support/shell.ts";

const FILES = [
  "a.txt",
  "b.conf",
  "real/one",
  "real/.two",
  "real/sub/three",
  "os/linux/x",
  "linux/amd64/y",
  "v/1.2/z",
  "v/3/z",
  "far/away",
  "with space",
];
const LINKS = {
  "to-file": "real/one",
  "to-dir": "real",
  "chain": "to-file",
  "absolute": "/far/away",
  "c.conf": "far/away",
  "real/up": "../b.conf",
};
const SOURCES = [
  ...["a.txt", "./real/", "real/sub", "/b.conf", "*.conf", "re?l/*", "real/../a.txt", "."],
  ...["to-file", "to-dir", "to-dir/sub/three", "to-dir/up", "chain", "absolute", "to-*/one"],
  ...[
    "os/$TARGETOS",
    "${TARGETPLATFORM}/y",
    "os/${BUILDOS}/x",
    "v/${V%.*}",
    "v/${V##*.}/z",
    "${DIR}/one",
    "${UNSET:-a.txt}",
  ],
];
const STEPS = [
  (source, to) => `COPY ${source} ${to}/`,
  (source, to) => `ADD --chown=1 ["${source}", "with space", "${to}/"]`,
  (source, to) => `COPY ${source} \\\n  # a comment\n  a.txt ${to}/`,
  (source, to) =>
    /[*?]/.test(source) ? "" : `RUN --mount=type=bind,source=${source},target=/m mkdir -p ${to} && cp -R /m ${to}/`,
];
const BASES = [
  "localhost/lab-base",
  "--platform=$BUILDPLATFORM localhost/from-$TARGETOS:${V%.*}",
  "localhost/from-${TARGETPLATFORM%/*}:1.2",
];

const stage = fc.record({
  base: fc.constantFrom(...BASES),
  steps: fc.array(fc.tuple(fc.constantFrom(...STEPS), fc.constantFrom(...SOURCES)), { minLength: 1, maxLength: 2 }),
});
const cases = fc.record({
  stages: fc.tuple(stage, stage),
  ignore: fc.constantFrom("", "real/sub\n!real/sub/three", "**/.two\nlinux/arm64"),
});

function containerfile(stages) {
  const texts = stages.map(({ base, steps }, number) =>
    [
      `FROM ${base}`,
      "ARG V TARGETOS TARGETPLATFORM BUILDOS",
      "ENV DIR=to-dir",
      ...steps.map(([step, source], index) => step(source, `/out/${number}${index}`)),
    ].join("\n")
  );
  return `ARG V=1.2.3\n${texts.join("\n")}\nCOPY --from=0 /out /out\n`;
}

labTest("whenever an edit changes the image, the fingerprint changes", async () => {
  await podman("tag", "localhost/lab-base", "localhost/from-linux:1.2");
  const project = new Project(Object.fromEntries(FILES.map((file) => [file, `content of ${file}\n`])));
  for (const [link, target] of Object.entries(LINKS)) Deno.symlinkSync(target, project.path(link));
  const target = { variant: { containerfile: "Containerfile" }, buildArgs: {}, givenArgs: [], arch: "amd64" };
  const hash = async () => (await fingerprint(inputsOf(project.dir, target))).files;
  const copied = new Set();
  const property = fc.asyncProperty(cases, async ({ stages, ignore }) => {
    project.write({ Containerfile: containerfile(stages), ".containerignore": ignore });
    // Where podman refuses a Containerfile, no image can be out of date.
    const id = await podman("build", "-q", "--layers=false", project.dir).catch(() => fc.pre(false));
    const { reference } = readContainerfile(project.dir, target).parents.find(({ isBase }) => isBase);
    assert.equal((await inspect(reference)).Id, (await inspect("localhost/lab-base")).Id);
    const found = await sh(
      `find "$(podman image mount ${id})/out" -type f -exec cat {} +; podman image unmount ${id} >/dev/null`,
    );
    const before = await hash();
    for (const file of FILES.filter((file) => found.split("\n").includes(`content of ${file}`))) {
      copied.add(file);
      project.write({ [file]: "edited" });
      const after = await hash();
      project.write({ [file]: `content of ${file}\n` });
      assert.notEqual(after, before, `${file} is in the image of\n${project.read("Containerfile")}`);
    }
  });
  await fc.assert(property, { seed: 2026, numRuns: Number(Deno.env.get("RECIPE_RUNS") ?? 14), endOnFailure: true });
  assert.deepEqual([...copied].sort(), FILES.toSorted());
}, NEEDS_CURRENT);
