// The steps of a seed and of checks, against servers on loopback.

import assert from "node:assert/strict";
import { brotliCompressSync, gzipSync } from "node:zlib";
import { errorBody } from "../../src/cit/site/error_body.ts";
import { readHtml } from "../../src/cit/site/html.ts";
import { exchangeTcp } from "../../src/runtime/probes/exchange.ts";
import { testFake } from "../support/fake_app.ts";

const test = (name, body) => Deno.test({ name, sanitizeOps: false, sanitizeResources: false }, body);
const page = (body, headers = {}, status = 200) =>
  new Response(body, { status, headers: { "content-type": "text/html", ...headers } });
const redirect = (location, status = 302, headers = {}) => page("", { location, ...headers }, status);
const PASSWORD = '<input type="password">';
const LATIN_1 = Buffer.from("Grüße", "latin1");

/** An app with a login form, whose sessions outlast a restart. */
async function serve(request) {
  const { pathname, searchParams: query } = new URL(request.url);
  const [body, cookie] = [await request.text(), request.headers.get("cookie") ?? ""];
  const privately = (html) => cookie.includes("session=1") ? page(html) : redirect(`/login?next=${pathname}`);
  const routes = {
    "/": () => privately("Home"),
    "/login": () =>
      request.method === "GET"
        ? page(`Sign in for ${query.get("next")} <input name="csrf" value="to&#43;ken&amp;copy=">${PASSWORD}`)
        : body === "csrf=to%2Bken%26copy%3D&word=s%C3%A9+same" && /urlencoded/.test(request.headers.get("content-type"))
        ? redirect("/", 303, { "set-cookie": "session=1", "x-user": "id 4711" })
        : redirect("/login"),
    "/logout": () => redirect("/login"),
    "/admin": () => privately("Users"),
    "/settings": () => page(`${PASSWORD}<a href="/logout">Abmelden</a>`),
    "/gate": () => page(PASSWORD),
    "/entrar": () => page('Senha <input type="password" autocomplete="current-password">'),
    "/refresh": () =>
      page(`<base href="${query.get("base") ?? ""}"><meta http-equiv="Refresh" content="${query.get("q")}">Hello`, {
        refresh: query.get("header") ?? "",
      }),
    "/again": () => page("Working", { refresh: "1; url=/again" }),
    "/Main%20Page": () => page("Welcome"),
    "/sso/login": () => redirect("https://sso.invalid/authorize"),
    "/cookies": () => page("", { "set-cookie": "works=1", refresh: "0; url=/cookies/check" }),
    "/cookies/check": () => cookie.includes("works=1") ? page("Welcome") : redirect("/error"),
    "/folder/": () => page("", {}, 403),
    "/twice": () =>
      page(["900;url=/echo", "0;url=/gone"].map((to) => `<meta http-equiv=refresh content="${to}">`).join("")),
    "/locked": () => page("", {}, 401),
    "/inline": () =>
      page(cookie.includes("session=1") ? "Users" : `<title>Users: Log in</title>${PASSWORD} Wrong word`),
    "/index.php": () => page(`<title>Log in</title>${PASSWORD}`),
    "/form": () => page(`${"word ".repeat(Number(query.get("words")))}${query.get("q")}${PASSWORD}`),
    "/endless": () => page(new ReadableStream({ pull: (stream) => stream.enqueue(Buffer.alloc(2 ** 16, "a")) })),
    ...Object.fromEntries(["/error", "/500.html", "/issues/404", "/errors"].map((path) => [path, () => page("Oops")])),
    "/docs": () => redirect("/docs/", 301),
    "/docs/": () => page(`Manual ${PASSWORD}`),
    "/to": () => redirect(query.get("url"), Number(query.get("status") ?? 302)),
    "/loop": () => redirect("/loop"),
    "/broken": () => page(gzipSync("<h1>No</h1><p>database"), { "content-encoding": "gzip" }, 500),
    "/echo": () => Response.json({ method: request.method, body, cookie, query: query.get("q") }),
    "/big": () => new Response('{"id": 9007199254740993, "near": 9007199254740992, "all": [9007199254740993]}'),
    "/gzip": () => page(gzipSync("Grüße"), { "content-encoding": "gzip" }),
    "/br": () => page(brotliCompressSync("Grüße"), { "content-encoding": "br" }),
    "/bomb": () => page(gzipSync(Buffer.alloc(9 * 2 ** 20)), { "content-encoding": "gzip" }),
    "/latin": () => page(LATIN_1, { "content-type": `text/plain; ${query.get("q")}` }),
    "/meta": () => page(Buffer.concat([Buffer.from("<meta charset=latin1>"), LATIN_1])),
    "/odd": () => page("Grüße", { "content-type": "text/html; charset=utf8mb4" }),
    "/letters": () => page(`${"a".repeat(60)}!`),
  };
  return routes[pathname]?.() ?? page("", {}, 404);
}

