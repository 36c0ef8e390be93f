import assert from "node:assert/strict";
import { Fleet } from "../support/fleet.ts";
import { GHCR, labTest, podman, SERVE, webApp } from "../support/lab.ts";
import { CONFIG } from "../support/project.ts";
import { ghcr } from "../support/registry.ts";
import { eventually, pathWith, sh } from "../support/shell.ts";

const env = { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom]" };
const STACK = ".daemonless/compose.yaml";

labTest("a sibling is built on this run's image, and not at all if that has failed", async () => {
  const project = webApp({}, { env });
  // The name sorts before its parent's.
  const variants = [{ tag: "full", containerfile: "Containerfile.full" }, { tag: "latest" }];
  project.write({
    "Containerfile.full": `FROM ghcr.io/org/${project.name}:latest\nRUN true\n`,
    [CONFIG]: { build: { variants }, cit: { port: 8080, wait: 5 } },
  });
  await project.ok("--push --force");
  await project.write({ "root/app/version": "2" }).ok("ci-run", /^:full +2 .* full, 2-full /m);
  await project.ok("outdated --check");
  await project.write({ "root/app/version": "3" }).ok("build", /:full built as \S+ version 3,/);
  assert.doesNotMatch((await project.ok("test")).stderr, /was built before/);
  await project.write({ "start/serve/start.sh": "exit 1" }).fails("test", /:latest was built before .* changed/);

  const { stderr } = await project.fails(
    "ci-run",
    /1 of 1 failed: :latest\n(.*unused images.*\n)?\nVariant .*\n:full +not built +not pushed\n:latest +3 .* failed the \w+ gate +not pushed .*\n$/,
  );
  assert.doesNotMatch(stderr, /:full building/);
  assert.equal(project.json("cit-result.json").result, "fail");
  assert.ok(!(await ghcr.tags(project)).includes("3"));
});

labTest("--together holds back a database that breaks another project's stack", async () => {
  const fleet = new Fleet().add("db");
  const db = {
    image: `${fleet.registry}/db:latest`,
    command: ["sh", "-c", `grep -q first /www/db && ${SERVE}`],
    ports: ["8080:8080"],
  };
  fleet.write({
    [`site/${CONFIG}`]: { type: "stack", cit: { compose: true, port: 8080, wait: 20 } },
    [`site/${STACK}`]: { services: { db } },
  });
  const run = "ci-run --projects . --together --if-outdated";
  await fleet.ok(run, /^site +stack: .*db:latest is rebuilt +passed$/m);
  await fleet.ok("-C site ci-run");
  const before = await ghcr.digests(fleet.member("db"));
  await fleet.write({ "db/root/www/db": "second" }).fails(run, /^db .* blocked: site failed$/m);
  assert.deepEqual(await ghcr.digests(fleet.member("db")), before);

  await fleet.ok("-C db ci-run");
  await fleet.ok("-C site test");
  await fleet.fails("-C site ci-run", /pulling \S+db:latest/);
});

labTest("after SIGTERM the table names the tags that have moved, and an empty selection fails", async () => {
  const fleet = new Fleet().add("base");
  await fleet.fails("ci-run --projects . --arch aarch64", /no project declares the architecture aarch64/);
  assert.deepEqual(JSON.parse((await fleet.ok("detect --projects . --arch aarch64")).stdout), {
    waves: [],
    include: [],
  });
  const PATH = pathWith({ skopeo: `touch ${fleet.path("copying")}; exec sleep 987` });
  const run = fleet.start("ci-run --projects .", {
    env: { PATH, DOCKERHUB_USERNAME: "lab-hub", DOCKERHUB_TOKEN: "lab-hub-token" },
  });
  await eventually(() => fleet.has("copying"));
  run.kill("SIGTERM");
  const { code, stderr } = await run.done;
  assert.equal(code, 143);
  assert.match(stderr, /^base +asked for +published latest, 1; then the run was stopped$/m);
});

labTest("ci-run does not reuse a layer that is dated in the future", async () => {
  const cache = Deno.makeTempDirSync();
  const project = webApp({ build: { variants: [{ tag: "latest", cache_dirs: [`${cache}:/cache`] }] } }, { env });
  project.write({
    Containerfile: `FROM localhost/lab-base\nRUN mkdir /app; cp /cache/version /app\nCMD ${
      SERVE.replace("/www", "/app")
    }\n`,
  });
  await sh(`echo 1 >${cache}/version`);
  await project.ok("build");
  // As on a day when the host's clock was wrong.
  const index = await podman("info", "--format={{.Store.GraphRoot}}/{{.Store.GraphDriverName}}-images/images.json");
  Deno.writeTextFileSync(index, Deno.readTextFileSync(index).replace(/"created":"\d{4}/g, '"created":"2099'));
  await sh(`echo 2 >${cache}/version`);
  await project.ok("ci-run", /got layers of another run/, /version 2,/);
});
