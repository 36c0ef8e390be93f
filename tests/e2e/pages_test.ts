import assert from "node:assert/strict";
import puppeteer from "puppeteer-core";
import { labTest, realApp, scripted, SERVE, SERVE_POLITELY } from "../support/lab.ts";
import { eventually, sh } from "../support/shell.ts";

const [PICTURE, RECORD] = ["png", "json"].map((ending) => `.daemonless/baseline-latest.${ending}`);
const PAGE = `<!doctype html><link rel="stylesheet" href="app.css"><link rel="icon" href="gone.png">
<header>Notes</header><main><h1>Sign in</h1><p>Enter your name and password to see your notes.</p>
<label>Name <input></label><br><label>Password <input type="password"></label><br><button>Log in</button>
<img src="key.svg" width="16" height="16"><p><a href="/about">Version 1.2.3</a> <span id="clock"></span></p></main>
<script src="app.js"></script><script>fetch("/api/me"); throw new Error("telemetry is off")</script>`;
const SITE = {
  "site/index.html": PAGE,
  "site/app.css":
    "body { margin: 0; font: 16px sans-serif } header { background: #00a000; color: #fff; padding: 24px } main { margin: 40px 200px }",
  "site/app.js": "clock.textContent = new Date().toISOString()",
  "site/key.svg": '<svg xmlns="http://www.w3.org/2000/svg"><circle cx="8" cy="8" r="6"/></svg>',
  "site/cgi-bin/never": "#!/bin/sh\nexec sleep 987\n",
};
const edited = (from, to) => ({ "site/index.html": PAGE.replace(from, to) });

async function site(files = {}, cit = {}, script = SERVE) {
  const project = await scripted(script, { port: 8080, wait: 4, volumes: ["./site:/www"], ...cit }, {
    ...SITE,
    ...files,
  });
  project.env = { SCREENSHOT_SIZE: "800,600" };
  return project;
}

