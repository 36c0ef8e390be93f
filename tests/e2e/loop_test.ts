import assert from "node:assert/strict";
import puppeteer from "puppeteer-core";
import {
  GHCR,
  importArchBases,
  inspect,
  labTest,
  multiArchApp,
  podman,
  realApp,
  SERVE_POLITELY,
  variants,
} from "../support/lab.ts";
import { catalogue, serveFiles } from "../support/packages.ts";
import { CONFIG, Project } from "../support/project.ts";
import { ghcr } from "../support/registry.ts";
import { provideBases } from "../support/scaffolds.ts";
import { DBUILD, eventually, expectExit, sh } from "../support/shell.ts";

const COUNT = 'echo x >>/data/starts; echo "start $(wc -l </data/starts) of $(cat /www/index.html) for $WHO"';

function app(cit = {}, build = {}) {
  return new Project({
    Containerfile:
      'FROM localhost/lab-base\nCOPY root /\nVOLUME /data\nEXPOSE 5353/udp 9000-9002\nCMD ["sh", "/start.sh"]\n',
    "root/start.sh": `${COUNT}; ${SERVE_POLITELY}`,
    "root/www/index.html": "one",
    [CONFIG]: { build, cit: { port: 8080, health: "/", env: { WHO: "me" }, ...cit } },
  });
}

const pageAt = (url) => fetch(url).then((answer) => answer.text(), () => undefined);

async function addressOf({ seen }) {
  await eventually(() => /^http/.test(seen.stdout));
  return seen.stdout.split("\n")[0];
}

async function stop(running) {
  running.kill("SIGINT");
  return expectExit(await running.done, 130);
}

labTest("run builds once, serves on loopback, and keeps its volumes until --fresh or prune", async () => {
  const project = app({}, variants("latest", "other"));
  using _taken = Deno.listen({ hostname: "127.0.0.1", port: 8080 });
  const first = project.start("run");
  await first.says(/STEP/);
  // Held in its build, it has no container yet.
  first.kill("SIGSTOP");
  try {
    await project.fails("run --shell", /another dbuild run is about to start/);
    await project.fails("run --fresh -- true", /stop it before --fresh/);
  } finally {
    first.kill("SIGCONT");
  }
  await first.says(/start 1 of one for me/);
  const url = await addressOf(first);
  assert.doesNotMatch(url, /:8080/);
  await eventually(async () => await pageAt(url) === "one");
  const ports = (await podman("ps", "--format={{.Ports}}")).split(", ");
  assert.deepEqual(
    ports.toSorted(),
    [`${new URL(url).host}->8080/tcp`, "127.0.0.1:5353->5353/udp", "127.0.0.1:9000-9002->9000-9002/tcp"].toSorted(),
  );
  assert.equal(new URL(url).hostname, "127.0.0.1");
  assert.equal((await project.exits(3, "run --shell", { input: "ps | grep -c [h]ttpd.-p; exit 3" })).stdout, "1\n");
  await project.fails("run", /another dbuild run has started/);
  await project.ok("prune --yes");
  assert.equal(await pageAt(url), "one");
  await stop(first);
  assert.equal(await podman("ps", "-aq"), "");

  const killed = project.start("run --fresh");
  await killed.says(/start 1 of one/);
  killed.kill("SIGKILL");
  await killed.done;
  await app().ok("prune --yes");
  await project.ok("prune --yes --variant other");
  const second = project.start("run --listen 0.0.0.0");
  await second.says(/start 2 of one/);
  assert.match(await podman("ps", "--format={{.Ports}}"), /0.0.0.0:\d+->8080/);
  assert.doesNotMatch((await stop(second)).stderr, /STEP/);
  const starts = ["--", "sh", "-c", "cat /data/starts - | wc -l"];
  assert.equal((await project.ok(["run", ...starts], { cwd: project.path("root"), input: "x\n" })).stdout, "3\n");
  assert.equal((await project.ok(["run", "--fresh", ...starts])).stdout, "0\n");
  assert.match((await project.ok("prune --yes --variant latest")).stdout, /^volume dbuild-run-/m);
});

