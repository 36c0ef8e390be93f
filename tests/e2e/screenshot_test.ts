import assert from "node:assert/strict";
import { labTest, podman, scripted, SERVE, SERVE_POLITELY, variants } from "../support/lab.ts";
import { CONFIG } from "../support/project.ts";
import { eventually, pathWith, sh } from "../support/shell.ts";

const BASELINE = ".daemonless/baseline-latest.png";
const SMALL = { SCREENSHOT_SIZE: "800,600" };
const lines = (word, count) =>
  Array.from({ length: count }, (_, n) => `<p>${n} ${word.repeat(n % 3 + 1)}</p>`).join("");
const LOGIN = `<div style="margin:60px 250px;border:2px solid;padding:9px"><h2>Sign in</h2>${lines("name ", 3)}</div>`;
const OTHER = `<div style="margin:330px 30px 0;width:200px"><h2>Fatal error</h2>${lines("stack trace ", 4)}</div>`;
const page = (body) => ({ "site/index.html": `<!doctype html><body style="font:16px sans-serif">${body}` });

async function site(body, cit = {}, files = {}) {
  const project = await scripted(cit.restart ? SERVE_POLITELY : SERVE, {
    port: 8080,
    wait: 60,
    volumes: ["./site:/www"],
    ...cit,
  }, {
    ...page(body),
    ...files,
  });
  project.env = { ...SMALL };
  return project;
}

let recorded;
/** A site with the login page as its baseline. */
async function siteExpectingLogin(body, cit) {
  recorded ??= site(LOGIN).then(async (project) => {
    assert.equal((await project.ok("baseline")).stdout, `${BASELINE}\n`);
    return Deno.readFileSync(project.path(BASELINE));
  });
  return site(body, cit, { [BASELINE]: await recorded });
}

labTest("a baseline selects screenshot mode, and a loading screen does not fail a good app", async () => {
  const project = await siteExpectingLogin(
    `${OTHER}<script>setTimeout(() => document.body.innerHTML = ${JSON.stringify(LOGIN)}, 3000)</script>`,
  );
  await project.ok("test --strict --json r.json");
  const { mode, screenshot, verify, ssim, content_score } = project.json("r.json");
  assert.deepEqual([mode, screenshot, verify, ssim, content_score], ["screenshot", "pass", "pass", 1, 1]);
  assert.ok(!project.has("cit-results"));
});

