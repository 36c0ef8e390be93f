import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { parse } from "yaml";
import { labTest, podman } from "../support/lab.ts";
import { describedApp, Project } from "../support/project.ts";
import { eventually, sh } from "../support/shell.ts";

const blockUnder = (heading, readme) =>
  new RegExp(`### ${heading}\n[^]*?^\`\`\`\\w+\n([^]*?)\n\`\`\`$`, "m").exec(readme)[1];
const app = (metadata, services, files) =>
  new Project({ Containerfile: "", "compose.yaml": { "x-daemonless": metadata, services }, ...files });
const dotenv = async ({ dir }) =>
  JSON.parse(
    await sh(
      ["/usr/bin/python3", "-c", "import dotenv,json; print(json.dumps(dotenv.dotenv_values('appjail/.env')))"],
      { cwd: dir },
    ),
  );

labTest("the README's podman and compose examples start the service with all that it needs", async () => {
  const project = app({ user: "www", healthcheck: { port: 8080 } }, {
    web: {
      environment: ["PW=a ${DB_PASSWORD}!", "PRICE=$$5 {{ x }}"],
      volumes: ["/path/to/tv:/tv"],
      ports: ["18080:8080"],
      devices: ["/dev/zero:/dev/own"],
      working_dir: "/tmp",
      read_only: false,
      command: `sh -c 'test -c /dev/own && echo "$$PW $$PRICE $$PWD" >index.html && exec httpd -f -p 8080'`,
      annotations: ["org.freebsd.jail.allow.mlock=true"],
    },
  }, { Containerfile: "ARG BASE_VERSION=15.1\nFROM localhost/lab-base\n" });
  for (const command of ["build", "promote", "generate"]) await project.ok(command);
  const readme = project.read("README.md");
  for (
    const pattern of [
      /the user `www`/,
      /Base: FreeBSD 15.1/,
      /<http:\/\/localhost:18080\/>/,
      /shields.io/,
      /expose the ports/,
      /ocijail 0.5.0/,
      /-v \/path\/to\/tv:\/tv/,
    ]
  ) {
    assert.match(readme, pattern);
  }
  const own = (heading) => blockUnder(heading, readme).replace("/path/to/tv", project.dir);
  project.write({ "try/compose.yaml": own("With podman-compose") });
  for (const command of [own("With podman"), "cd try && podman-compose -p try up -d 2>&1"]) {
    await sh(command, { cwd: project.dir, env: { DB_PASSWORD: "s3 cret" } });
    const page = () => sh("curl -s http://127.0.0.1:18080/ || true");
    await eventually(page);
    assert.equal(await page(), "a s3 cret! $5 {{ x }} /tmp");
    await sh("podman pod rm -af -t0; podman rm -af -t0; podman network prune -f");
  }
  await podman("rmi", `localhost/${project.name}:latest`);

  const task = parse(blockUnder("With Ansible", readme))[0]["containers.podman.podman_container"];
  const render =
    "import jinja2,sys; print(jinja2.Template(sys.argv[1]).render(lookup=lambda kind, name: name.lower()))";
  assert.equal(
    await sh(["/usr/bin/python3", "-c", render, `${task.env.PW} ${task.env.PRICE}`]),
    "a db_password! $5 {{ x }}",
  );
  assert.deepEqual([task.device, task.workdir, task.command.length], [["/dev/zero:/dev/own"], "/tmp", 3]);
  const argv = await sh(`appjail() { printf '%s\\n' "$@"; }\n${blockUnder("With AppJail alone", readme)}`, {
    env: { DB_PASSWORD: "x" },
  });
  assert.match(
    argv,
    /^oci\nrun\n[^]*\nexpose=18080:8080 proto:tcp\n-o\nfstab=\/path\/to\/tv \/tv <pseudofs>\n-e\nPW=a x!\n/,
  );
});

labTest("a stack's AppJail bundle holds every service and defines every variable, or is refused", async () => {
  const services = (network_mode) => ({
    web: { network_mode, environment: ["PW=${PW}", "URL=db://${DB_USER}@localhost", "TZ=${TZ}"] },
    db: {
      network_mode,
      image: "r/db:1",
      environment: ["PASSWORD=${PW}", "PORT=5433"],
      volumes: ["./db:/data"],
      annotations: ["org.freebsd.jail.allow.sysvipc=true"],
    },
  });
  const project = app({ appjail: true }, services("host"), { "example.env": "DB_USER=app\n" });
  await project.ok("generate");
  const [text, values] = [project.read("appjail/appjail-director.yml"), await dotenv(project)];
  assert.match(text, /ip4_inherit[^]*from: r\/db:1[^]*PORT: "5433"/);
  assert.deepEqual(
    [...text.matchAll(/\$\{(\w+)\}/g)].map(([, name]) => name).filter((name) => name !== "PWD" && !values[name]),
    [],
  );
  assert.deepEqual([values.PW, values.DB_USER, values.TZ], ["<PW>", "app", "UTC"]);
  assert.match(project.read("appjail/template-db.conf"), /^allow.sysvipc$/m);
  const named = app({ appjail: true }, services(undefined));
  await named.ok("generate", /bundle of this stack cannot be made/);
  await named.fails("appjail-bundle", /find each other by name/);
  assert.ok(!named.has("appjail"));
});

