import assert from "node:assert/strict";
import { Fleet } from "../support/fleet.ts";
import { emptyCache, GHCR, HUB, LAB, labTest, NEEDS_CURRENT, webApp } from "../support/lab.ts";
import { serveFiles } from "../support/packages.ts";
import { Project } from "../support/project.ts";
import { ghcr, hub } from "../support/registry.ts";
import { eventually, pathWith, sh } from "../support/shell.ts";

const env = { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom] [skip test]" };
const DAILY = "ci-run --if-outdated";
const SUMMED_UP = `${DAILY} --projects . --summary run.json`;
const warningsIn = (fleet) => fleet.json("run.json").images.flatMap(({ warnings = [] }) => warnings).join("\n");

labTest("a bad moment of upstream publishes nothing, for the image or its child", async () => {
  const web = serveFiles({ "/latest": '{"tag_name": "v1"}' });
  const steps =
    `LABEL io.daemonless.upstream-url=${web.url}/latest io.daemonless.upstream-jq=.tag_name\nRUN date +%N >/built`;
  const fleet = new Fleet().add("base", { steps }).add("app", { from: "base:latest" });
  fleet.env.DBUILD_COMMIT_MESSAGE = env.DBUILD_COMMIT_MESSAGE;
  const digests = () => Promise.all(["base", "app"].map((name) => ghcr.digests(fleet.member(name))));
  await fleet.ok(`${DAILY} --projects .`);
  const before = await digests();
  web.files["/latest"] = 404;
  await fleet.ok(
    `${DAILY} --projects .`,
    /base: :latest is unchanged.* stays unknown: upstream: .*404/,
    /^base .* unchanged\napp .* unchanged$/m,
  );
  web.files["/latest"] = '{"tag_name": "v2"}';
  await fleet.ok(`-C base ${DAILY}`, /stays outdated: upstream: upstream has v2/, /^:latest .* unchanged /m);
  assert.deepEqual(await digests(), before);
  await fleet.write({ "base/root/app/version": "2" }).ok(
    `${DAILY} --projects .`,
    /^base .* published .*\napp .* published /m,
  );
  await fleet.ok("outdated --projects . --check", /^2 images: 2 current$/m);
});

labTest("an old [skip push] stops no patch, and a moved parent that cannot be pulled fails the rebuild", async () => {
  const parent = webApp({}, { env, version: "1" });
  await parent.ok("--push");
  const project = webApp({}, { env, version: "", from: `ghcr.io/org/${parent.name}:latest` }).write({
    ".gitignore": "*-result*",
  });
  await project.commit();
  await project.ok(DAILY);
  await project.write({ "README.md": "" }).commit("Fix a typo [skip push] [skip sbom]");
  project.env.DBUILD_COMMIT_MESSAGE = "";
  await parent.write({ "root/app/version": "2" }).ok("--push");
  const PATH = pathWith({
    podman: '[ "$1" != pull ] || { echo "Error: no route" >&2; exit 125; }; exec /usr/local/bin/podman "$@"',
  });
  await project.fails(DAILY, /:latest cannot pull ghcr.io/, { env: { PATH } });
  await project.ok(DAILY, /pushed \S+:2 /);
});

labTest("a gate's warning and a clone that has diverged reach the summary and the status page", async () => {
  const fleet = new Fleet().add("app", { config: { cit: { port: 8080, health: "/missing" } } });
  const origin = new Project();
  await sh(
    `git init -q --bare -b main ${origin.dir}; git init -q -b main; git add -A
    git -c user.name=t -c user.email=t@example.invalid commit -qm one; git remote add origin ${origin.dir}
    git push -qu origin main; git -c user.name=t -c user.email=t@example.invalid commit -q --amend -m two`,
    {
      cwd: fleet.path("app"),
    },
  );
  await fleet.ok(`${SUMMED_UP} --update`);
  assert.match(warningsIn(fleet), /its clone is not updated[^]*\/missing answers HTTP 404/);
  await fleet.ok("outdated --projects . --report status --last-run run.json");
  assert.match(fleet.read("status/index.html"), /its clone is not updated/);
  await sh("git reset -q --hard origin/main", { cwd: fleet.path("app") });
  await fleet.ok(`${SUMMED_UP} --update`);
  assert.equal(warningsIn(fleet), "");
});

labTest("after SIGKILL the summary says that the run did not finish", async () => {
  const fleet = new Fleet().add("app");
  await fleet.ok(SUMMED_UP);
  // Its podman ends with the test, and the next run removes the killed one's folder.
  const PATH = pathWith({ podman: `touch ${fleet.path("asked")}; exec sleep 2` });
  const run = fleet.write({ "app/root/app/version": "2" }).start(SUMMED_UP, { env: { PATH } });
  await eventually(() => fleet.has("asked"));
  run.kill("SIGKILL");
  await run.done;
  assert.equal(fleet.json("run.json").error, "the run did not finish");
  await fleet.ok("outdated --projects . --report status --last-run run.json");
  assert.match(fleet.read("status/index.html"), /the run did not finish/);
  await fleet.ok(SUMMED_UP);
  assert.equal(fleet.json("run.json").error, undefined);
});

labTest("a quiet day pulls nothing from Docker Hub, with an empty cache, signing and attachments", async () => {
  await sh(
    "echo words >$LAB/passphrase; skopeo generate-sigstore-key --output-prefix=$LAB/quiet --passphrase-file=$LAB/passphrase",
  );
  const run = `ci-run --if-outdated --attach --sign-by-sigstore-private-key ${LAB}/quiet.private ` +
    `--sign-passphrase-file ${LAB}/passphrase`;
  const project = webApp({}, { env: { ...GHCR, ...HUB } });
  await project.commit();
  await project.ok(run);
  const before = hub.requests(project).length;
  await project.ok(run, { env: { XDG_CACHE_HOME: await emptyCache() } });
  const asked = hub.requests(project).slice(before);
  assert.ok(asked.length > 0);
  assert.deepEqual(asked.filter((line) => /(GET|PUT) \S*\/manifests\//.test(line)), []);
}, NEEDS_CURRENT);

labTest("a parent whose report cannot be read does not keep its child waiting", async () => {
  const fleet = new Fleet().add("base").add("app", { from: "base:latest" });
  await fleet.write({ "base/cit-results/index.html/folder": "" }).start(SUMMED_UP).done;
  assert.deepEqual(fleet.json("run.json").images.map(({ project }) => project).sort(), ["app", "base"]);
  await sh("rm -r base/cit-results", { cwd: fleet.dir });
  await fleet.ok(SUMMED_UP);
  assert.deepEqual(await ghcr.tags(fleet.member("app")), ["1", "latest"]);
});