const LOG_IN = [
  { http: "/login", capture: { csrf: { regex: 'name="csrf" value="(.+?)"' } } },
  { http: "/login", form: { csrf: "{csrf}", word: "sé same" }, capture: { user: { header: "X-User", regex: "\\d+" } } },
];

/** Runs each check after the seed. One with a pattern must fail in those words, and any other must pass. */
async function expectChecks(seed, rows) {
  const cit = { port: 8080, seed, checks: rows.map(([step]) => step), restart: false, upgrade: false };
  const { gates, failure } = await testFake({ serve }, { cit });
  return rows.map(([step, pattern], index) => {
    const gate = gates[`check ${index + 1}`];
    assert.equal(gate?.verdict, pattern ? "fail" : "pass", `${JSON.stringify(step)}: ${gate?.message ?? failure}`);
    if (pattern) assert.match([gate.message, gate.details].join(), pattern);
    return gate;
  });
}

test("a step follows redirects within the app, unless its status names one", () =>
  expectChecks([], [
    [{ http: "/to?url=/broken" }, /got 500 after a redirect to \/broken.*starts with "No database"/],
    [{ http: "/to?url=/broken", status: 302 }],
    [{ http: "/to?url=/broken", status: 301 }, /expected status 301, got 302/],
    [{ http: "/to?url=/gone", status: 404 }],
    [{ http: "/loop" }, /more than 20 redirects/],
    [{ http: "/docs", status: 200 }],
    [{ http: "/to?url=http://localhost:8080/echo", contains: "GET" }],
    [{ http: "/to?url=http://localhost/echo", contains: "GET" }],
    [{ http: "/to?url=http://app.invalid/echo", headers: { Host: "app.invalid" }, contains: "GET" }],
    [{ http: "/to?url=http://app.invalid/broken" }],
    [{ http: "/to?url=http://localhost:1/echo", status: 200 }, /got 302/],
    [{ http: "/to?url=/echo", form: { a: 1 }, json: { ".method": "GET", ".body": "" } }],
    [{ http: "/to?url=/echo&status=307", form: { a: 1 }, json: { ".method": "POST", ".body": "a=1" } }],
  ]));

test("a stranger's step fails on the login page, unless it may have been meant", () =>
  expectChecks([], [
    [{ http: "/admin" }, /redirected to the login page \/login\?next=\/admin.*status: 302/],
    [{ http: "/admin", status: 200 }, /login page/],
    [{ http: "/to?url=/gate" }, /login page \/gate/],
    [{ http: "/to?url=https://sso.invalid/signin" }, /login page https:..sso.invalid.signin/],
    [{ http: "/admin", status: 302 }],
    [{ http: "/admin", contains: "Sign in" }],
    [{ http: "/admin", not_contains: "Error" }, /login page/],
    [{ http: "/" }],
    [{ http: "/logout" }],
    [{ http: "/to?url=/settings" }],
    [{ http: "/to?url=/echo%23/login" }, /login page/],
    [{ http: "/login", form: { word: "wrong" } }, /login page/],
    [{ http: "/" }, /login page/],
    [{ http: "/admin", contains: "admin" }, /login page.*add contains, and anonymous: true.*status: 302/],
    [{ http: "/admin", contains: "admin", anonymous: true }],
  ]));

