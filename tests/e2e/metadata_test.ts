import assert from "node:assert/strict";
import { encode } from "fast-png";
import { parse } from "yaml";
import { labTest, podman, webApp } from "../support/lab.ts";
import { describedApp, Project } from "../support/project.ts";
import { DBUILD, eventually, sh } from "../support/shell.ts";

const COMPOSE = `x-daemonless:
  title: Notes
  usual: &usual { restart: "no" }
  choices:
    database:
      kind: database
      offers: [sqlite, postgres, external]
      env: { type: DB_TYPE, host: DB_HOST, password: DB_PASSWORD }
      types: { sqlite: sqlite3 }
    helper:
      default: on
      options:
        off: { drop: [helper], env: { HELPER: "no thanks" } }
        on: { label: With a helper }
    proxy:
      runtimes: [podman]
      options:
        off:
        on: { profile: proxy, ask: [{ name: DOMAIN, label: Your domain, default: a.example }] }

services:
  notes:
    <<: *usual
    image: localhost/lab-base
    # The app itself.
    command: [sh, -c, 'echo "$$DB_TYPE at $$DB_HOST, $$HELPER"']
    depends_on: [helper]
    environment:
      - DB_TYPE=\${DB_TYPE}
      - DB_HOST=\${DB_HOST}
      - DB_PASSWORD=\${DB_PASSWORD}
      - HELPER=\${HELPER}
    ports: ["8022:22"]
  helper:
    image: localhost/lab-base
  proxy:
    image: localhost/lab-base
    command: ["true"]
    profiles: [proxy]
`;
const withChoices = (compose = COMPOSE) =>
  new Project({
    Containerfile: "",
    "compose.yaml": compose,
    "example.env": "# Settings\nDB_TYPE=sqlite3\n#HELPER=yes\n",
  });
const variablesOf = async (project) => JSON.parse((await project.ok("info --json")).stdout).variables;

