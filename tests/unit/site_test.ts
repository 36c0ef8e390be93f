// What an app's pages name and show, judged without a baseline.

import assert from "node:assert/strict";
import { plainPageGate } from "../../src/cit/gates/plain_page.ts";
import { crawlSite } from "../../src/cit/site/crawl.ts";
import { stackTraceIn } from "../../src/cit/site/stack_trace.ts";
import { readRecord } from "../../src/cit/visual/record.ts";
import { testFake } from "../support/fake_app.ts";
import { Project } from "../support/project.ts";

const TRACE = 'Traceback (most recent call last):\n  File "/app/main.py", line 3, in <module>';

/** A site in which a path has a page, a status, or a function that gives one. `asked` gets each path. */
const serving = (pages, asked = []) => (request) => {
  const { pathname, search } = new URL(request.url);
  asked.push(pathname + search);
  const entry = pages[pathname + search] ?? 404;
  const page = typeof entry === "function" ? entry() : entry;
  if (typeof page === "number") return new Response("no", { status: page });
  return typeof page === "string" ? new Response(page, { headers: { "content-type": "text/html" } }) : page;
};
const redirect = (location) => () => new Response(null, { status: 302, headers: { location } });
const atFirst = (times, status, page) => () => times-- > 0 ? status : page;
const links = (...paths) => paths.map((path) => `<a href="${path}">x</a>`).join("");

async function crawl(pages, { starts = ["/"], startingMs = 0 } = {}) {
  const asked = [];
  await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, serving(pages, asked));
  const { broken, unknown } = await crawlSite({
    address: { host: "127.0.0.1", port: server.addr.port },
    ownPort: 8080,
    starts,
    startingUntil: performance.now() + startingMs,
    signal: new AbortController().signal,
  });
  return { broken: broken.map(({ path }) => path).sort(), unknown, asked };
}

Deno.test("the crawl finds what is named and broken, one link deep", async () => {
  const table = [
    [{ "/": '<script src="a.js?v=1&amp;b"></script><link rel=stylesheet href=/b.css><IMG SRC=c.png>' }, [
      "/a.js?v=1&b",
      "/b.css",
      "/c.png",
    ]],
    [{ "/": links("a", "b", "c", "d"), "/a": 500, "/b": 401, "/c": 403, "/d": TRACE }, ["/a", "/d"]],
    [{ "/": links("a"), "/a": `<img src="lost.png">${links("deeper")}` }, ["/lost.png"]],
    [{ "/": redirect("/web/"), "/web/": '<script src="a.js"></script>' }, ["/web/a.js"]],
    [{ "/": '<base href="/ui/"><img src="a.png"><a href="#top">x</a>' }, ["/ui/a.png"]],
    [{ "/": links("a"), "/a": redirect("/b"), "/b": 500 }, ["/a"]],
    [{ "/": links("doku.php?id=wiki:syntax", "doku.php?id=start", "http://localhost:8080/own") }, [
      "/doku.php?id=start",
      "/doku.php?id=wiki:syntax",
      "/own",
    ]],
    [{ "/": 500 }, ["/"]],
    [{}, []],
    [{ "/": '<!-- <img src=a> --><template><img src=b></template><img src="{{c}}"><link rel=icon href=d>' }, []],
    [{ "/": links("a", "b"), "/a": atFirst(1, 404, "up"), "/b": atFirst(3, 503, "up") }, []],
    [{ "/": atFirst(3, 503, "<img src=a>") }, ["/a"]],
    [{ "/": links("a"), "/a": atFirst(2, 404, "up") }, [], { startingMs: 60_000 }],
    [{ "/": "hi", "/admin": "<img src=a>" }, ["/a"], { starts: ["/", "/admin"] }],
  ];
  await Promise.all(table.map(async ([pages, broken, options]) => {
    assert.deepEqual((await crawl(pages, options)).broken, broken, JSON.stringify(pages));
  }));
});

Deno.test("the crawl follows nothing that could act, and stays in the app", async () => {
  const acting = ["/logout", "/user/sign_out", "/notes/1/delete", "/addUser", "/?id=a&do=delete", "/?do=1", "/?rm=1"];
  const { asked } = await crawl({
    "/": links(...acting, "/?id=a&sectok=1", "/?page=reboot", "http://127.0.0.1:9/a", "/?id=a&do=index", "/hop") +
      '<a href="/bye">Log out</a><a href="/x"><img alt="Delete"></a><a href="/y" data-method="post">y</a>',
    "/hop": redirect("/reset"),
    "/?id=a&do=index": "fine",
  });
  assert.deepEqual(asked.sort(), ["/", "/?id=a&do=index", "/hop"]);
});

Deno.test("the crawl is bounded, and says what it has left out", async () => {
  const paths = Array.from({ length: 300 }, (_, n) => `/p${n}`);
  const pages = Object.fromEntries(paths.map((path) => [path, "fine"]));
  const linked = await crawl({ ...pages, "/": links(...paths) });
  const pictured = await crawl({ ...pages, "/": paths.map((path) => `<img src=${path}>`).join("") });
  assert.deepEqual([linked, pictured].map(({ asked, unknown }) => [asked.length, unknown.length]), [[31, 270], [
    200,
    101,
  ]]);
});