test("a login page fails without a redirect too, and other forms with a password pass", () => {
  const form = (html, words = 0) => ({ http: `/form?words=${words}&q=${encodeURIComponent(html)}` });
  return expectChecks([], [
    [{ http: "/inline" }, /it got the login page.*add contains, and anonymous/],
    [{ http: "/inline", contains: "Log in" }],
    [{ http: "/inline", contains: "Users", headers: { Authorization: "token old" } }, /login page/],
    [{ http: "/inline?do=login" }],
    [{ http: "/index.php" }],
    [form("<h2>Sign <b>in</b></h2>", 100), /login page/],
    [form("<legend>Log in</legend>", 100), /login page/],
    [form("<button>Log in</button>"), /login page/],
    [form('<input type="submit" value="Login">'), /login page/],
    [form('<form action="/user/login"><button>Anmelden</button>'), /login page/],
    [form("<h3>Log in</h3><button>Log in</button>", 100)],
    [form('<h1>Register</h1><button>Go</button><a href="/login">Log in</a>')],
    [form(`<h2>Log in</h2><form>${PASSWORD}</form><h2>Register</h2><form>${PASSWORD}`, 100), /login page/],
    [form(`<form>${PASSWORD}<button>Sign in</button></form><form><button>Sign up</button>`), /login page/],
    [form(`<h2>Database login</h2><form>${PASSWORD}`)],
    [form(`<form action="/login/signup.php">${PASSWORD}`)],
    [form('<form id="catalog_index"><input type="checkbox" name="remember_settings">')],
    [form('<form action="/logout"><button>Abmelden</button></form><form id="login">')],
    [{ ...form(`<title>Log in or register</title>${PASSWORD}<form>`), contains: "register" }],
    [form(`<h1>Set-up</h1><form id="first-login">${PASSWORD}`)],
    [form('<h1>Anmelden</h1><form id="loginForm">'), /login page/],
    [form('<h1>Connexion</h1><input type="checkbox" name="remember_me">'), /login page/],
    [{ http: "/entrar" }, /login page/],
    [form('<h1>Anmelden</h1><input name="benutzer"><input type="hidden">'), /login page/],
    [form(`<title>Sign in</title>One-time code ${PASSWORD}`), /login page/],
    [form('<h1>Registrieren</h1><input name="benutzer">')],
    [form('<h1>Post</h1><input name="server"><input name="benutzer">')],
    [form("<title>Sign in</title><label>Log out after 15 minutes</label>"), /login page/],
    [form('<title>Sign in</title><a hidden href="/logout">'), /login page/],
    [form('<title>Login settings</title><a href="/logout">', 100)],
    [
      {
        http: `/to?url=${encodeURIComponent(form(`<form>${PASSWORD}<button>Log in</button></form><form>`, 100).http)}`,
      },
      /login page/,
    ],
    [{ http: "/entrar", contains: "Senha" }],
    [form('<h1>Nachrichten</h1><form id="loginForm">', 100)],
    [{ http: "/endless" }],
    [{ http: "/echo", method: "POST", headers: { Authorization: "token new" } }],
    [{ http: "/index.php" }],
    [{ http: "/inline", form: { word: "wrong" } }, /login page.*was refused.*add contains\.$/],
    [{ http: "/inline", form: { word: "wrong" }, contains: "Wrong word" }],
    [{ http: "/inline", contains: "Users" }, /login page/],
    [{ http: "/inline", contains: "Users", anonymous: true }],
    [{ http: "/inline", capture: { type: { regex: 'type="(.+?)"' } } }],
    [{ http: "/index.php" }, /login page/],
    [{ ...form("<h1>Servers</h1><h2>Login</h2>", 100), contains: "Servers" }],
    [{ ...form("<h1>Servers: Login</h1>", 100), contains: "Servers" }, /login page/],
    [{ http: "/to?url=/docs/", contains: "Manual" }],
    [{ http: "/to?url=/docs/", form: { a: 1 }, contains: "Manual" }],
    [{ http: "/to?url=/inline", contains: "Users" }, /login page/],
  ]);
});