labTest("each combination of the choices has its files in the README, and one of them starts", async () => {
  const project = withChoices();
  await project.ok("generate");
  const { combos, title, choices } = await variablesOf(project);
  assert.deepEqual([title, combos.length, combos[0].id, choices.map(({ toggle }) => toggle)], ["Notes", 12, "default", [
    false,
    true,
    true,
  ]]);
  const readme = project.read("README.md");
  for (const { compose_text, example_env } of combos) {
    assert.ok(readme.includes(compose_text) && readme.includes(example_env));
  }
  assert.match(readme, /#### Database: SQLite, Helper: With a helper, Proxy: Off \(default\)/);
  assert.deepEqual(combos[0].parts, ["notes", "helper"]);

  const { compose_text, example_env, runtimes } = combos.find(({ id }) =>
    id === "database-postgres.helper-off.proxy-on"
  );
  const { services } = parse(compose_text, { merge: true });
  assert.deepEqual([Object.keys(services), services.notes.depends_on, services.notes.restart, runtimes], [
    ["notes", "proxy", "postgres"],
    ["postgres"],
    "no",
    ["podman"],
  ]);
  assert.match(compose_text, /# The app itself/);
  assert.match(
    example_env,
    /^# Settings\nDB_TYPE=postgres\nHELPER='no thanks'\n\n# Database: PostgreSQL\n[^]*# Your domain\nDOMAIN=a.example\n$/,
  );
  await sh(["podman", "build", "-q", "-t", "ghcr.io/daemonless/postgres:17", "-f", "-", project.dir], {
    input: "FROM localhost/lab-base\nCMD sleep 986",
  });
  const stack = new Project({ "compose.yaml": compose_text, ".env": example_env.replace("/containers/", "./") });
  await sh("podman-compose up -d", { cwd: stack.dir });
  await eventually(async () => await podman("logs", `${stack.name}_notes_1`) === "postgres at postgres, no thanks");
  await sh("podman-compose down -t 0; podman network prune -f", { cwd: stack.dir });
});

Deno.test("dbuild choices prints what a catalogue needs", async () => {
  const { choices: [database, helper, proxy] } = JSON.parse((await withChoices().ok("choices")).stdout);
  const [sqlite, postgres, external] = database.options;
  assert.deepEqual([sqlite.env, postgres.secrets, postgres.depends_on], [{ DB_TYPE: "sqlite3" }, ["DB_PASSWORD"], {
    notes: ["postgres"],
  }]);
  assert.equal(postgres.defaults.DATABASE_LOCATION, "{{base}}/{{stack}}/postgres");
  assert.match(postgres.services, /^ {2}postgres:\n {4}image: ghcr.io\/daemonless\/postgres:17\n/);
  assert.deepEqual(external.ask.map(({ name, type }) => `${name} ${type}`), [
    "DB_TYPE string",
    "DB_HOST string",
    "DB_PASSWORD secret",
  ]);
  assert.deepEqual([helper.default, helper.runtimes, helper.options[0].drop], ["on", undefined, ["helper"]]);
  assert.deepEqual([proxy.runtimes, proxy.options[1].services], [
    ["podman"],
    '  proxy:\n    image: localhost/lab-base\n    command: ["true"]\n',
  ]);
});

Deno.test("a wrong choice fails lint and generate with its line, and no build", async () => {
  const mistakes = [
    ["default: on", "default: maybe", /:11:16: .*its default is "maybe"; use off or on/],
    ["default: on", "default: off", /adds or drops a service/],
    ["drop: [helper]", "drop: [nobody]", /no service nobody to drop/],
    ["profile: proxy", "profile: other", /no service has the profile other/],
    ["host: DB_HOST", "host: DB_SERVER", /notes has no variable DB_SERVER/],
    ["offers: [sqlite, postgres, external]", "offers: []", /it has no offers/],
    ["external]", "oracle]", /use sqlite, postgres, mariadb or external/],
    ["[podman]", "[docker]", /use podman or appjail/],
    ["label: Your domain", "type: number", /use string or secret/],
    ["  helper:\n    image", "  postgres:\n    image", /adds a service postgres, and there already is one/],
  ];
  for (const [from, to, pattern] of mistakes) {
    assert.match((await withChoices(COMPOSE.replace(from, to)).fails("lint")).stdout, pattern);
  }
  const project = withChoices(COMPOSE.replace("default: on", "default: maybe"));
  await project.fails("generate", /its default is "maybe"/);
  await project.ok("build --dry-run");
});

Deno.test("beyond 16 combinations the README shows the defaults and says so", async () => {
  const project = withChoices(
    COMPOSE.replace("offers: [sqlite,", "offers: [sqlite, mariadb,").replace(
      "        off:\n",
      "        off:\n        later:\n",
    ),
  );
  await project.ok("generate");
  assert.match(project.read("README.md"), /too many combinations/);
  assert.equal((await variablesOf(project)).combos.length, 1);
});

Deno.test("a deprecated image's README has a warning box and a link to its successor", async () => {
  for (
    const [deprecated, link] of [[{ replacement: "next" }, "[next](https://github.com/daemonless/next)"], [{
      replacement: "Next",
      successor: "https://a.example/n",
    }, "[Next](https://a.example/n)"]]
  ) {
    const project = new Project({
      Containerfile: "",
      "compose.yaml": { "x-daemonless": { deprecated: { ...deprecated, migration_guide: "Stop it.\nCopy it." } } },
    });
    await project.ok("generate");
    assert.ok(
      project.read("README.md").includes(
        `\n> [!WARNING]\n> **Deprecated.** This image is no longer maintained. Use ${link}.\n>\n> How to move: Stop it.\n> Copy it.\n`,
      ),
    );
  }
});

Deno.test("logo and screenshot store files by their content, and lose none", async () => {
  const png = (value) => encode({ width: 1, height: 1, channels: 1, data: new Uint8Array([value]) });
  const files = {
    "/a/shot.jpg": png(1),
    "/b/shot": png(2),
    "/copy.png": png(1),
    "/page.png": "<!doctype html><svg></svg>",
    "/logo": '<?xml version="1.0"?>\n<svg xmlns="x"/>',
  };
  await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, ({ url }) => {
    const body = files[new URL(url).pathname];
    return new Response(body, { status: body ? 200 : 404 });
  });
  const at = (path) => `http://127.0.0.1:${server.addr.port}${path}`;
  const project = new Project({ Containerfile: "", "mine.png": png(3) });
  const addresses = ["/gone", "/a/shot.jpg", "/page.png", "/b/shot", "/copy.png"].map(at);
  await project.fails(
    ["screenshot", ...addresses, "file:///etc/passwd"],
    /gone: HTTP 404/,
    /page.png is not a picture/,
    /skipping .*copy.png/,
    /not an http or https address/,
  );
  await project.ok("logo mine.png");
  await project.ok("logo mine.png --dark");
  await project.ok(["logo", at("/logo")]);
  await project.fails("logo Containerfile", /use svg or png/);
  assert.equal(
    await sh("find . -type f | sort | xargs", { cwd: project.path(".daemonless") }),
    "./logo-dark.png ./logo.svg ./screenshots/shot.png ./screenshots/shot_2.png",
  );
});

Deno.test("a compose file that starts with --- has the same choices", async () => {
  const project = withChoices();
  const { stdout } = await project.ok("choices");
  assert.equal((await project.write({ "compose.yaml": `---\n${COMPOSE}` }).ok("choices")).stdout, stdout);
});

labTest("info has a JSON form, tells of a deprecation, and is quiet when its reader leaves", async () => {
  const project = webApp({ "x-daemonless": { deprecated: { reason: "Upstream ended.", replacement: "seerr" } } });
  assert.match((await project.ok("info")).stdout, /^Deprecated: Upstream ended; use seerr instead$/m);
  const { deprecated, variants: [{ tags }], hosts } = JSON.parse((await project.ok("info --json")).stdout);
  assert.deepEqual([deprecated.replacement, tags, hosts[0].images], ["seerr", ["latest", "<version>"], []]);
  assert.equal(
    await sh(`{ ${DBUILD} info | head -1 >/dev/null; ${DBUILD} info | true; } 2>&1`, { cwd: project.dir }),
    "",
  );
});

Deno.test("a mistake in the documentation's metadata stops only the commands that write documentation", async () => {
  const project = describedApp({
    title: ["a"],
    docs: { ports: 5 },
    appjail: { depends_on: [{ template: "db.conf" }] },
  });
  await project.ok("detect", /\[warn\].*x-daemonless.title is a list/);
  await project.ok("build --dry-run");
  await project.fails("generate", /x-daemonless.title is a list/);
  await describedApp({ healthcheck: { port: "http" } }).fails("detect", /healthcheck.port/);
});
