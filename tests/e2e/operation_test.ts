import assert from "node:assert/strict";
import { Fleet } from "../support/fleet.ts";
import { emptyCache, GHCR, labTest, podman, variants, webApp } from "../support/lab.ts";
import { CONFIG } from "../support/project.ts";
import { ghcr } from "../support/registry.ts";
import { exists, sh } from "../support/shell.ts";

const posts = [];
const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
  posts.push(await request.json());
  return new Response("", { status: request.url.endsWith("broken") ? 500 : 200 });
});
server.unref();
const hook = (path) => ({ env: { DBUILD_WEBHOOK_URL: `http://127.0.0.1:${server.addr.port}/hooks/${path}` } });
const resultsOf = (fleet) =>
  Object.fromEntries(
    fleet.json("run.json").images.map(({ project, image, result }) => [image?.replace(/.*\//, "") ?? project, result]),
  );

labTest(
  "--keep-going publishes what passes, and the summary, the message and the status page tell the rest",
  async () => {
    const build = variants("latest", { tag: "edge", args: { FAIL: "1" } });
    const fleet = new Fleet().add("base", { steps: 'ARG FAIL\nRUN [ -z "$FAIL" ]', config: { build } })
      .add("app", { from: "base:latest" }).add("beta", { from: "base:edge" }).write({ [`odd/${CONFIG}`]: "build: [" });
    const daily = "ci-run --projects . --if-outdated --summary run.json";
    await fleet.fails(`${daily} --only base,app`);
    assert.deepEqual(resultsOf(fleet), { "app:latest": "blocked", "base:latest": "blocked", "base:edge": "failed" });
    await fleet.fails(`${daily} --keep-going`, /base:edge +.* failed/, hook("secret-token"));
    assert.deepEqual(resultsOf(fleet), {
      "app:latest": "published",
      "base:latest": "published",
      "base:edge": "failed",
      "beta:latest": "blocked",
      odd: "failed",
    });
    assert.deepEqual(await ghcr.tags(fleet.member("base")), ["1", "latest"]);
    assert.equal(fleet.json("base/cit-result.json").result, "fail");
    assert.deepEqual(posts.splice(0), [fleet.json("run.json")]);
    await fleet.fails("outdated --projects . --report status --last-run run.json");
    assert.match(fleet.read("status/index.html"), /base:edge<.*\n.*class="fail">failed<[^]*cannot build Containerfile/);

    await fleet.ok(`${daily} --only app`, hook("secret-token"));
    assert.deepEqual([resultsOf(fleet), posts], [{ "app:latest": "current" }, []]);
    fleet.write({ "app/root/app/version": "2" });
    const { stderr } = await fleet.ok(
      `${daily} --except odd,base,beta -v`,
      /\[warn\] cannot post .*HTTP 500/,
      hook("secret-broken"),
    );
    assert.doesNotMatch(stderr, /secret-broken/);
    const [{ previous_version, version, reasons }] = posts.pop().images;
    assert.deepEqual([previous_version, version, reasons[0].kind], ["1", "2", "source"]);
    await fleet.fails(`${daily} --except bsae`, /no project "bsae"; did you mean base/, hook("a"));
    assert.deepEqual([fleet.json("run.json").images, posts.length], [[], 1]);
  },
);

labTest("ci-run removes what earlier runs built, and nobody else's images", async () => {
  const project = webApp({}, { env: { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom] [skip test]" } });
  const recipe = (step) =>
    `FROM localhost/lab-base AS b\nRUN date +%N >/a\nRUN ${step}\n${project.read("plain")}COPY --from=b /a /\n`;
  project.write({ plain: project.read("Containerfile") }).write({ Containerfile: recipe("true") });
  const count = async () => new Set((await podman("images", "-aq")).split("\n")).size;
  const day = async (code = 0, flags = "") => {
    await project.exits(code, `ci-run --no-push ${flags}`, { env: { XDG_CACHE_HOME: await emptyCache() } });
    // podman tells an image's age in whole seconds.
    await sh("sleep 1");
    return await count();
  };
  await project.ok("ci-run --no-push");
  const theirs = await sh(["podman", "build", "-q", "-f", "-", project.dir], {
    input: `FROM ghcr.io/org/${project.name}:build-latest\nRUN touch /mine`,
  });
  const steady = await day();
  assert.equal(await day(), steady);
  project.write({ Containerfile: recipe("false") });
  await day(1);
  project.write({ Containerfile: recipe("true") });
  assert.equal(await day(), steady);
  assert.ok(await day(0, "--reuse-layers --no-cache") > steady);
  assert.match((await project.ok("prune --yes --projects ..")).stdout, /\d+ unused images of earlier builds/);
  assert.ok(await count() < steady);
  await podman("image", "exists", theirs);
});

labTest("old cache entries and old runtimes go, and the check of the host tells the free space", async () => {
  const cache = Deno.makeTempDirSync();
  const project = webApp({}, { env: { XDG_CACHE_HOME: cache } });
  await project.ok("--version");
  const [old, kept] = [["dbuild/manifests/a.json", "dbuild-runtime/1.abcdef"], [
    "dbuild/verdicts-2/a.json",
    "dbuild-runtime/2.abcdef",
  ]];
  await sh(
    `mkdir -p dbuild/manifests dbuild/verdicts-2 ${old[1]} ${kept[1]}; touch ${kept[1]}/used; touch -d '60 days ago' ${
      [...old, ...kept].join(" ")
    }`,
    { cwd: cache },
  );
  await project.ok("prune --yes");
  assert.deepEqual([...old, ...kept].map((path) => exists(`${cache}/${path}`)), [false, false, true, true]);
  assert.match((await project.start("doctor").done).stdout, /free space +[\d.]+ GB in \//);
});

labTest("a second run waits for the first, and --update fast-forwards only clean clones", async () => {
  const origin = new Fleet().add("app").add("other");
  const fleet = new Fleet();
  for (const name of ["app", "other"]) {
    const commit = "git add -A; git -c user.name=t -c user.email=t@example.invalid commit -qm Next";
    await sh(`git init -q; ${commit}; git clone -q . ${fleet.path(name)}; echo 2 >root/app/version; ${commit}`, {
      cwd: origin.path(name),
    });
  }
  fleet.write({ "other/root/www/other": "edited" });
  const first = fleet.start("ci-run --projects . --update --if-outdated");
  await first.says(/\[warn\] other: it is not updated, because it has uncommitted changes/);
  const second = await fleet.ok(
    "ci-run --projects . --if-outdated --summary run.json",
    /waiting for another dbuild run/,
  );
  assert.equal((await first.done).code, 0);
  assert.deepEqual(fleet.json("run.json").images.map(({ result, version }) => `${result} ${version}`), [
    "current 2",
    "current 1",
  ], second.stderr);
  Deno.removeSync(origin.path("app"), { recursive: true });
  await fleet.fails(
    "ci-run --projects . --update --if-outdated",
    /app: cannot fetch its remote/,
    /1 project could not be updated/,
  );
});
