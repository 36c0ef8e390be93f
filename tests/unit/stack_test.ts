import assert from "node:assert/strict";
import { gatesFor } from "../../src/cit/gates/list.ts";
import { unrepeatableJob } from "../../src/cit/rules/services.ts";
import { loadProject } from "../../src/project/project.ts";
import { privateStack } from "../../src/runtime/private_stack.ts";
import { resolveSpec } from "../../src/runtime/spec.ts";
import { CONFIG, Project } from "../support/project.ts";

const image = { id: "new", labels: {}, settings: { Volumes: { "/declared": {} } } };
const engine = { session: { workspace: { owner: "me" } } };
const app = (more) => ({ image: "app:build", environment: ["PUID=7"], ...more });

function subjectOf(services, cit, type) {
  const { dir } = new Project({
    Containerfile: "",
    [CONFIG]: { type, cit: { compose: true, ...cit } },
    ".daemonless/compose.yaml": { services, volumes: { a: null, b: null, theirs: { external: true } } },
  });
  return { project: loadProject(dir), image: type === "stack" ? undefined : image, engine };
}

Deno.test("a stack gets a second owner only where that changes nobody else's files", () => {
  const db = { image: "db", volumes: ["a:/data"] };
  for (
    const [services, obstacle] of [
      [{ app: app({ volumes: ["b:/config", "./site:/www:ro"] }), db }],
      [{ app: app({ volumes: ["./site:/www"] }) }, /change the owner of .*site/],
      [{ app: app({ volumes: [{ type: "volume", source: "theirs", target: "/x" }] }) }, /change the owner of theirs/],
      [{ app: app({ volumes: ["a:/data"] }), db }, /another image writes to the volume a/],
      [{ app: app({ user: "7" }) }, /sets its user/],
      [{ app: app({ entrypoint: ["sh"] }) }, /its own entrypoint/],
      [{ app: app(), worker: app({ environment: { PUID: 8 } }) }, /different owners/],
    ]
  ) {
    const subject = subjectOf(services);
    assert.equal(resolveSpec(subject, {}).puid, obstacle ? false : "offered");
    if (obstacle) assert.throws(() => resolveSpec(subject, { puid: true }), obstacle);
  }
  assert.equal(resolveSpec(subjectOf({ app: app({ environment: [] }) }), {}).puid, false);
});

Deno.test("a stack says why it has left out the ownership test that its config asks for", async () => {
  const spec = resolveSpec(subjectOf({ app: app({ user: "7" }) }, { puid: true }), {});
  const { verdict, message } = await gatesFor({ name: "first", spec }).find(({ name }) => name === "ownership").run({
    spec,
  });
  assert.equal(verdict, "skip");
  assert.match(message, /sets its user/);
});

Deno.test("another image or owner changes only the services under test, and not their volumes", () => {
  const subject = subjectOf({
    app: app({ volumes: ["a:/config", "/anonymous"], depends_on: ["db"] }),
    worker: app({ volumes: ["b:/config"] }),
    db: { image: "db", environment: ["PUID=7"], volumes: ["/data"] },
  });
  const spec = resolveSpec(subject, {});
  const [before, after] = [
    { subject: { ...subject, image: { ...image, id: "old" } }, spec },
    { subject, spec: { ...spec, env: { PUID: "1", PGID: "2" } } },
  ].map((launch) => privateStack(launch, { project: "p", images: [] }));
  assert.deepEqual(before.document.services.app.environment, { PUID: "7", PGID: "1000" });
  assert.deepEqual(after.document.services.app.environment, { PUID: "1", PGID: "2" });
  assert.deepEqual(after.document.services.db, before.document.services.db);
  assert.deepEqual(after.volumes, before.volumes);
  assert.deepEqual(after.volumes.map(({ target }) => target), [
    "/config",
    "/anonymous",
    "/declared",
    "/services/worker/config",
    "/services/worker/declared",
  ]);
});

Deno.test("in a stack with no image of its own, the services that set PUID get the other owner", () => {
  const [web, db] = [{ image: "web", environment: ["PUID=7"] }, { image: "db" }];
  const subject = subjectOf({ web, db }, {}, "stack");
  const spec = resolveSpec(subject, {});
  assert.equal(spec.puid, "offered");
  const { services } = privateStack({ subject, spec: { ...spec, env: { PUID: "1", PGID: "2" } } }, {
    project: "p",
    images: [],
  }).document;
  assert.deepEqual([services.web.image, services.web.environment], ["web", { PUID: "1", PGID: "2" }]);
  assert.equal(services.db.environment, undefined);
  for (const others of [{ db }, { web: { ...web, volumes: ["./site:/www"] } }]) {
    assert.equal(resolveSpec(subjectOf(others, {}, "stack"), {}).puid, false);
  }
});

Deno.test("only a job of the image under test has to be repeatable", () => {
  const failedJobs = [{ name: "migrate", underTest: true, exitCode: 1 }, { name: "bucket", exitCode: 1 }];
  assert.deepEqual(unrepeatableJob.find({ restart: { stop: { failedJobs } } }).map(({ key }) => key), ["migrate"]);
  assert.deepEqual(unrepeatableJob.find({}), []);
});