const HEALTH = { port: 8080, health: "/", restart: false };
const pageFindings = ({ findings }) =>
  Object.entries(findings).filter(([id]) => /^(broken-link|page-error|stack-trace|empty-page)/.test(id))
    .map(([, result]) => result);

Deno.test("a broken link fails only if it is new", async () => {
  const script = (hash) => `<script src="/app.${hash}.js"></script>`;
  const table = [
    ["a renamed script is missing", { "/": script("9f8e7d6c") }, { "/": script("1a2b3c4d"), "/app.1a2b3c4d.js": "" }, [
      "failure",
    ]],
    ["it was missing before", { "/": script("9f8e7d6c") }, { "/": script("1a2b3c4d") }, ["warning"]],
    ["nothing is published", { "/": links("a") }, undefined, ["warning"]],
    ["a page is no longer named", { "/": "hi" }, { "/": links("a"), "/a": "hi" }, []],
    ["the published one was starting", { "/": links("a") }, { "/": atFirst(3, "Starting", links("a")) }, ["warning"]],
  ];
  await Promise.all(table.map(async ([name, now, then, expected]) => {
    const result = await testFake({ serve: serving(now) }, {
      cit: HEALTH,
      published: then && { serve: serving(then) },
    });
    assert.deepEqual([pageFindings(result), !!result.failure], [expected, expected[0] === "failure"], name);
  }));
});

Deno.test("only an app that is known to speak HTTP is crawled, and only for an upgrade", async () => {
  for (const [cit, requests] of [[{ port: 6379 }, 0], [{ port: 8080, upgrade: false }, 0], [{ port: 8080 }, 1]]) {
    const asked = [];
    await testFake({ port: cit.port, serve: serving({ "/": "hi" }, asked) }, { cit });
    assert.equal(asked.length, requests, JSON.stringify(cit));
  }
});

Deno.test("without a record, what goes wrong in the browser fails only if it is new", async () => {
  const noting = (now, then) => ({ name, isPublished }) => ({
    name: "screenshot",
    run({ seen }) {
      const troubles = isPublished ? then : now;
      if (name === "first") seen.pageTroubles = troubles && { failed_requests: [], errors: [], ...troubles };
      return Promise.resolve();
    },
  });
  const failing = (request) => ({ failed_requests: [request] });
  const throwing = (name) => ({ errors: [`TypeError: ${name}.start is not a function (in /${name}.js)`] });
  for (
    const [now, then, expected] of [
      [failing("script /a.js: HTTP 404"), {}, ["failure"]],
      [failing("fetch /api: HTTP 500"), {}, ["failure"]],
      [throwing("e"), {}, ["failure"]],
      [throwing("e"), throwing("Zt"), ["warning"]],
      [throwing("e"), undefined, ["warning"]],
      [failing("fetch /api/me: HTTP 404"), {}, ["warning"]],
      [failing("fetch /api/me: HTTP 401"), {}, []],
    ]
  ) {
    const result = await testFake({}, { cit: HEALTH, published: {}, screenshotGate: noting(now, then) });
    assert.deepEqual(pageFindings(result), expected, JSON.stringify([now, then]));
  }
});

Deno.test("without a browser, a page fails if it has no text, picture or script", async () => {
  const EMPTY = "<title>App</title><style>p {}</style><div id=app> </div>";
  await Promise.all([
    [EMPTY, undefined, ["failure"]],
    [TRACE, "hi", ["failure"]],
    ["", "", ["warning"]],
    [`${EMPTY}<script></script>`, undefined, []],
    ['<meta http-equiv="Refresh" content="0;url=/web">', undefined, []],
    [atFirst(2, "", "hi"), undefined, []],
  ].map(async ([now, then, expected]) => {
    const result = await testFake({ serve: serving({ "/": now }) }, {
      cit: { ...HEALTH, upgrade: false },
      published: then === undefined ? undefined : { serve: serving({ "/": then }) },
      screenshotGate: () => plainPageGate,
    });
    assert.deepEqual(pageFindings(result), expected, String(now));
  }));
});

Deno.test("a stack trace is told from a page that talks about errors", () => {
  for (
    const text of [
      TRACE,
      "Fatal error: Uncaught PDOException: could not find driver in /app/db.php:12",
      "Error: x\n    at load (/app/a.js:1:2)\n    at /app/b.js:3:4",
      "NullPointerException\n\tat a.B.c(B.java:12)\n\tat a.B.d(B.java:40)",
      "panic: nil map\n\ngoroutine 1 [running]:",
      "app.rb:3:in `a': undefined\n from app.rb:9:in `b'",
    ]
  ) assert.ok(stackTraceIn(text), text);
  for (const text of ["Fatal error: see config.php", "Attach the Traceback", "Look at main.js:12", "at 12:30:01"]) {
    assert.equal(stackTraceIn(text), undefined, text);
  }
});

Deno.test("a record that has links still opens", () => {
  const record = { version: 1, controls: [], headings: [], failed_requests: [], errors: ["Error: x"] };
  const { dir } = new Project({ "b.json": JSON.stringify({ ...record, links: [{ path: "/a", status: 200 }] }) });
  assert.deepEqual(readRecord(dir, "b.png").errors, ["Error: x"]);
});