labTest("one run is enough, repo_url follows the remote or the key, and front matter stays first", async () => {
  const project = new Project({
    "Containerfile.j2": "LABEL source={{ repo_url }} {{ tags | join }}",
    "README.j2": "---\ntitle: {{ tags | join }}\n---\n# A\n",
  });
  await sh("git init -q . && git remote add origin git@git.example:acme/app.git", { cwd: project.dir });
  await project.ok("generate");
  await project.ok("generate --check");
  await project.ok("lint", /warnings: 0/);
  assert.match(project.read("Containerfile"), /source=https:\/\/git.example\/acme\/app latest$/);
  assert.match(project.read("README.md"), /^---\ntitle: latest\n---\n\n<!--\n.*AUTOGENERATED/);
  await project.write({ "compose.yaml": { "x-daemonless": { repo_url: "https://own.example/a" } } }).ok("generate");
  assert.match(project.read("Containerfile"), /source=https:\/\/own.example\/a /);
});

Deno.test("a sidecar needs no image, and its template may be at the root or missing", async () => {
  const project = describedApp({
    docs: { env: { KEY: { desc: "A key", type: "secret" } } },
    appjail: { depends_on: [{ name: "db", template: "db.conf" }] },
  });
  assert.equal((await project.ok("detect")).stderr, "");
  await project.ok("generate", /the sidecar db names no image/, /needs the template db.conf/);

  const whole = describedApp({ appjail: { depends_on: [{ name: "db", image: "db:1", template: "db.conf" }] } }, {}, {
    "db.conf": "persist\n",
  });
  assert.doesNotMatch((await whole.ok("generate")).stderr, /warn/);
  assert.equal(whole.read("appjail/db.conf"), "persist\n");
});

Deno.test("the README restarts the app after a reboot, and has Bastille and every jail setting", async () => {
  const annotations = { "org.freebsd.jail.sysvshm": "new" };
  const project = describedApp({ appjail: true }, { restart: "unless-stopped", annotations });
  await project.ok("generate");
  assert.doesNotMatch(project.read("README.md"), /unless-stopped/);
  assert.match(project.read("README.md"), /restart: always[^]*### With Bastille[^]*bastille create/);
  assert.match(project.read("README.md"), /^podman tag (\S+) (\S+)\npodman pull \1$[^]*^podman tag \2 \1$/m);
  assert.match(project.read("appjail/template.conf"), /^sysvshm: new$/m);
});

Deno.test("the Default column has compose's defaults and example.env's values, however that was saved", async () => {
  const CASES = [
    ["PUID=${PUID:-1000}", "1000"],
    ["PW=${PW}", "p#ss word"],
    ["URL=db://${USER:-root}@${HOST:-localhost}", "db://app@localhost"],
    ["OWN=${OWN}", "${OWN}"],
    ["USER=fixed", "fixed"],
  ];
  const text = "PW=p#ss word # change it\nUSER=app\nFOLDER='/a #1'\n";
  const project = describedApp({ appjail: true, docs: { env: { FOLDER: "A folder" } } }, {
    environment: CASES.map(([entry]) => entry),
  });
  const savings = [`\ufeff${text}`, text.replaceAll("\n", "\r")].map((saved) => Buffer.from(saved));
  for (const bytes of [...savings, Buffer.from(`\ufeff${text}`, "utf16le")]) {
    Deno.writeFileSync(project.path("example.env"), bytes);
    await project.ok("generate");
    const shown = project.read("README.md").match(/(?<=^\| `[A-Z]+` \| `)[^`]*/gm);
    assert.deepEqual(shown, [...CASES.map(([, value]) => value), "/a #1"]);
    assert.match(project.read("appjail/.env"), /^PW='p#ss word'$/m);
  }
});

Deno.test("a README's template may include the AppJail files under the Python tool's names", async () => {
  const names = ["appjail.env", "appjail-director.yml", "Makejail", "appjail-template.conf"];
  const project = describedApp({}, { environment: ["A={{ 1 }}"] }, {
    "README.j2": names.map((name) => `> {% filter indent(2) %}{% include '${name}.j2' %}{% endfilter %}\n`).join(""),
  });
  await project.ok("generate");
  assert.match(
    project.read("README.md"),
    /> DIRECTOR_PROJECT=.*\n {2}A='\{\{ 1 \}\}'\n> options:[^]*\n> ARG tag=latest[^]*\n> exec.start/,
  );
  project.write({ "compose.yaml": { services: { app: { image: "a" }, db: { image: "b" } } } });
  await project.fails("generate", /includes appjail.env.j2, but .* find each other by name/);
});