const recorded = await site({}, { wait: 60 });
await recorded.ok("baseline", /records the page's 4 controls/);
const picture = { [PICTURE]: Deno.readFileSync(recorded.path(PICTURE)) };
const both = { ...picture, [RECORD]: recorded.read(RECORD) };

const BANNER = edited(
  "</main>",
  '</main><div style="background:#f8d7da;color:#842029;margin:0 200px;padding:14px">Oops</div>',
);
const RED = { "site/app.css": SITE["site/app.css"].replace("#00a000", "#ff5454") };
const THROWS = { "site/app.js": "clock.start()" };

labTest("the record is readable, and holds what goes wrong even in the healthy page", () => {
  const { version, controls, failed_requests, errors } = recorded.json(RECORD);
  assert.deepEqual([version, controls.map(({ role, name }) => `${role} ${name}`)], [1, [
    "textbox Name",
    "textbox Password",
    "button Log in",
    "link Version 1.2.3",
  ]]);
  assert.deepEqual([failed_requests, errors], [["fetch /api/me: HTTP 404"], ["Error: telemetry is off (in /)"]]);
});

labTest("against a record, each kind of fault fails, and says which and where", async () => {
  const project = await site({ ...both, ...RED, ...edited("<button>Log in</button>", "") });
  for (const file of ["app.js", "key.svg"]) Deno.removeSync(project.path(`site/${file}`));
  await project.fails(
    "test",
    /a request failed: script \/app.js: HTTP 404/,
    /a request failed: image \/key.svg: HTTP 404/,
    /the button "Log in" is gone; it was at 200,2\d\d/,
    /an area of 800×\d+ at 0,0 has changed from #00a000 to #ff5454/,
    /accept it with: dbuild baseline --variant latest/,
  );
});

labTest(
  "the report shows the page at full size, with a working slider, the changed area and the browser's errors",
  async () => {
    const project = await site({ ...both, ...BANNER, ...THROWS });
    await project.fails(
      "test",
      /a script threw TypeError: clock.start is not a function \(in \/app.js\)/,
      /an area of 400×4\d at 200,\d+ has changed from #ffffff to #f8d7da/,
    );
    const browser = await puppeteer.launch({ executablePath: "/usr/bin/chromium", args: ["--no-sandbox"] });
    try {
      const page = await browser.newPage();
      await page.setViewport({ width: 1400, height: 900 });
      await page.goto(`file://${project.path("cit-results/index.html")}`);
      await page.focus("input");
      await page.keyboard.press("End");
      const seen = await page.evaluate(`[
      document.querySelector("img").width, getComputedStyle(document.querySelector(".baseline")).clipPath,
      document.querySelector(".area").offsetLeft, document.querySelector(".failure").textContent]`);
      assert.match(seen.join("|"), /^800\|inset\(0px 0% 0px 0px\)\|200\|.*clock.start is not a function/s);
      await page.setViewport({ width: 500, height: 900 });
      assert.ok(await page.evaluate('document.querySelector("img").width') < 500);
    } finally {
      await browser.close();
    }
  },
);

labTest("a new version, a reworded sentence, a shifted page and an image that never arrives pass", async () => {
  const updated = PAGE.replace("1.2.3", "1.10.0").replace("<header>", '<div style="height:37px"></div><header>')
    .replace("</main>", '<img src="cgi-bin/never" width="1"></main>');
  for (
    const files of [
      { "site/index.html": updated },
      edited(/Enter your[^<]*/, "Please log in. Your notes wait behind this form."),
      edited("<label>", "<p>A new line.</p><label>"),
      edited("<main>", '<main style="position:relative;left:45px">'),
    ]
  ) await (await site({ ...both, ...files }, { wait: 30 })).ok("test --fail-on-warning");
  await (await site({ ...both, ...edited("Log in", "Enter") })).ok(
    "test",
    /\[warn\].* the button "Log in" is now called "Enter"/,
  );
});

labTest(
  "a change of the host's network while the page loads, as when a container starts, is not the app's fault",
  async () => {
    const scripts = Array.from({ length: 14 }, (_, n) => `<script async src="cgi-bin/slow?${n}"></script>`).join("");
    const slow =
      "#!/bin/sh\ntouch /www/asked$QUERY_STRING; sleep 1; printf 'Content-Type: text/javascript\\r\\n\\r\\n'\n";
    const counted = `${scripts.replaceAll("async", 'async onerror="missing()"')}<header>`;
    const project = await site({ ...both, ...edited("<header>", counted), "site/cgi-bin/slow": slow }, { wait: 30 });
    const tested = project.ok("test --fail-on-warning");
    await eventually(() => project.has("site/asked0"));
    await sh(
      "ip link add churn type bridge; ip addr add 10.98.0.1/24 dev churn; ip link set churn up; ip link del churn",
    );
    await tested;
  },
);

labTest("with only a picture and nothing published, the same faults only warn", async () => {
  const project = await site({
    ...picture,
    ...RED,
    ...THROWS,
    ...edited("<header>", '<script src="gone.js"></script><header>'),
  }, { wait: 30 });
  const { stderr } = await project.ok(
    "test",
    /\[warn\].*script \/gone.js: HTTP 404/,
    /\[warn\].*clock.start/,
    /\[warn\].*to #ff5454/,
  );
  assert.match(stderr, /\[warn\].*fetch \/api\/me: HTTP 404/);
  assert.doesNotMatch(stderr, /gone.png/);
});

labTest("baseline refuses an error page, and takes a port that Chromium calls unsafe", async () => {
  const missing = await site({}, { screenshot: "/nope" });
  await missing.fails("baseline", /the page \/nope answers HTTP 404/);
  assert.equal(await sh("ls .daemonless", { cwd: missing.dir }), "config.yaml");
  await (await site(both, { port: 10080, wait: 30 }, SERVE.replace("8080", "10080"))).ok("test --fail-on-warning");
  await (await site({ ...both, [RECORD]: "{}" })).fails("test", /baseline-latest.json/);
});

labTest(
  "a page that answers 404 at first is loaded again, and one that stays so is not offered as the baseline",
  async () => {
    const late = "mkdir /tmp/www; httpd -p 8080 -h /tmp/www; sleep 4; cp -R /www/* /tmp/www; exec sleep 987";
    await (await site(both, { wait: 60 }, late)).ok("test");
    const { stderr } = await (await site(both, { screenshot: "/nope" })).fails("test", /The page answers HTTP 404/);
    assert.doesNotMatch(stderr, /accept it/);
  },
);

labTest("the page is judged again once the app has settled", async () => {
  const files = { ...both, "site/app.js": `${SITE["site/app.js"]}; setTimeout(() => clock.start(), 6000)` };
  await (await site(files, { wait: 30, settle: 15 })).fails("test", /a script threw TypeError: clock.start/);
});

labTest(
  "a baseline leaves out what differs between two starts, and its version excuses a dropped control",
  async () => {
    const page = PAGE.replace("</main>", "<p><button>Node NAME</button></main>");
    const script =
      `cp -R /www /tmp/www; sed -i "s/NAME/$(tr -dc a-z </dev/urandom | head -c 9)/" /tmp/www/index.html; exec httpd -f -p 8080 -h /tmp/www`;
    const project = await site({ "site/index.html": page }, { wait: 30 }, script);
    const reference = `localhost/${project.name}:build-latest`;
    const release = (version) =>
      sh(["podman", "build", "-q", "-t", reference, "-f", "-", project.dir], {
        input: `FROM ${reference}\nLABEL org.opencontainers.image.version=${version}`,
      });
    await release("1.0");
    await project.ok("baseline", /records the page's 4 controls/);
    await project.ok("test --fail-on-warning");
    project.write({ "site/index.html": page.replace('<a href="/about">Version 1.2.3</a>', "Version 1.2.3") });
    await project.fails("test --wait 4", /the link "Version 1.2.3" is gone.*shows version 1.0, and this is 1.0/);
    await release("1.1");
    await project.ok("test", /\[warn\].* the link "Version 1.2.3" is gone/);
  },
);

labTest("a page that gives a server error is quoted", async () => {
  const answering = (status) => `#!/bin/sh\nprintf 'Status: ${status} X\\r\\n\\r\\nNo database'\n`;
  for (const cit of [{ health: "/cgi-bin/help" }, { screenshot: "/cgi-bin/help", mode: "screenshot" }]) {
    await (await site({ "site/cgi-bin/help": answering(500) }, { wait: 2, ...cit })).fails(
      "test",
      /starts with "No database"/,
    );
  }
});

labTest("baseline saves a sparse page that it refuses, and names a threshold that will do", async () => {
  const sparse = { "site/index.html": "<h3>Sign in</h3><input>" };
  const project = await site(sparse, { wait: 2 });
  const { stderr } = await project.fails("baseline", /nearly empty/);
  assert.ok(project.has(/The picture is in (\S+png)/.exec(stderr)[1]));
  await (await site(sparse, { edge_threshold: /set cit.edge_threshold to ([\d.]+\d)/.exec(stderr)[1] })).ok("baseline");
});

labTest(
  "the published page stands in for a baseline: a redesign passes, and a new error or a trace fails",
  async () => {
    const project = await realApp("exec", { ...SITE, "site/about": "Notes" }, {
      steps: `COPY site /www\nCMD ${SERVE_POLITELY}`,
      cit: { port: 8080, mode: "screenshot", upgrade: true },
    });
    project.env = { ...project.env, SCREENSHOT_SIZE: "800,600" };
    await project.ok("build --push --force");
    await project.write({ ...RED, ...edited(/<label>[^]*<\/button>/, "<h2>All is new</h2>") })
      .ok("test --build", /telemetry is off.*the published image has this too/);
    const trace =
      '<pre>Traceback (most recent call last):\n  File "app.py", line 1</pre><script src="gone.js"></script>';
    await project.write({ ...THROWS, ...edited("<main>", `<main>${trace}`) }).fails("test --build --json r.json");
    const failures = project.json("r.json").findings.filter(({ result }) => result === "failure").map(({ id }) => id);
    assert.deepEqual(failures, [
      "page-error:script /gone.js",
      "page-error:typeerror: clock.start not function",
      "stack-trace",
      "broken-link:/",
      "broken-link:/gone.js",
    ]);
  },
);
