import assert from "node:assert/strict";
import { probeAny } from "../../src/runtime/probes/tcp.ts";
import { labTest, scripted, SERVE, webApp } from "../support/lab.ts";
import { CONFIG } from "../support/project.ts";
import { sh } from "../support/shell.ts";

const cgi = (script) => `#!/bin/sh\n${script}\n`;
const redirect = (to, more = "") => cgi(`printf 'Status: 302 X\\r\\n${more}Location: ${to}\\r\\n\\r\\n'`);
const FILES = {
  "cgi/status": cgi(`printf 'Status: %s X\\r\\n\\r\\n' "$QUERY_STRING"`),
  "cgi/broken": redirect("status?500"),
  "cgi/absolute": redirect("http://localhost:8080/cgi-bin/broken"),
  "cgi/loop": redirect("loop"),
  "cgi/away": redirect("http://10.99.0.2:8997/"),
  "cgi/cookie": redirect("needs-cookie", "Set-Cookie: a=1; Path=/\\r\\n"),
  "cgi/needs-cookie": cgi(`[ "$HTTP_COOKIE" = a=1 ] || exec ./cookie; echo`),
};

async function health(code, [path, cit = {}, flags = ""], ...patterns) {
  const project = await scripted(SERVE, {
    health: `/cgi-bin/${path}`,
    wait: 2,
    volumes: ["./cgi:/www/cgi-bin"],
    ...cit,
  }, FILES);
  await project.exits(code, `test ${flags}`, ...patterns);
}

labTest("redirects within the app are followed and judged, and another host is never asked", async () => {
  let asked = 0;
  await using _other = Deno.serve(
    { hostname: "10.99.0.2", port: 8997, onListen() {} },
    () => new Response(null, { status: 500 + asked++ }),
  );
  await health(1, ["absolute"], /last probe: HTTP 500 from \/cgi-bin\/status\?500/);
  await health(1, ["loop"], /more than 20 redirects/);
  await health(0, ["status?404", {}, "--strict"], /\[warn\] :latest \/cgi-bin\/status\?404 answers HTTP 404/);
  for (const path of ["away", "cookie"]) await health(0, [path, {}, "--fail-on-warning"]);
  assert.equal(asked, 0);
});

labTest("the last gate asks again, and an app that only restarted passes with a warning", async () => {
  const server = "timeout 2 httpd -f -p 8080 -h /www";
  await (await scripted(`${server}; exec sleep 987`, { port: 8080, settle: 3, wait: 4 })).fails(
    "test",
    /running gate: port 8080 is no longer open/,
  );
  const turning = `echo 200 >/tmp/status; httpd -p 8080 -h /www; sleep 2; echo 500 >/tmp/status; exec sleep 987`;
  await (await scripted(turning, { health: "/cgi-bin/status", settle: 3, wait: 4 })).fails(
    "test",
    /no longer healthy: HTTP 500/,
  );
  await (await scripted(`${server}; sleep 6; ${SERVE}`, { health: "/", settle: 3 })).ok(
    "test",
    /no longer healthy.*it came back/,
  );
});

labTest("the health label's own port and scheme count, unless the config says otherwise", async () => {
  const project = webApp({ cit: { wait: 3 } });
  const labelled = (url, start) =>
    project.write({
      Containerfile:
        `FROM localhost/lab-base\nCOPY root /\nLABEL io.daemonless.port=8080,9000 io.daemonless.healthcheck-url=${url}\nCMD ${start}; ${SERVE}`,
      "root/ready/cgi-bin/ready": cgi("printf 'Status: 503 X\\r\\n\\r\\n'"),
    }).ok("build");
  await labelled("http://localhost:9000/cgi-bin/ready", "httpd -p 9000 -h /ready");
  await project.fails("test", /HTTP 503/);
  await project.write({ [CONFIG]: { cit: { port: 8080 } } }).ok("test", /HTTP 404/);
  project.write({ [CONFIG]: { cit: { wait: 3, checks: [{ http: "/", contains: "<h1>" }] } } });
  await labelled("http://localhost:9000/", "mkdir /ok; echo >/ok/index.html; httpd -p 9000 -h /ok");
  await project.ok("test --fail-on-warning");

  await sh("lab-image nginx");
  const tls = "listen 8443 ssl; ssl_certificate /tls.crt; ssl_certificate_key /tls.key;";
  await sh(`cp $LAB/tls.* ${project.path("root")}`);
  await project.write({
    Containerfile:
      "FROM localhost/lab-nginx\nCOPY root /\nLABEL io.daemonless.healthcheck-url=https://localhost:8443/\n",
    "root/etc/nginx/conf.d/tls.conf": tls,
    [CONFIG]: { cit: { status: 200, wait: 20 } },
  }).ok("build");
  await project.ok("test");
});

labTest("behind a forwarder, silence is no evidence that anything listens", async () => {
  const probe = async (onConnection, isListening) => {
    using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
    (async () => {
      for await (const connection of listener) onConnection(connection).catch(() => {});
    })().catch(() => {});
    const forwarder = { hangUpMs: 200, isListening: () => Promise.resolve(isListening) };
    return (await probeAny([{ host: "127.0.0.1", port: listener.addr.port, forwarder }], new AbortController().signal))
      .ok;
  };
  const held = [];
  const placeholder = (connection) => Promise.resolve(held.push(connection));
  const slowForwarder = (connection) =>
    new Promise((resolve) => setTimeout(resolve, 300)).then(() => connection.close());
  const picky = (connection) => connection.read(new Uint8Array(99)).then(() => connection.close());
  const answering = (connection) => connection.read(new Uint8Array(99)).then(() => connection.write(new Uint8Array(1)));
  for (
    const [server, listed, expected] of [
      [placeholder, false, false],
      [placeholder, undefined, false],
      [slowForwarder, undefined, false],
      [placeholder, true, true],
      [picky, undefined, true],
      [answering, false, true],
    ]
  ) assert.equal(await probe(server, listed), expected, `${server} ${listed}`);
});
