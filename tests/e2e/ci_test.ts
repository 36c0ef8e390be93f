import assert from "node:assert/strict";
import { parse } from "yaml";
import {
  GHCR,
  HUB,
  importArchBases,
  LAB,
  labTest,
  multiArchApp,
  NEEDS_CURRENT,
  variants,
  webApp,
} from "../support/lab.ts";
import { CONFIG, Project } from "../support/project.ts";
import { ghcr } from "../support/registry.ts";
import { assertValid } from "../support/schemas.ts";
import { DATA, DBUILD, expectExit, pathWith, ROOT, sh, start } from "../support/shell.ts";

const FILES = { github: ".github/workflows/build.yaml", woodpecker: ".woodpecker.yaml", gitlab: ".gitlab-ci.yml" };
const outputsOf = (project) =>
  Object.fromEntries(project.read("outputs").trim().split("\n").map((line) => line.split(/=(.*)/s, 2)));

// The lab is not FreeBSD, so the download is a script that leaves out the preparing and runs the real dbuild.
const release = new Project({
  "good/dbuild-linux-amd64":
    `#!/bin/sh\n[ "$1" != ci-prepare ] || exit 0\nfor a; do shift; [ "$a" = --prepare ] || set -- "$@" "$a"; done\nexec ${DBUILD} "$@"\n`,
  "good/dbuild-freebsd-aarch64.sha256": "",
  "bad/dbuild-linux-amd64": "#!/bin/sh\ntouch ran\n",
});
await sh(
  "cd good; sha256sum dbuild-linux-amd64 >dbuild-linux-amd64.sha256; cp *.sha256 ../bad/; mkdir ../amd64-only; cp *amd64* ../amd64-only/",
  { cwd: release.dir },
);
const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, ({ url }) => {
  const file = new URL(url).pathname;
  return release.has(file) ? new Response(release.read(file)) : new Response(null, { status: 404 });
});
server.unref();
const urlOf = (folder) => `http://127.0.0.1:${server.addr.port}/${folder}`;

async function withPipelines(project, flags = "") {
  const source = new Project();
  await source.ok(`init --github --woodpecker --gitlab ${flags}`, { env: { DBUILD_URL: urlOf("good") } });
  const pipelines = Object.fromEntries(Object.entries(FILES).map(([name, file]) => [name, parse(source.read(file))]));
  const shell = (script, env) =>
    start(["sh", "-eu", "-c", script], { cwd: project.dir, env: { ...project.env, DBUILD_URL: urlOf("good"), ...env } })
      .done;
  return { ...pipelines, shell };
}

Deno.test("detect prints only JSON in every format, and writes GitHub's outputs", async () => {
  const project = multiArchApp(variants({ tag: "a", aliases: ["b", "{version}"] }));
  const env = { GITHUB_ACTIONS: "true", GITHUB_OUTPUT: project.path("outputs") };
  for (const format of ["woodpecker", "gitlab"]) {
    assert.equal(JSON.parse((await project.ok(`detect -f ${format}`)).stdout).include.length, 2);
  }
  const { stdout } = await project.ok("--arch arm64 detect --format github", { env });
  const { matrix, ...outputs } = outputsOf(project);
  assert.deepEqual(JSON.parse(matrix), JSON.parse(stdout));
  const { type, arch_suffix, vm_arch, vm_sync } = JSON.parse(matrix).include[0];
  assert.deepEqual([type, arch_suffix, vm_arch, vm_sync], ["app", "-aarch64", "aarch64", "rsync"]);
  assert.deepEqual(outputs, {
    has_targets: "true",
    compose_only: "false",
    architectures: '["aarch64"]',
    declared_architectures: '["amd64","aarch64"]',
    multi_arch: "true",
    manifest_tags: "a b",
  });
  await project.write({ [CONFIG]: "{type: stack, cit: {compose: true}}" }).ok("detect -f github", { env });
  assert.deepEqual([outputsOf(project).matrix, outputsOf(project).compose_only], ['{"include":[]}', "true"]);
  assert.match((await project.ok("detect -f human")).stdout, /^Type: stack/m);
  await project.write({ [CONFIG]: "cit:\n  port: x%" }).fails(
    "detect",
    /^::error file=.daemonless\/config.yaml,line=2,col=9::cit.port is "x%25"/m,
    { env },
  );
});