test("a redirect to an error page fails although that answers 200", () =>
  expectChecks([], [
    [{ http: "/to?url=/error?code=7" }, /redirected to the error page \/error\?code=7.*status: 302/],
    [{ http: "/to?url=/500.html", status: 200 }, /error page/],
    [{ http: "/to?url=/echo?page%3Derror" }, /error page/],
    [{ http: "/to?url=/echo?level%3Derror" }],
    [{ http: "/to?url=/error", contains: "Oops" }],
    [{ http: "/to?url=/error", status: 302 }],
    [{ http: "/to?url=/issues/404" }],
    [{ http: "/to?url=/errors" }],
    [{ http: "/error" }],
  ]));

test("a page that at once leads on to the login or an error fails like a redirect", () =>
  expectChecks([], [
    [{ http: "/refresh?q=0;url=login.php" }, /it leads on to the login page \/login.php.*add contains/],
    [{ http: "/refresh?q=2; URL='/error'" }, /it leads on to the error page \/error.*add contains/],
    [{ http: "/refresh?q=0;url=https://sso.invalid/signin" }, /login page/],
    [{ http: "/refresh?q=0;url=/login", contains: "Hello" }],
    [{ http: "/refresh?q=1800;url=/login" }],
    [{ http: "/refresh?q=0;url=/echo" }],
    [{ http: "/refresh?q=0;url=/gate" }, /it leads on to the login page \/gate/],
    [{ http: "/refresh?q=0;url=/admin" }, /it leads on to the login page \/login\?next=\/admin/],
    [{ http: "/refresh?q=0;url=/broken" }, /it leads on to \/broken, which answers 500/],
    [{ http: "/refresh?q=0;url=/gone" }, /which answers 404/],
    [{ http: "/refresh?q=0;url=/locked" }],
    [{ http: "/refresh?q=0;url=/endless", not_contains: "Error" }],
    [{ http: "/refresh?q=0;url=/echo", not_contains: "Hello" }, /not to contain "Hello"/],
    [{ http: "/refresh?q=0;url=https://app.example/gone" }],
    [{ http: "/again" }],
    [{ http: "/twice" }, /leads on to \/gone/],
    [{ http: "/refresh?q=0;url=/folder/" }, /which answers 403/],
    [{ http: "/refresh?q=0;url=/gone&header=900;url=/echo" }, /which answers 404/],
    [{ http: "/refresh?q=0;url=/echo%23/error" }, /error page/],
    [{ http: "/refresh?q=0;url=https://app.example/error" }, /error page/],
    [{ http: "/refresh?q=0;url=https://app.example/index.php?action%3Dlogin" }, /login page/],
    [{ http: "/refresh?q=0;url=/sso/login" }, /login page/],
    [{ http: "/refresh?q=5; URL=" }],
    [{ http: "/refresh?q=0; url=Main Page " }],
    [{ http: `/refresh?q=0;url=Main Page&base=/wiki/` }, /leads on to \/wiki\/Main%20Page, which answers 404/],
    [{ http: "/cookies", anonymous: true }],
    [{ http: "/refresh?q=5;url=/broken", method: "POST" }],
    [{ http: "/refresh?q=5;url=/error", method: "POST" }, /error page/],
    [{ http: "/refresh?q=0" }],
    [{ http: "/refresh?header=0;url=/login" }, /login page/],
    [{ http: "/refresh?q=0;url=/%23/login" }, /login page/],
    [{
      http: `/form?q=${encodeURIComponent('<noscript><meta http-equiv="refresh" content="0;url=/error"></noscript>')}`,
    }],
  ]));

