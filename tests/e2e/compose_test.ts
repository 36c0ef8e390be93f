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

const after = (name, condition) => ({ depends_on: { [name]: { condition: `service_${condition}` } } });

labTest("a job that others wait for must exit 0, runs once, and may be the image under test", async () => {
  const waiting = { ...web(), ...after("job", "completed_successfully") };
  await stack({ web: waiting, job: service("echo no schema; sleep 3; exit 1") }).fails(
    "test",
    /job job, which exited with code 1[^]*job \| no schema/,
  );
  await stack({ web: waiting, job: service("sleep 987") }, { wait: 2 }).fails(
    "test",
    /did not come up within 2 s: the job job has not finished/,
  );

  const project = webApp({
    cit: { compose: true, port: 8080, settle: 2, checks: [{ exec: ["cat", "/data/runs"], output: "\\Ax\\n\\Z" }] },
  });
  const ours = (script, more) => service(script, { image: `${project.name}:build`, volumes: ["data:/data"], ...more });
  const services = {
    migrate: ours("sleep 1; echo x >>/data/runs"),
    app: ours(`[ -e /data/runs ] && ${SERVE}`, { ports: ["8080:8080"], ...after("migrate", "completed_successfully") }),
    seed: service("true"),
  };
  await project.write({ [STACK]: { services, volumes: { data: null } } }).ok("test --build");

  await stack({ web: { ...web(), depends_on: ["db"] }, db: service("sleep 2") }, { settle: 600 }).fails(
    "test",
    /service db, which exited with code 0/,
  );
});

labTest("service_healthy runs the health check, under the deadline", async () => {
  const db = (script) =>
    service(`${script}; exec sleep 987`, {
      volumes: ["../www:/www"],
      healthcheck: { test: ["CMD", "test", "-e", "/www/ready"] },
    });
  const waiting = { ...web(`[ -e /www/ready ] && ${SERVE}`), ...after("db", "healthy") };
  await stack({ web: waiting, db: db("sleep 2; touch /www/ready") }).ok("test");
  await stack({ web: waiting, db: db("true") }, { wait: 2 }).fails(
    "test",
    /did not come up within 2 s: the service db is not healthy/,
  );
  await stack({ web: waiting, db: service("sleep 987") }).fails(
    "test",
    /service db to be healthy, but it has no health check/,
  );
});

labTest("relative paths keep their meaning in extends, include, env_file and variables", async () => {
  const checks = ["/seed/a", "/data/b"].map((file) => ({ file }));
  await stack({}, { checks: [...checks, { exec: ["sh", "-c", "echo $A $B"], output: "^base own$" }] }).write({
    [STACK]: {
      include: ["parts/more.yaml"],
      services: {
        app: {
          extends: { file: "parts/base.yaml", service: "base" },
          environment: ["B=own"],
          volumes: ["${DATA:-./nope}:/data"],
        },
      },
    },
    ".daemonless/.env": "DATA=./data\n",
    ".daemonless/data/b": "",
    ".daemonless/parts/base.yaml": {
      services: {
        base: service("exec sleep 987", {
          env_file: "base.env",
          environment: { B: "base" },
          volumes: ["./seed:/seed"],
          restart: "always",
        }),
      },
    },
    ".daemonless/parts/more.yaml": { services: { web: { ...web(), volumes: ["../../www:/www"] } } },
    ".daemonless/parts/base.env": "A=base\n",
    ".daemonless/parts/seed/a": "",
  }).ok("test --fail-on-warning");
});

labTest("neither another program nor an empty forwarder passes for the app", async () => {
  await stack({ web: web("exec sleep 987") }, { mode: "port", wait: 2 }).fails("test", /port 8080 did not open/);
  await stack({ web: web("exec nc -ll -p 8080 -e sleep 987") }, { mode: "port" }).ok("test");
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