labTest("on GitHub there are groups and a summary, and no foreign text acts as a workflow command", async () => {
  const nasty =
    "printf '::add-mask::a\\n  ::error::b\\nc\\r::stop-commands::d\\nx ##[error]e\\n\\033[0Ksection_end:1:x\\n'";
  const project = webApp({
    build: variants("good", { tag: "bad", runs: `${nasty}; exit 1` }),
    cit: { port: 8080 },
  });
  project.write({ Containerfile: `${project.read("Containerfile")}RUN ${nasty}\n` });
  const env = {
    GITHUB_ACTIONS: "true",
    GITHUB_STEP_SUMMARY: project.path("summary"),
    DBUILD_COMMIT_MESSAGE: "::error::m\n[skip sbom]",
  };
  const { stdout, stderr } = await project.fails("ci-run", /: :add-mask::a/, { env });
  const commands = (stdout + stderr).split(/[\r\n]/).filter((line) => /^\s*::|##\[/.test(line)).map((line) =>
    line.replace(/( failed|building).*/, "$1")
  );
  assert.deepEqual(commands, [
    "::group::Build and test",
    "::error:::bad failed",
    "::endgroup::",
    "::error::1 of 2 failed",
  ]);
  await project.ok("push --variant good", { env });
  assert.match(
    project.read("summary"),
    /^### \w+:bad failed[^]*\| fail \| \w+ \|[^]*:good passed[^]*\| pass \| port \|[^]*:1.2.3-good&#64;sha256:\w{64}\n/,
  );
  await project.ok("ci-run --variant good --no-push", { env: { ...env, GITHUB_STEP_SUMMARY: project.path("next") } });
  assert.match(project.read("next"), /^### Changes in[^]*:good passed/);
  const gitlab = await project.fails("ci-run --variant bad --no-cache", { env: { GITLAB_CI: "true" } });
  assert.deepEqual(gitlab.stderr.match(/section_\w+:\d+:\w+/g).map((marker) => marker.replace(/\d+/, "")), [
    "section_start::build_and_test",
    "section_end::build_and_test",
  ]);
});

Deno.test(
  "the pipelines and the release workflow are valid under the published schemas",
  { ignore: !DATA },
  async () => {
    const { github, woodpecker } = await withPipelines(new Project());
    assertValid(github, "github-workflow.json");
    for (const name of ["release", "freebsd", "test"]) {
      assertValid(parse(Deno.readTextFileSync(`${ROOT}/.github/workflows/${name}.yaml`)), "github-workflow.json");
    }
    for (const version of ["3.17.0", "2.8.3"]) assertValid(woodpecker, `woodpecker-v${version}.json`);
  },
);

labTest(
  "the GitHub workflow's shell steps detect, build each entry, keep the verdict, and make the lists",
  async () => {
    await importArchBases();
    const project = multiArchApp({}, { env: { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom]" } });
    const { github: { jobs, env }, shell } = await withPipelines(project);
    assert.ok(env.DBUILD_URL.includes(urlOf("good")));
    const [, vm, upload, verdict] = jobs.build.steps;
    assert.equal(upload.if, "always()");
    for (const [name, value] of Object.entries(vm.env)) {
      assert.ok(
        !value.includes("secrets.") || value.includes("!= 'pull_request' &&"),
        name,
      );
    }

    expectExit(await shell(jobs.detect.steps[1].run, { GITHUB_OUTPUT: project.path("outputs") }), 0);
    assert.deepEqual(Object.keys(jobs.detect.outputs).filter((name) => !(name in outputsOf(project))), ["publish"]);
    for (const { tag, arch } of JSON.parse(outputsOf(project).matrix).include) {
      expectExit(
        await shell(`${vm.with.run}\n${verdict.run}`, { VARIANT: tag, TARGET_ARCH: arch, PUBLISH: "true" }),
        0,
      );
    }
    expectExit(await shell(jobs.manifest.steps[1].run, { PARTIAL: outputsOf(project).partial }), 0);
    assert.equal((await ghcr.manifest(project, "latest")).manifests.length, 2);
    expectExit(await shell(vm.with.run, { VARIANT: "nope", TARGET_ARCH: "amd64", PUBLISH: "true" }), 0);
    expectExit(await shell(verdict.run), 1);
  },
);

Deno.test("the GitHub workflows pass actionlint", NEEDS_CURRENT, async () => {
  const project = new Project();
  await project.ok("init --github", { env: { DBUILD_URL: urlOf("good") } });
  const linux = new Project();
  await linux.ok("init --github --os linux", { env: { DBUILD_URL: urlOf("good") } });
  project.write({ ".github/workflows/linux.yaml": linux.read(FILES.github) });
  // This actionlint is older than GitHub's concurrency.queue.
  const lint = `actionlint -ignore 'unexpected key "queue"'`;
  await sh(`cp ${ROOT}/.github/workflows/* .github/workflows; git init -q; ${lint}`, { cwd: project.dir });
});

labTest("an architecture without an executable gets no job, and the lists go without it", async () => {
  const project = multiArchApp({ architectures: ["amd64", "aarch64", "riscv64"] }, {
    env: { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom]" },
  });
  const { github: { jobs }, shell } = await withPipelines(project);
  const detect = (folder) =>
    shell(jobs.detect.steps[1].run, { GITHUB_OUTPUT: project.path("outputs"), DBUILD_URL: urlOf(folder) });
  expectExit(await detect("good"), 0, /no job for riscv64/);
  assert.equal(outputsOf(project).architectures, '["aarch64","amd64"]');
  expectExit(await detect("amd64-only"), 0, /no job for aarch64 or riscv64/);
  assert.equal(outputsOf(project).architectures, '["amd64"]');
  await project.ok("--push --force");
  expectExit(
    await shell(jobs.manifest.steps[1].run, { PARTIAL: outputsOf(project).partial }),
    0,
    /its lists go without/,
  );
  project.write({ [CONFIG]: { build: { architectures: ["riscv64"] } } });
  expectExit(await detect("good"), 1, /leaves no job/);
});

labTest("the pipelines publish from the default branch alone, and ci-run warns of another", async () => {
  const project = webApp({}, { env: { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom]" } });
  const { github, woodpecker, shell } = await withPipelines(project);
  assert.doesNotMatch(JSON.stringify([github, woodpecker]), /\bmain\b/);
  assert.match(
    github.env.PUBLISH,
    /github.ref == format\('refs\/heads\/\{0\}', github.event.repository.default_branch\)/,
  );
  assert.equal(woodpecker.when[0].evaluate, "CI_COMMIT_BRANCH == CI_REPO_DEFAULT_BRANCH");
  const [, vm, , verdict] = github.jobs.build.steps;
  expectExit(
    await shell(`${vm.with.run}\n${verdict.run}`, { VARIANT: "", TARGET_ARCH: "amd64", PUBLISH: "false" }),
    0,
    /passed in/,
  );
  assert.deepEqual(await ghcr.tags(project), []);

  project.write({ event: { repository: { default_branch: "trunk" } } });
  const systems = (branch) => [
    { CI: "woodpecker", CI_COMMIT_BRANCH: branch, CI_REPO_DEFAULT_BRANCH: "trunk" },
    { GITLAB_CI: "true", CI_COMMIT_BRANCH: branch, CI_DEFAULT_BRANCH: "trunk" },
    { GITHUB_ACTIONS: "true", GITHUB_REF: `refs/heads/${branch}`, GITHUB_EVENT_PATH: project.path("event") },
  ];
  project.env.DBUILD_COMMIT_MESSAGE = "[skip sbom] [skip test]";
  for (const env of systems("fix/it")) {
    await project.ok("ci-run", /publishing from the branch fix\/it, not .* trunk/, { env });
  }
  assert.doesNotMatch((await project.ok("ci-run", { env: systems("trunk")[0] })).stderr, /publishing from/);
});

labTest("on a quiet day the schedule starts no VM, and the other pipelines build nothing", async () => {
  const project = webApp({}, { env: { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom]" } });
  const { github, woodpecker, gitlab, shell } = await withPipelines(project);
  assert.match(github.on.schedule[0].cron, /^\d+ \d+ \* \* \*$/);
  const startsVm = async (GITHUB_EVENT_NAME) => {
    expectExit(
      await shell(github.jobs.detect.steps[1].run, { GITHUB_OUTPUT: project.path("outputs"), GITHUB_EVENT_NAME }),
      0,
    );
    return [outputsOf(project).has_targets, outputsOf(project).compose_only].includes("true");
  };
  assert.ok(await startsVm("schedule"));
  await project.ok("--push --force");
  assert.deepEqual([await startsVm("schedule"), await startsVm("push")], [false, true]);
  expectExit(await shell(github.jobs.repair.steps[1].run, HUB), 0, /repairing: on docker.io/);
  expectExit(await shell(woodpecker.steps[0].commands[0], { CI_PIPELINE_EVENT: "cron" }), 0, /nothing is outdated/);
  expectExit(await shell(gitlab.dbuild.script[0], { CI_PIPELINE_SOURCE: "schedule" }), 0, /nothing is outdated/);
});

labTest("each pipeline can roll back by hand, and GitHub's keeps itself enabled", async () => {
  const project = webApp({ publish: { history: true } }, { env: { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom]" } });
  const { github: { jobs }, woodpecker, gitlab, shell } = await withPipelines(project);
  for (const version of ["1", "2", "3", "4"]) await project.write({ "root/app/version": version }).ok("--push --force");
  const ways = [
    [jobs.rollback.steps[1].run, { ACTION: "rollback", REASON: "It's $(bad)" }, "3"],
    [woodpecker.steps[0].commands[0], { ROLLBACK: "latest" }, "2"],
    [gitlab.rollback.script[0], { TO: "1" }, "1"],
  ];
  for (const [script, env, version] of ways) {
    expectExit(await shell(script, env), 0);
    const digests = await ghcr.digests(project);
    assert.equal(digests.latest, digests[version]);
  }
  assert.match(expectExit(await shell(ways[0][0], { ACTION: "resume" }), 0).stdout, /^resume /);
  const env = {
    GITHUB_REPOSITORY: "o/r",
    GITHUB_WORKFLOW_REF: "o/r/.github/workflows/b.yaml@refs/heads/a",
    PATH: pathWith({ gh: 'echo "$*"' }),
  };
  assert.equal(
    await sh(jobs["keep-alive"].steps[0].run, { env }),
    "api --method PUT repos/o/r/actions/workflows/b.yaml/enable",
  );
  assert.equal(gitlab.rollback.resource_group, gitlab.dbuild.resource_group);
});

labTest("the Woodpecker and GitLab scripts publish, and run no download that fails its checksum", async () => {
  const project = webApp({}, { env: { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom]" } });
  const { woodpecker, gitlab, shell } = await withPipelines(project);
  const scripts = [woodpecker.steps[0].commands[0], gitlab.dbuild.script[0]];
  // Woodpecker would replace these before the shell saw them.
  assert.doesNotMatch(scripts[0], /\$\{|\$\$/);
  for (const [index, script] of scripts.entries()) {
    await sh(["shellcheck", "--shell=sh", "-"], { input: script });
    expectExit(await shell(script, { DBUILD_URL: urlOf("bad") }), 1, /does not match its checksum/);
    expectExit(await shell(script, { DBUILD_URL: "" }), 1, /Set DBUILD_URL/);
    project.write({ "root/app/version": String(index) });
    expectExit(await shell(script), 0);
  }
  assert.deepEqual([await ghcr.tags(project), project.has("ran"), project.has("cit-results/junit.xml")], [
    ["0", "1", "latest"],
    false,
    true,
  ]);
  await new Project().ok("init --github", /set DBUILD_URL in the pipeline/);
  await new Project().fails("init --github", /plain http or https address/, { env: { DBUILD_URL: "https://a/'; x" } });
});

Deno.test("scripts/install verifies what it fetches, with curl or fetch", async () => {
  const install = (folder, env) =>
    start([`${ROOT}/scripts/install`, `${LAB}/bin`], { env: { DBUILD_URL: urlOf(folder), ...env } }).done;
  expectExit(await install("bad"), 1, /does not match its checksum/);
  expectExit(await install("none"), 1, /cannot download/);
  assert.equal(await sh(`ls -A ${LAB}/bin`), "");
  expectExit(await install("good"), 0);
  assert.match(await sh([`${LAB}/bin/dbuild`, "--version"]), /^dbuild \d/);
  const PATH = pathWith({
    fetch: '[ "$1" = -qo ] && echo "$3" >&2 && exec /usr/bin/curl -fso "$2" "$3"',
    uname: "case $1 in -s) echo FreeBSD;; -m) echo arm64;; esac",
  });
  expectExit(await install("good", { PATH }), 1, /good\/dbuild-freebsd-aarch64\n/);
});

labTest("the pipelines of a Linux project publish it, and leave no download behind", async () => {
  const project = webApp({}, { env: { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip test]" } });
  const { github, woodpecker, gitlab, shell } = await withPipelines(project, "--os linux");
  assert.doesNotMatch(JSON.stringify([github.jobs.build, woodpecker, gitlab]), /freebsd|prepare/i);
  const scripts = [github.jobs.build.steps[1].run, woodpecker.steps[0].commands[0], gitlab.dbuild.script[0]];
  const PATH = pathWith({}, { without: ["trivy"] });
  for (const [index, script] of scripts.entries()) {
    const TMPDIR = Deno.makeTempDirSync();
    project.write({ "root/app/version": String(index) });
    expectExit(await shell(script, { VARIANT: "", TARGET_ARCH: "amd64", PUBLISH: "true", TMPDIR, PATH }), 0);
    assert.equal(await sh(["ls", "-A", TMPDIR]), "");
  }
  assert.deepEqual(await ghcr.tags(project), ["0", "1", "2", "latest"]);
});

labTest("a commit to the README publishes nothing, and a push cancels no waiting rollback", async () => {
  const project = webApp({}, { env: { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom]" } });
  const { github, woodpecker, gitlab, shell } = await withPipelines(project);
  assert.equal(github.concurrency.queue, "max");
  for (const paths of [github.on.push["paths-ignore"], woodpecker.when[0].path.exclude]) {
    assert.ok(paths.includes("README.md"));
  }
  const push = async (files) => {
    const CI_COMMIT_BEFORE_SHA = await sh("git rev-parse HEAD", { cwd: project.dir });
    await project.write(files).commit();
    return await shell(gitlab.dbuild.script[0], { CI_PIPELINE_SOURCE: "push", CI_COMMIT_BEFORE_SHA });
  };
  await project.write({ ".gitignore": "cit-*\n" }).commit();
  assert.match(expectExit(await push({ "root/app/version": "2" }), 0).stdout, /:latest@sha256/);
  expectExit(await push({ "README.md": "More words" }), 0, /nothing is outdated/);
});

Deno.test("our own release waits for the tests, and pins the actions of third parties", () => {
  const read = (name) => Deno.readTextFileSync(`${ROOT}/.github/workflows/${name}.yaml`);
  assert.ok(parse(read("release")).jobs.release.needs.includes("test"));
  const actions = ["release", "freebsd", "test"].flatMap((name) =>
    read(name).match(/(?<=uses: )(?!\.|actions\/)\S+/g) ?? []
  );
  assert.ok(actions.length > 0);
  for (const action of actions) assert.match(action, /@[0-9a-f]{40}$/);
  assert.doesNotMatch(read("release"), /release upload/);
  const generated = Deno.readTextFileSync(`${ROOT}/templates/pipelines/github.yaml`);
  assert.doesNotMatch(read("freebsd") + generated, /release: "\d+\./);
});