test("a form logs in with a captured token, and an anonymous step has no session", async () => {
  const [named] = await expectChecks(LOG_IN, [
    [{ name: "The users show", http: "/admin", contains: ["Use", "rs"], not_contains: "Sign in" }],
    [{ http: "/inline" }],
    [{ http: "/admin", contains: ["Users", "Groups"] }, /to contain "Groups", got/],
    [{ http: "/admin", not_contains: ["Groups", "Users"] }, /not to contain "Users"/],
    [{ http: "/admin", anonymous: true }, /login page/],
    [{ http: "/admin", anonymous: true, not_contains: "Users" }],
    [{ http: "/echo?q={user}", json: { ".query": "4711", ".cookie": "session=1" } }],
    [{ http: "/echo", headers: { Cookie: "own=1" }, json: { ".cookie": "own=1" } }],
    [{ http: "/login", contains: "Welcome" }, /value=\\"\*\*\*\\"/],
    [{ http: "/echo", capture: { lost: { header: "X-None" } } }, /a value in the header X-None to capture/],
    [{ http: "/letters", method: "POST", capture: { slow: { regex: "^(a+)+$" } } }, /took over 2 s to match/],
  ]);
  assert.equal(named.what, "The users show");
});

test("the checks after a restart have the seed's cookies", async () => {
  const cit = { port: 8080, seed: LOG_IN, checks: [{ http: "/admin", contains: "Users" }] };
  const { failure, gates } = await testFake({ serve }, { cit });
  assert.deepEqual([failure, gates.restart.verdict], [undefined, "pass"]);
});

test("bodies are sent with any method, and read whatever their compression, charset or numbers", () =>
  expectChecks([{ http: "/big", capture: { id: ".id" } }], [
    [{ http: "/echo", method: "DELETE", body: "é", json: { ".body": "é" } }],
    [{ http: "/echo?q={id}", json: { ".query": "9007199254740993" } }],
    [{ http: "/big", json: { ".id": "9007199254740993", ".all": "[9007199254740993]" } }],
    [{ http: "/big", json: { ".near": "9007199254740993" } }, /got 9007199254740992/],
    [{ http: "/docs/", json: { ".a": 1 } }, /expected JSON/],
    ...["/gzip", "/br", "/latin?q=charset=ISO-8859-1", "/meta", "/odd"]
      .map((http) => [{ http, contains: "Grüße" }]),
    [{ http: "/gzip", method: "HEAD", not_contains: "Grüße" }],
    [{ http: "/bomb", contains: "a" }, /limit of 8 MiB/],
  ]));

test("a page is read only to a depth, and text that looks like tags stays text", async () => {
  assert.equal(readHtml(`${"<p>a<br><img>".repeat(5000)}end`).text.slice(-4), "aend");
  assert.equal(readHtml(`start${"<b>".repeat(5000)}end`).text, "start");
  assert.match((await errorBody({ status: 500, body: "<".repeat(300_000) }))[0], /starts with "< < </);
});

test("a TCP step tries a slow connection again, sends once, and reads up to 8 MiB", async () => {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0, tcpBacklog: 1 });
  const { connect } = Deno;
  // These fill the server's queue, so the kernel leaves the step's first try unanswered.
  using _first = await connect(listener.addr);
  using _second = await connect(listener.addr);
  const { promise: gaveUp, resolve } = Promise.withResolvers();
  Deno.connect = (options) => {
    Deno.connect = connect;
    const firstTry = connect(options);
    resolve(assert.rejects(firstTry));
    return firstTry;
  };
  const answer = Buffer.concat([Buffer.alloc(8 * 2 ** 20 - 3), Buffer.from("endless")]);
  const served = gaveUp.then(async () => {
    for (let queued = 2; queued > 0; queued--) (await listener.accept()).close();
    const connection = await listener.accept();
    const size = await connection.read(new Uint8Array(9));
    await new Blob([answer]).stream().pipeTo(connection.writable).catch(() => {});
    return size;
  });
  const got = await exchangeTcp({ host: "127.0.0.1", port: listener.addr.port }, {
    send: Buffer.from("GET"),
    wanted: [Buffer.from("endless")],
    answerMs: 60_000,
    wait: { deadline: performance.now() + 60_000, signal: new AbortController().signal },
  });
  assert.deepEqual([got.length, got.subarray(-3).toString(), await served], [8 * 2 ** 20, "end", 3]);
});
