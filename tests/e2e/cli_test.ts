import assert from "node:assert/strict";
import { CONFIG, Project, realRepo, realRepos } from "../support/project.ts";
import { DATA, DBUILD, expectExit, pathWith, sh, start } from "../support/shell.ts";

const twoVariants = () => new Project({ Containerfile: "", "Containerfile.pkg": "" });
const matrix = async (project, args = "", ...more) =>
  JSON.parse((await project.ok(`detect ${args}`, ...more)).stdout).include;
const tags = async (...args) => (await matrix(...args)).map(({ tag }) => tag);

Deno.test("help and the version go to stdout, and wrong usage exits 2", async () => {
  const project = twoVariants();
  assert.match((await project.ok("--version")).stdout, /^dbuild \d+\.\d+\.\d+\n$/);
  assert.match((await project.ok("help")).stdout, /ci-run +Build, test/);
  assert.equal((await project.ok("help build")).stdout, (await project.ok("build -h")).stdout);
  await project.exits(2, "", /Commands:/);
  await project.exits(2, "biuld", /did you mean build\?/);
  await project.exits(2, "help nope", /no command "nope"/);
  await project.exits(2, "build --no-chache", /did you mean --no-cache/);
  await project.exits(2, "build --variant", /--variant needs a value/);
  await project.exits(2, "build --pull", /--pull needs a value: .*missing.* never/);
  await project.exits(2, ["build", "--variant", ""], /--variant needs a value/);
  await project.exits(2, "build --arch sparc", /use amd64, aarch64 or riscv64/);
  await project.exits(2, "build --parallel 0", /1 or more/);
  await project.exits(2, "build pkg", /takes no argument "pkg"/);
  await project.exits(2, "sbom --format cyclonedx,xml", /"xml"/);
  await project.fails("-C nowhere info", /cannot work in nowhere/);
});

Deno.test("global flags work on either side of the command", async () => {
  const project = twoVariants();
  for (const line of ["--variant pkg detect", "detect --variant=pkg", "-v detect --variants pkg", "detect --var pkg"]) {
    assert.deepEqual(JSON.parse((await project.ok(line)).stdout).include.map(({ tag }) => tag), ["pkg"]);
  }
  assert.deepEqual(await tags(project, "--variant pkg,latest"), ["latest", "pkg"]);
  assert.deepEqual(await tags(new Project(), `-vC${project.dir}`), ["latest", "pkg"]);
  assert.equal((await matrix(project, "--arch ARM64"))[0].arch, "aarch64");
  await project.fails("detect --variant pgk", /no variant "pgk"; this project has latest, pkg/);
});

Deno.test("detect gives the recorded matrix of every real repo", { ignore: !DATA }, async () => {
  const sources = realRepos(DATA);
  assert.equal(sources.length, 31);
  for (const source of sources) {
    const project = await realRepo(source);
    const { stdout, stderr } = await project.ok("detect");
    assert.equal(JSON.stringify(JSON.parse(stdout)), JSON.stringify(project.json("matrix.json")), project.name);
    assert.equal(stderr, "", project.name);
  }
});

Deno.test("config files are tried in order, and the global one adds variants to detected ones only", async () => {
  const project = twoVariants().write({ "Containerfile.j2": "", "Containerfile.old": "", "Containerfile.pkg.bak": "" });
  const PREFIX = new Project({
    "etc/daemonless.yaml": {
      build: {
        variants: [{ tag: "pkg" }, { tag: "edge", containerfile: "Containerfile.pkg" }, {
          tag: "no",
          containerfile: "Nope",
        }],
      },
    },
  }).dir;
  project.write({ ".daemonless/config.yml": "build: {ignore: [Containerfile.old]}" });
  assert.deepEqual(await tags(project, "", { env: { PREFIX } }), ["latest", "pkg", "edge"]);
  for (const file of [CONFIG, ".dbuild.yml", ".dbuild.yaml"]) {
    const tag = file.replace(/\W/g, "");
    assert.deepEqual(
      await tags(project.write({ [file]: { build: { variants: [{ tag }] } } }), "", { env: { PREFIX } }),
      [tag],
    );
  }
});

Deno.test("oddities warn, and wrong values fail with their place", async () => {
  const project = twoVariants().write({
    [CONFIG]:
      "icon: x\nbuild:\n  variants:\n    - {tag: 3.10, args: {V: 15.0, N: 010}}\n    - {tag: 3.10, args: {V: 15.0, N: 010}}\ncit:\n  port: 1\n  port: 2\n  helth: /\n",
  });
  const entries = await matrix(
    project,
    "",
    /:5:13: the variant 3.10 is repeated/,
    /:8:3: port is repeated/,
    /:9:3: cit.helth .* health/,
  );
  assert.deepEqual(entries.map(({ tag, args }) => [tag, args]), [["3.10", { V: "15.0", N: "010" }]]);
  await project.write({ [CONFIG]: "cit:\n  mode: helth\n  port: 0\n" })
    .fails(
      "info",
      /config.yaml:2:9: cit.mode is "helth"; use shell, port, health, screenshot or command/,
      /:3:9: cit.port/,
    );
  await project.write({ [CONFIG]: "build:\n  variants:\n    - {tag: a, aliases: [b]}\n    - {tag: b}\n" })
    .fails("detect", /:4:13: the variants a and b both claim the tag b/);
});