labTest("run passes a command's exit code on, and says why an app has ended", async () => {
  const project = app();
  await podman("tag", "localhost/lab-base", "localhost/loop-parent");
  project.write({ Containerfile: project.read("Containerfile").replace("lab-base", "loop-parent") });
  await project.exits(7, ["run", "--", "sh", "-c", "exit 7"]);
  Deno.chmodSync(project.path("root/start.sh"), 0o604);
  assert.equal((await project.ok("run -- stat -c %a /start.sh")).stdout, "604\n");
  await podman("build", "-t", "loop-parent", new Project({ Containerfile: "FROM localhost/lab-base\nENV P=2\n" }).dir);
  assert.equal((await project.ok(["run", "--", "sh", "-c", "echo $P"])).stdout, "2\n");
  await project.exits(127, "run -- nothing");
  assert.equal((await project.ok("run --shell", { input: "echo $WHO" })).stdout.split("\n").at(-2), "me");
  const onTerminal = await sh(["script", "-qec", `${DBUILD} run -- tty`, "/dev/null"], { cwd: project.dir });
  assert.match(onTerminal, /\/dev\/pts/);
  const sleeping = project.start(["run", "--", "sh", "-c", "echo up >&2; exec sleep 987"], {
    env: { LAB_CONMON: "whole" },
  });
  await sleeping.says(/^up/m);
  await stop(sleeping);
  const { stderr } = await project.write({ "root/start.sh": "echo last words; exit 4" }).fails(
    "run",
    /exited with code 4/,
  );
  assert.equal(stderr.match(/last words/g).length, 1);
  for (const args of ["--shell --watch", "--listen everywhere", "--variant a,b"]) await project.exits(2, `run ${args}`);
  const tool = app({ mode: "command", command: ["sh", "-c", "echo hi; exit 5"] });
  assert.equal((await tool.exits(5, "run")).stdout, "hi\n");
  for (const each of [project, tool]) await each.ok("prune --yes");
});

labTest("run --watch restarts on a change, and keeps the old container while the project is broken", async () => {
  const project = app();
  const watching = project.start("run --watch");
  const url = await addressOf(watching);
  await watching.says(/start 1 of one/);
  project.write({ "root/www/index.html": "two" });
  await watching.says(/start 2 of two/);
  const good = { Containerfile: project.read("Containerfile"), [CONFIG]: project.read(CONFIG) };
  project.write({ Containerfile: `${good.Containerfile}RUN false\n`, "root/www/index.html": "three" });
  await watching.says(/cannot build[^]*the earlier container stays/);
  project.write({ [CONFIG]: "cit: [" });
  await watching.says(/config.yaml:[^]*the earlier container stays/);
  assert.equal(await pageAt(url), "two");
  project.write({ ...good, [CONFIG]: good[CONFIG].replace('"me"', '"you"') });
  await watching.says(/start 3 of three for you/);
  await eventually(async () => await pageAt(url) === "three");
  project.write({ "root/start.sh": "exit 9" });
  await watching.says(/exited with code 9; waiting for a change/);
  await stop(watching);
  await project.ok("prune --yes");
});

labTest("run starts a stack", async () => {
  const web = {
    image: "localhost/lab-base",
    command: ["sh", "-c", "echo hello; exec httpd -f -p 80 -h /etc"],
    ports: ["127.0.0.1:8099:80"],
  };
  const project = new Project({
    [CONFIG]: { cit: { compose: true, port: 8099 } },
    ".daemonless/compose.yaml": { services: { web } },
  });
  const running = project.start("run");
  await running.says(/^hello/m);
  await eventually(async () => await pageAt(await addressOf(running)));
  await stop(running);
});

labTest("test --build builds only after a change, and a quick pass does not erase a failure", async () => {
  const checks = [{ exec: ["sh", "-c", "echo $PUID"], output: "1000|1234" }];
  const project = await realApp("exec", { "root/start.sh": `mkdir /tmp/lock || exit 1; ${SERVE_POLITELY}` }, {
    steps: 'CMD ["sh", "/start.sh"]',
    cit: { port: 8080, wait: 20, settle: 1, restart: true, puid: true, checks },
  });
  await project.fails("test --build", /STEP/, /after a restart[^]*File exists/);
  const { stderr } = await project.ok("test --build --quick --json r.json", /--quick left out the settling, restart/);
  assert.doesNotMatch(stderr, /STEP/);
  assert.deepEqual([project.json("r.json").quick, project.json("r.json").restart], [true, "skip"]);
  await project.fails("push", /failed its/);
  await project.exits(2, "test --quick --thorough", /not both/);
  await project.write({ "root/start.sh": "exit 1" }).fails("test --build --quick", /STEP/);
  await project.write({ "root/start.sh": SERVE_POLITELY }).ok("test --build");
  await project.ok("push");
});

labTest("a failed build prints each line once, and the report still has its end", async () => {
  const project = new Project({ Containerfile: "FROM localhost/lab-base\nRUN seq 1000 1050; false\n" });
  for (const args of ["build", "build -q", "ci-run --no-push"]) {
    const { stderr } = await project.fails(args);
    for (const line of [/^ *1001$/gm, /^ *1049$/gm, /^ *Error: building/gm]) {
      assert.equal(stderr.match(line).length, 1, stderr);
    }
  }
  assert.match(project.read("cit-results/index.html"), /^1049$/m);
});

