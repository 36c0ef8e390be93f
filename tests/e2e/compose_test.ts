import assert from "node:assert/strict";
import { labTest, podman, SERVE, variants, webApp } from "../support/lab.ts";
import { CONFIG, Project } from "../support/project.ts";
import { sh } from "../support/shell.ts";

const STACK = ".daemonless/compose.yaml";
const service = (script, more) => ({ image: "localhost/lab-base", command: ["sh", "-c", script], ...more });
const web = (script = SERVE) => service(script, { ports: ["8080:8080"], volumes: ["../www:/www"] });
const stack = (services, cit) =>
  new Project({
    [CONFIG]: { type: "stack", cit: { compose: true, port: 8080, health: "/", wait: 600, ...cit } },
    [STACK]: { services },
    "www/index.html": "up",
  });

labTest(
  "a stack without variants is tested under a name of its own, and the user's running copy is untouched",
  async () => {
    const project = stack({}, { checks: [{ http: "/", contains: "up" }] });
    const db = service("[ -e /data/mine ] || exec sleep 987", {
      container_name: "db",
      volumes: ["data:/data"],
      environment: { A: 1, B: true },
    });
    project.write({
      [STACK]: {
        name: "mine",
        services: { db, web: { ...web(), depends_on: ["db"] } },
        volumes: { data: { name: "data" } },
      },
    });
    await podman(
      "run",
      "-d",
      "--name=db",
      "-v",
      "data:/data",
      "localhost/lab-base",
      "sh",
      "-c",
      "touch /data/mine; sleep 986",
    );
    await project.ok("ci-run");
    const { shell, health, result } = project.json("cit-result.json");
    assert.deepEqual([shell, health, result], ["skip", "pass", "pass"]);
    await sh("podman exec db test -e /data/mine; podman rm -f -t0 db; podman volume rm data");
  },
);

labTest("each variant's own image runs in the stack", async () => {
  const project = webApp({
    build: variants("good", { tag: "bad", runs: "sleep 1; echo broken; exit 5" }),
    cit: { compose: true, port: 8080, wait: 600 },
  });
  await project.ok("build");
  await project.fails("test", /cit.compose is set, but .daemonless\/compose.yaml does not exist/);
  await project.write({ [STACK]: { services: { other: web() } } }).fails(
    "test --variant good",
    /no service runs the image under test/,
  );
  project.write({
    [STACK]: { services: { app: { image: `ghcr.io/upstream/${project.name}:build`, ports: ["8080:8080"] } } },
  });
  await project.fails("test", /:good passed/, /:bad .*service app, which exited with code 5/, /app \| broken/);
});

labTest("a stack is judged by its containers, whatever compose's exit code", async () => {
  await stack({ web: web(), db: service("exit 7") }, { settle: 600 }).fails(
    "test",
    /service db, which exited with code 7/,
  );
  await stack({ web: web(), db: { image: "localhost/lab-base", command: ["/missing"] } }).fails(
    "test",
    /service db.*did not start[^]*missing/,
  );
  await stack({ web: web(), db: { image: "Not An Image" } }).fails("test", /did not create the service db/);
});

labTest("neither another program nor an empty forwarder passes for the app", async () => {
  await stack({ web: web("exec sleep 987") }, { mode: "port", wait: 2 }).fails("test", /port 8080 did not open/);
  await using _squatter = Deno.serve({ hostname: "127.0.0.1", port: 8080, onListen() {} }, () => new Response("ok"));
  await stack({ web: web() }).fails("test", /another program already listens on port 8080/);
});

labTest("a project under a path with spaces and accents goes through the pipeline, alone and as a stack", async () => {
  const cit = { port: 8080, checks: [{ http: "/", contains: "mounted" }] };
  const project = webApp({ cit: { ...cit, volumes: ["./site:/www"] } }).write({ "site/index.html": "mounted" });
  const parent = `${Deno.makeTempDirSync()}/Mes projets d'été`;
  Deno.mkdirSync(parent);
  Deno.renameSync(project.dir, project.dir = `${parent}/${project.name}`);
  await project.ok("ci-run", /pushed .*:1\.2\.3/, { env: { TMPDIR: parent } });
  const app = { image: `${project.name}:build`, ports: ["8080:8080"], volumes: ["../site:/www"] };
  project.write({ [CONFIG]: { cit: { ...cit, compose: true } }, ".daemonless/compose.yaml": { services: { app } } });
  await project.ok("test", /passed in port mode/);
});
