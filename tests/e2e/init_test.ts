import assert from "node:assert/strict";
import Ajv from "ajv";
import { parse } from "yaml";
import { inspect, labTest } from "../support/lab.ts";
import { CONFIG, Project, realRepos } from "../support/project.ts";
import { provideBases } from "../support/scaffolds.ts";
import { DATA, DBUILD, expectExit, pathWith, ROOT, sh, standIn, start } from "../support/shell.ts";

await provideBases("base");

labTest("the release's proof passes, but for preparing the host", async () => {
  const PATH = pathWith({
    appjail: standIn("appjail"),
    trial: `case $1 in ci-prepare | ci-test-env) exit 0 ;; esac; exec ${DBUILD} "$@"`,
  });
  const proof = await start([`${ROOT}/scripts/prove`, "trial", "amd64"], { env: { PATH, SCREENSHOT_SIZE: "800,600" } })
    .done;
  expectExit(proof, 0, /passed in screenshot mode[^]*appjail passed in screenshot mode[^]*passed in screenshot mode/);
});

labTest("the scaffold lints, is fresh, builds and passes its tests, whatever its title", async () => {
  const title = `Bob's "app": $HOME \\ \`x\``;
  const project = new Project();
  await project.ok([
    "init",
    "--base=s6",
    "--title",
    `${title}\n`,
    "--type",
    "dotnet",
    "--port",
    "9000",
    "--variants",
    "latest,pkg-latest",
    "--category",
    "A: B",
  ]);
  assert.match((await project.ok("lint", /errors: 0, warnings: 1/)).stdout, /category is "A: B"/);
  await project.ok("generate --check");
  await sh("shellcheck root/etc/services.d/*/run -e SC2016", { cwd: project.dir });
  await project.ok("build");
  await project.write({
    [CONFIG]: `${project.read(CONFIG)}  checks: [{http: /, contains: ${JSON.stringify(title)}}]\n`,
  }).ok("test --json r.json");
  assert.deepEqual(
    project.json("r.json").results.map((result) => [result.variant, result.health, result["re-chown"]]),
    [["latest", "pass", "pass"], ["pkg-latest", "pass", "pass"]],
  );
  const { Labels } = await inspect(`localhost/${project.name}:build-latest`);
  assert.deepEqual([Labels["org.opencontainers.image.title"], Labels["org.freebsd.jail.allow.mlock"]], [
    title,
    "required",
  ]);
});

Deno.test("init skips what exists, lists only what it scaffolds, and can just tell", async () => {
  const project = new Project({ "compose.yml": "services: {}" });
  assert.match((await project.ok("init --dry-run")).stdout, /^would create Containerfile$/m);
  assert.equal(await sh("ls -A", { cwd: project.dir }), "compose.yml");
  await project.ok(
    "init --variants pkg --name other",
    /skipping compose.yaml: compose.yml exists/,
    /will be called app\d+/,
  );
  assert.deepEqual([
    project.has("Containerfile"),
    project.has("Containerfile.pkg"),
    project.has("root/daemonless/libexec/other"),
  ], [false, true, true]);
  assert.deepEqual(JSON.parse((await project.ok("detect")).stdout).include.map(({ tag, aliases }) => [tag, aliases]), [[
    "pkg",
    ["latest"],
  ]]);
  assert.equal((await project.ok("init --variants pkg --name other")).stdout, "");
  for (const flags of ["--port http", "--name ../x", "--variants a/b", "--type cobol"]) {
    await project.exits(2, `init ${flags}`);
  }
});

Deno.test("plain init builds on base-exec, and a pipeline for an existing project comes alone", async () => {
  const plain = new Project();
  await plain.ok("init");
  assert.match(plain.read("Containerfile"), /^FROM .*base-exec:/m);
  const project = new Project({ Containerfile: "" });
  const { stdout, stderr } = await project.ok("init --github", { env: { DBUILD_URL: "https://example.invalid/a" } });
  assert.deepEqual([stdout, stderr], ["created .github/workflows/build.yaml\n", ""]);
  await project.exits(2, "init --os linux --base exec", /cannot go with --os linux/);
});

async function configValidator() {
  const project = new Project();
  await project.ok("init");
  const schema = project.json(`.daemonless/${/\$schema=(.*)/.exec(project.read(CONFIG))[1]}`);
  assert.deepEqual(schema, JSON.parse((await project.ok("schema")).stdout));
  const validate = new Ajv({ allowUnionTypes: true, strictTypes: false }).compile(schema);
  return Object.assign((text) => validate(parse(text)), { scaffold: project.read(CONFIG) });
}

Deno.test("the linked schema takes the scaffold, and marks wrong values and keys", async () => {
  const isValid = await configValidator();
  for (const good of [isValid.scaffold, "", "cit:\nicon: x", "cit: {env: [A=1], checks: [{exec: [a]}]}"]) {
    assert.ok(isValid(good), good);
  }
  for (const bad of ["cit: {mode: helth}", "cit: {prot: 1}", "cit: {port: 0}", "build: {variants: [{args: {}}]}"]) {
    assert.ok(!isValid(bad), bad);
  }
});

Deno.test("the schema takes every real config", { ignore: !DATA }, async () => {
  const isValid = await configValidator();
  for (const source of realRepos(DATA)) assert.ok(isValid(Deno.readTextFileSync(`${source}/${CONFIG}`)), source);
});

Deno.test("the man page is clean, and the completions offer commands, options and variants", async () => {
  const project = new Project({ Containerfile: "", "Containerfile.pkg": "" });
  assert.equal(await sh("mandoc -Tlint", { input: (await project.ok("man")).stdout }), "");
  await project.exits(2, "completions", /needs bash, zsh or fish/);
  const options = { cwd: project.dir, env: { PATH: pathWith({ dbuild: `exec ${DBUILD} "$@"` }) } };
  // Where bash and zsh are told to offer files, these stand-ins for their editors list them.
  const complete = {
    bash: (line, word = "") => [
      "bash",
      "-c",
      `compopt() { ls; }; . <(dbuild completions bash); COMP_WORDS=(${line} "${word}")
      COMP_CWORD=$((\${#COMP_WORDS[@]} - 1)); _dbuild; echo "\${COMPREPLY[@]}"`,
    ],
    zsh: (line, word = "") => [
      "zsh",
      "-c",
      `compdef() {}; compset() {}; compadd() { shift; echo $@ }; _files() { ls }
      . <(dbuild completions zsh); words=(${line} "${word}"); CURRENT=$#words; _dbuild`,
    ],
    fish: (line, word = "") => [
      "fish",
      "--no-config",
      "-c",
      `dbuild completions fish | source; complete -C "${line} ${word}" | cut -f1 | xargs`,
    ],
  };
  for (const argv of Object.values(complete)) {
    assert.equal(await sh(argv("dbuild build --variant"), options), "latest pkg");
    assert.match(await sh(argv("dbuild -v"), options), /\bci-run\b/);
    assert.equal((await sh(argv("dbuild test --backend"), options)).split(" ").sort().join(), "all,appjail,podman");
    for (const line of ["dbuild audit", "dbuild diff a"]) assert.match(await sh(argv(line), options), /Containerfile/);
    assert.match(await sh(argv("dbuild audit", "--p"), options), /--published/);
    assert.doesNotMatch(await sh(argv("dbuild build"), options), /Containerfile/);
  }
});