labTest("a wrong page that SSIM lets through fails on its content, skips nothing, and leaves a report", async () => {
  const project = await siteExpectingLogin(OTHER, {
    wait: 3,
    ssim_threshold: 0.8,
    restart: true,
    checks: [{ http: "/" }],
  });
  await project.fails(
    "test --json r.json",
    /content is not the baseline's \(content score -?0\.[0-3]/,
    /the report is cit-results/,
  );
  const { ssim, screenshot, checks, restart } = project.json("r.json");
  assert.deepEqual([ssim > 0.8, screenshot, checks, restart], [true, "fail", "pass", "pass"]);
  assert.equal(
    project.read("cit-results/index.html").match(/<img alt="\w+" src="data:image\/png;base64,iVBOR/g).length,
    3,
  );
  assert.match(project.read("cit-results/index.html"), /<details open><summary>Every pixel that differs/);
  for (const kind of ["baseline", "actual", "difference"]) assert.ok(project.has(`cit-results/latest-${kind}.png`));
});

labTest(
  "baseline has the seed's cookies, and says where it was led, what it replaced, and which variants have none",
  async () => {
    const cit = { screenshot: "/cgi-bin/private", seed: [{ http: "/cgi-bin/login", form: {} }] };
    const project = await site(LOGIN, cit, {
      "Containerfile.pkg": "FROM localhost/lab-base\n",
      "site/cgi-bin/login": "#!/bin/sh\necho 'Set-Cookie: id=7; Path=/cgi-bin; Secure; HttpOnly'; echo\n",
      "site/cgi-bin/private": `#!/bin/sh\nprintf 'Status: 302 X\\r\\nLocation: /?%s\\r\\n\\r\\n' "$HTTP_COOKIE"\n`,
    });
    const { stderr } = await project.ok(
      "baseline",
      /these variants have no baseline: pkg; dbuild baseline --variant pkg/,
      /\/cgi-bin\/private redirected to \/\?id=7, so .daemonless\/baseline-latest.png shows that page/,
    );
    assert.doesNotMatch(stderr, /replaced/);
    project.write({ "site/cgi-bin/private": "#!/bin/sh\necho Content-Type: text/html; echo; cat /www/index.html\n" });
    const again = await project.ok("baseline", /replaced the earlier .daemonless\/baseline-latest.png/);
    assert.doesNotMatch(again.stderr, /redirected/);
  },
);

labTest("a blank page fails, and never becomes a baseline", async () => {
  const project = await site("", { mode: "screenshot", wait: 5 });
  await project.fails("test", /has no baseline/, /the page is blank/);
  await project.fails("screenshot -o shot.png", /the page is blank/, /no baseline was written/);
  assert.ok(!project.has("shot.png"));
});

labTest("animations, the caret and masked elements do not count, and the page gets a secure context", async () => {
  const body =
    `<style>@keyframes a { to { margin-left: 500px } }</style><h1 style="animation: a 1s infinite">Moving</h1><input autofocus>
    <div id="noise" style="height: 300px; overflow: hidden; word-break: break-all"></div><script>
    setInterval(() => noise.textContent = crypto.randomUUID().repeat(90), 20);
    if (!isSecureContext) document.body.innerHTML = ""</script>`;
  const cit = {
    mask: ["#noise, .a[title='x']"],
    secure_context: true,
    screenshot: "/deep/page.html",
    screenshot_wait: 0.2,
  };
  const project = await site("", cit, { "site/deep/page.html": `<!doctype html>${body}${lines("text ", 6)}` });
  await project.ok("baseline");
  await project.ok("test --json r.json");
  assert.equal(project.json("r.json").ssim, 1);
  await (await siteExpectingLogin(LOGIN, { mask: ["p["], wait: 5 })).fails(
    "test",
    { env: { SCREENSHOT_SIZE: "big" } },
    /SCREENSHOT_SIZE is "big"/,
  );
  await (await siteExpectingLogin(LOGIN, { mask: ["p >>> ?"] })).fails("test", /"p >>> \?", which is no CSS selector/);
});

labTest("without a browser the mode is lowered on record, and --strict fails that and a missing baseline", async () => {
  const project = await siteExpectingLogin(OTHER);
  const env = { CHROME_BIN: "/no/chrome" };
  await project.ok("test --json r.json", /health mode, not screenshot mode: CHROME_BIN is \/no\/chrome/, { env });
  const { mode, screenshot, lowered_from } = project.json("r.json");
  assert.deepEqual([mode, screenshot, lowered_from], ["health", "skip", "screenshot"]);
  await (await siteExpectingLogin("", { wait: 2 })).fails("test", /has no text, picture or script/, { env });
  await project.fails("test --strict", /failed the screenshot gate: CHROME_BIN/, { env });
  await (await site(LOGIN, { mode: "screenshot" })).fails("test --strict", /it has no baseline/);
  await project.write({ [BASELINE]: "version https://git-lfs.example/spec/v1\n" }).fails(
    "test",
    /baseline-latest.png: .*not a PNG/,
  );
});

labTest("one browser serves every variant, through no proxy, and calls nobody else", async () => {
  const project = await siteExpectingLogin(LOGIN, { screenshot_wait: 2 });
  project.write({
    [CONFIG]: { ...project.json(CONFIG), build: variants("latest", "two") },
    ".daemonless/baselines/baseline.png": await recorded,
  });
  await podman("tag", `localhost/${project.name}:build-latest`, `localhost/${project.name}:build-two`);
  // The lab's resolver is on loopback, so every look-up of a name arrives here.
  const resolver = (await import("node:dgram")).createSocket("udp4");
  const asked = [];
  resolver.on("message", (query) => asked.push(query.toString("latin1").replace(/[^\w-]+/g, "."))).bind(
    53,
    "127.0.0.1",
  );
  const PATH = pathWith({ chromium: `echo started >>${project.path("starts")}; exec /usr/bin/chromium "$@"` });
  const proxy = "http://127.0.0.1:9";
  await project.ok("test", /:latest passed in screenshot/, /:two passed in screenshot/, {
    env: { PATH, http_proxy: proxy, all_proxy: proxy },
  })
    .finally(() => resolver.close());
  assert.equal(project.read("starts"), "started\n");
  assert.deepEqual(asked, []);
});

labTest("a page that never loads, or redirects in a loop, fails by name", async () => {
  const files = {
    "site/cgi-bin/never": "#!/bin/sh\nexec sleep 987\n",
    "site/cgi-bin/loop": "#!/bin/sh\nprintf 'Status: 302 X\\r\\nLocation: loop\\r\\n\\r\\n'\n",
  };
  const run = async (screenshot, pattern) =>
    (await site(LOGIN, { mode: "screenshot", screenshot, wait: 4 }, files)).fails("test", pattern);
  await run("/cgi-bin/never", /\/cgi-bin\/never did not load within 4 s/);
  await run("/cgi-bin/loop", /TOO_MANY_REDIRECTS/);
});

labTest("a browser that crashes fails the test", async () => {
  const project = await siteExpectingLogin(LOGIN, { screenshot_wait: 600 });
  const PATH = pathWith({ chromium: `echo $$ >${project.path("pid")}; exec /usr/bin/chromium "$@"` });
  const run = project.start("test", { env: { PATH } });
  await run.says(/:latest screenshot/);
  await eventually(() => project.has("pid"));
  await sh(`kill -KILL ${project.read("pid")}`);
  const { code, stderr } = await run.done;
  assert.equal(code, 1);
  assert.match(stderr, /the browser crashed: .* was killed by SIGKILL/);
});