labTest("manifest --dry-run names the lists and writes none", async () => {
  await importArchBases();
  const project = multiArchApp();
  for (const arch of ["amd64", "aarch64"]) await project.ok(`--push --arch ${arch} --force`);
  const before = await ghcr.digests(project);
  assert.match(
    (await project.ok("manifest --dry-run")).stdout,
    /^list ghcr.io\/\S+:latest of \w+\/amd64, \w+\/arm64$/m,
  );
  assert.deepEqual(await ghcr.digests(project), before);
});

labTest("init --freebsd-port starts a project from the catalogue, and an unknown name writes nothing", async () => {
  await provideBases("base-exec");
  const comment = `A "small" server: $HOME #1`;
  const entry = {
    version: "1.17",
    origin: "www/darkhttpd",
    comment,
    www: "https://example.org/d",
    licenses: ["ISCL", "MIT"],
    licenselogic: "or",
  };
  const { url } = serveFiles({ "/data.pkg": await catalogue({ darkhttpd: entry }, 3, "data") });
  const project = new Project();
  project.env = { DBUILD_CATALOGUE_URL: url };
  await project.fails("init --freebsd-port darkhtpd", /no package darkhtpd; did you mean darkhttpd\?/);
  await project.fails("init --freebsd-port darkhttpd", /cannot read/, { env: { DBUILD_CATALOGUE_URL: `${url}/none` } });
  assert.equal(await sh("ls -A", { cwd: project.dir }), "");
  await project.ok("init --freebsd-port www/darkhttpd", /check the command in root\/daemonless\/libexec/);
  await project.ok("lint", /errors: 0, warnings: 0/);
  await project.ok("generate --check");
  assert.match(
    project.read("README.md"),
    /^# Darkhttpd[^]*example.org\/d[^]*freshports.org\/www\/darkhttpd[^]*pkg-latest/m,
  );
  const script = `root/daemonless/libexec/${project.name}`;
  project.write({
    [script]: project.read(script).replace("/usr/local/bin/darkhttpd", "darkhttpd /app --port 8080"),
    "root/app/index.html": "hi",
  });
  await project.ok("test --build --quick", /:pkg passed/, /:pkg-latest passed/);
  const { Labels } = await inspect(`localhost/${project.name}:build-pkg`);
  assert.deepEqual(
    ["description", "url", "licenses", "version"].map((name) => Labels[`org.opencontainers.image.${name}`]),
    [comment, entry.www, "ISC OR MIT", "1.17"],
  );
});

labTest("both pages fit a phone and a desk, and the status page leads to a failure's report", async () => {
  const fleet = new Project({}, "fleet");
  fleet.env = { ...GHCR };
  const add = (name, from, steps, cit = {}) =>
    fleet.write({
      [`${name}/Containerfile`]: `FROM ${from}\nRUN mkdir -p /app; echo 1.0 >/app/version\n${steps}\n`,
      [`${name}/${CONFIG}`]: { cit: { settle: 0, ...cit } },
    });
  add("loop-base", "localhost/lab-base", 'CMD ["sleep", "986"]');
  add("loop-a-rather-long-name-for-an-image", "ghcr.io/org/loop-base:latest", `RUN echo ${"long".repeat(60)}; false`);
  add("loop-mute", "ghcr.io/org/loop-base:latest", "", { port: 80, wait: 1 });
  add("loop-mid", "ghcr.io/org/loop-base:latest", "");
  add("loop-leaf", "ghcr.io/org/loop-mid:latest", "");
  await fleet.fails("ci-run --projects . --keep-going --summary run.json");
  await fleet.start("outdated --projects . --report status --last-run run.json").done;
  assert.match(fleet.read("status/index.html"), /· \? 0 unknown/);
  const browser = await puppeteer.launch({ executablePath: "/usr/bin/chromium", args: ["--no-sandbox"] });
  try {
    const page = await browser.newPage();
    await page.goto(`file://${fleet.path("status/index.html")}`);
    const reports = await page.$$eval("td a[href^=dbuild-reports]", (links) => links.map(({ href }) => href));
    assert.equal(reports.length, 2);
    for (const url of [page.url(), ...reports]) {
      for (const width of [390, 1000, 1200]) {
        await page.setViewport({ width, height: 844 });
        await page.goto(url);
        const [top, length] = await page.$eval(
          ":is(div, summary).fail, .failure h3",
          (node) => [node.getBoundingClientRect().top, node.textContent.length],
        );
        assert.ok(top < 844 && length < 200, `${url}: ${top}, ${length}`);
        await page.$$eval("details", (all) => all.forEach((details) => details.open = true));
        const excess = await page.$$eval(
          "html, section",
          (all) => all.map((node) => node.scrollWidth - node.clientWidth),
        );
        assert.equal(Math.max(...excess), 0, `${url} at ${width}`);
      }
    }
  } finally {
    await browser.close();
  }
});