Deno.test("the registry comes from the flag, the variable, the remote, or is localhost", async () => {
  const project = new Project({ Containerfile: "" }, "MyApp");
  const image = async (args = "", env) => /^Image: (.*)/m.exec((await project.ok(`info ${args}`, { env })).stdout)[1];
  assert.equal(await image(), "localhost/myapp");
  await project.commit();
  await sh("git remote add origin ssh://git@example.invalid:22/Some-Org/x.git; chown -R nobody .", {
    cwd: project.dir,
  });
  assert.equal(await image(), "ghcr.io/some-org/myapp");
  assert.equal(await image("", { DBUILD_REGISTRY: "Reg.Example/A/" }), "reg.example/a/myapp");
  assert.equal(await image("--registry r.example:5000", { DBUILD_REGISTRY: "reg.example/a" }), "r.example:5000/myapp");
  await project.fails("info --registry nohost", /--registry is "nohost"/);
  await new Project({ Containerfile: "" }, "Mon Café").fails("build", /"mon café" is the image's name/);
});

Deno.test("a dry run prints the plan, and needs no podman", async () => {
  const project = twoVariants().write({ [CONFIG]: { build: { pkg_name: "p" } } });
  project.env = { PATH: pathWith({}, { without: ["podman"] }), DBUILD_REGISTRY: "ghcr.io/org" };
  const name = `ghcr.io/org/${project.name}`;
  const { stdout } = await project.ok("ci-run --dry-run --variant pkg --arch arm64");
  assert.deepEqual(stdout.trim().split("\n"), [
    `build ${name}:build-pkg from Containerfile.pkg for aarch64 on local`,
    "  PKG_NAME=p",
    "  FREEBSD_ARCH=aarch64",
    "test :pkg (aarch64) with podman",
    `push ${name}:pkg-aarch64`,
    `push ${name}:<version>-pkg-aarch64`,
    "write the SBOM of :pkg (aarch64)",
  ]);
  assert.match((await project.ok("--push --dry-run")).stdout, /^build [^]*^push .*:<version>$/m);
  assert.doesNotMatch((await project.ok("build --dry-run")).stdout, /^push/m);
  assert.ok(!project.has("cit-result.json"));
  await project.fails("build", /podman is not installed/);
  await new Project({ [CONFIG]: "" }).fails("build", /nothing to build/);
});

Deno.test("the image is named by build.name, else after a CI system's repository, else after its folder", async () => {
  const project = new Project({ Containerfile: "", "sub/Containerfile": "" }, "workspace");
  const name = async (env, args = "") =>
    /^build localhost\/(.*?):/.exec((await project.ok(`build -n ${args}`, { env })).stdout)[1];
  const woodpecker = { CI: "woodpecker", CI_REPO_NAME: "Radarr", CI_WORKSPACE: project.dir };
  assert.equal(await name({}), "workspace");
  assert.equal(await name(woodpecker), "radarr");
  assert.equal(await name({ ...woodpecker, CI_WORKSPACE: "" }), "radarr");
  assert.equal(await name(woodpecker, "-C sub"), "sub");
  assert.equal(
    await name({ GITHUB_ACTIONS: "true", GITHUB_REPOSITORY: "o/plex", GITHUB_WORKSPACE: project.dir }),
    "plex",
  );
  project.write({ [CONFIG]: { build: { name: "Mine" } } });
  assert.equal(await name(woodpecker), "mine");
  await project.write({ [CONFIG]: { build: { name: "a b" } } }).fails("info", /build.name is "a b"/);
});

Deno.test("a command finds the project above it, up to the git root, and writes nothing outside one", async () => {
  const project = new Project({
    Containerfile: "",
    "root/www/index.html": "",
    ".daemonless/compose.yaml": "",
    "inner/.git/HEAD": "",
  });
  await project.ok("-C root/www generate", /working in /);
  await project.ok("-C .daemonless generate --check");
  await project.fails("-C root test --json r.json", /has not been built/);
  assert.deepEqual(["README.md", "root/www/README.md", "root/r.json"].map((file) => project.has(file)), [
    true,
    false,
    true,
  ]);
  for (const command of ["generate", "ci-run", "test --json r.json", "appjail-bundle", "detect", "lint"]) {
    await project.fails(`-C inner ${command}`, /inner is not in a project/);
  }
  assert.equal(await sh("ls -A inner", { cwd: project.dir }), ".git");
  await new Project({ Dockerfile: "" }).fails("build", /rename its Dockerfile to Containerfile/);
});

Deno.test("colour shows only on a terminal, and not with NO_COLOR", async () => {
  const onTerminal = async (NO_COLOR) =>
    (await start(["script", "-qec", `${DBUILD} biuld`, "/dev/null"], { env: { NO_COLOR, TERM: "xterm" } }).done).stdout;
  assert.ok((await onTerminal("")).includes("\x1b[31m[error]"));
  assert.match(await onTerminal("1"), /^\[error\]/);
  assert.match((await twoVariants().exits(2, "biuld", { env: { NO_COLOR: "" } })).stderr, /^\[error\]/);
});

Deno.test("results that cannot be delivered are a failure", async () => {
  const cwd = twoVariants().dir;
  expectExit(
    await start(["sh", "-c", `${DBUILD} detect >/dev/full`], { cwd }).done,
    1,
    /cannot write to stdout: No space/,
  );
  const closed = `mkfifo p; exec 3<>p 4>p 3<&-; ${DBUILD} detect >&4`;
  expectExit(await start(["sh", "-c", closed], { cwd }).done, 1, /^$/);
});
