// The decisions behind the gates that ask whether an app works.

import assert from "node:assert/strict";
import { newErrors } from "../../src/cit/rules/log_error.ts";
import { limitsOf } from "../../src/cit/rounds.ts";
import { unmountedVolumes, wrongPorts } from "../../src/cit/rules/documented.ts";
import { onlyReads } from "../../src/cit/gates/steps.ts";
import { Cookies } from "../../src/runtime/probes/cookies.ts";
import { parseListeners, portTrouble } from "../../src/runtime/probes/sockets.ts";
import { resolveSpec } from "../../src/runtime/spec.ts";
import { filled } from "../../src/cit/steps/placeholders.ts";

import { hideSecret, knownCredentials, maskCredentials, maskSecrets } from "../../src/core/secrets.ts";
import { parsePort, portName } from "../../src/project/ports.ts";

Deno.test("placeholders are encoded for their place, and other braces stay", () => {
  const known = { values: new Map([["token", 'a+b/"c'], ["version", "1.2"]]), names: ["token", "later"] };
  const form = { "Content-Type": "application/x-www-form-urlencoded" };
  for (
    const [step, key, expected] of [
      [{ http: "/a?t={token}&v={version}" }, "http", "/a?t=a%2Bb/%22c&v=1.2"],
      [{ body: '{"t":"{token}"}' }, "body", '{"t":"a+b/\\"c"}'],
      [{ body: "t={token}", headers: form }, "body", "t=a%2Bb%2F%22c"],
      [{ body: "{token}" }, "body", 'a+b/"c'],
      [{ headers: { a: "Bearer {token}" } }, "headers", { a: 'Bearer a+b/"c' }],
      [{ json: { ".v": "{version}" } }, "json", { ".v": "1.2" }],
      [{ output: "^{version}a{2}$" }, "output", "^\\x31\\.2a{2}$"],
      [{ body: '{"query":"{version}"}' }, "body", '{"query":"{version}"}'],
      [{ contains: ["{name} {{version}}"] }, "contains", ["{name} {{version}}"]],
      [{ exec: ["sh", "-c", "echo ${version} {}"] }, "exec", ["sh", "-c", "echo ${version} {}"]],
    ]
  ) assert.deepEqual(filled(step, known)[key], expected);
  assert.throws(() => filled({ http: "/{later}" }, known), /needs \{later\}, and no earlier step has captured it/);
  assert.throws(() => filled({ http: "/{tokne}", status: 404 }, known), /did you mean \{token\}/);
  assert.equal(filled({ http: "/?query={me}" }, known).http, "/?query={me}");
  assert.throws(() => filled({ exec: ["echo", "{token}"] }, known), /is a secret/);
  assert.throws(() => filled({ contains: ["{version}"] }, { values: new Map(), names: [] }), /has no version/);
});

Deno.test("only a step that reads is repeated", () => {
  const steps = [{ http: "/" }, { http: "/", method: "POST" }, { file: "/a" }, { exec: ["a"] }, { udp: 53 }];
  assert.deepEqual(steps.map((step) => onlyReads(step, "check")), [true, false, true, false, true]);
  assert.deepEqual(steps.map((step) => onlyReads(step, "seed")), [true, false, true, false, false]);
});

Deno.test("cookies are replaced and deleted, keep to their paths, and are not shared with a clone", async () => {
  const cookies = new Cookies();
  const past = "Expires=Thu, 01 Jan 1970 00:00:00 GMT";
  await cookies.store("/", ["a=1; Path=/", "b=2", "c=3", `d=x=y; Max-Age=9; ${past}`]);
  const clone = cookies.clone();
  await cookies.store("/", ["a=4; Domain=example.org; Secure", "b=; Max-Age=0", `c=; ${past}`]);
  await cookies.store("/app/login", ["a=inner"]);
  assert.deepEqual(["/apple", "/app/x?y"].map((path) => cookies.headersFor(path).cookie), [
    "a=4; d=x=y",
    "a=inner; a=4; d=x=y",
  ]);
  assert.equal(cookies.all().length, 3);
  assert.deepEqual(clone.headersFor("/"), { cookie: "a=1; b=2; c=3; d=x=y" });
});

Deno.test("a port is UDP if the config, the label or the image's exposed ports say so", () => {
  for (
    const [cit, label, exposed, expected] of [
      [{ port: 69, protocol: "udp" }, undefined, [], [undefined, 69]],
      [{}, "69/udp", [], [undefined, 69]],
      [{ port: 69 }, undefined, ["69/udp"], [undefined, 69]],
      [{ port: 69, protocol: "tcp" }, undefined, ["69/udp"], [69, undefined]],
      [{ port: 53 }, undefined, ["53/udp", "53/tcp"], [53, undefined]],
      [{ port: 443, health: "/" }, undefined, ["443/udp"], [443, undefined]],
      [{ health: "/" }, "53/udp", ["53/udp", "3000/tcp"], [3000, 53]],
      [{ port: 80 }, "53/udp", [], [80, undefined]],
      [{ mode: "shell" }, "53/udp", [], [undefined, undefined]],
    ]
  ) {
    const ExposedPorts = Object.fromEntries(exposed.map((port) => [port, {}]));
    const image = { labels: label ? { "io.daemonless.port": label } : {}, settings: { ExposedPorts } };
    const { port, udpPort } = resolveSpec({ project: { dir: "/nowhere", cit, services: [] }, image }, {});
    assert.deepEqual([port, udpPort], expected, JSON.stringify([cit, label, exposed]));
  }
});

Deno.test("bound UDP sockets are read, and connected ones are not", () => {
  const text = `bsd dnsmasq 71 4 udp4 *:53 *:*
bsd dnsmasq 71 5 udp4 10.0.0.2:4000 10.0.0.1:53
udp6 0 0 ::1.123 *.*
  12: 00000000:0045 00000000:0000 07 00000000:00000000
  13: 0200580A:D431 0100580A:0035 01 00000000:00000000`;
  assert.deepEqual(parseListeners(text).map(portName), ["53/udp", "123/udp", "69/udp"]);
  assert.equal(portTrouble("53", parseListeners(text)), "does not listen");
});

Deno.test("published ports and mounts are held against the running app", () => {
  const listeners = [["tcp", 53], ["udp", 53], ["tcp", 80]].map(([protocol, port]) => ({
    protocol,
    port,
    address: "*",
  }));
  const about = (...ports) =>
    wrongPorts({ ports: ports.map(parsePort) }, { exposed: ["443"], listeners }).map(({ message }) => message).join();
  assert.equal(about("80", "8443:443", "53", "53/udp", "${PORT}"), "");
  assert.match(about("5232:8080"), /neither exposes port 8080 .* publishes 5232:8080/);
  assert.match(about("80/udp"), /port 80\/udp/);
  assert.match(about("53/udp"), /serves TCP and UDP on port 53, but compose.yaml publishes only UDP/);
  assert.equal(about("53", "50-60/udp"), "");

  const image = { declared: ["/config", "/cache"], written: ["/config/db/a"] };
  const count = (target) => unmountedVolumes({ volumes: [{ target }] }, image).length;
  assert.deepEqual(["/config", "/config/", "/config/db", "/data", "/configs"].map(count), [0, 0, 0, 1, 1]);

  assert.equal(limitsOf({ user: "${UID}", read_only: false, cap_add: ["A"] }), undefined);
  assert.equal(limitsOf({ user: "${UID:-7}:8" }).user, "7:8");
});

Deno.test("an error is new only if no line like it was logged before", () => {
  const known = ["Mon Jan 5 10:00:01 [71] ERROR no plugins in /p/a1b2c3d4e5", "started"];
  const news = ["open /a: Permission denied", "Traceback (most recent call last):", "    at run (/app/a.js:1:2)"];
  const usual = [
    "\x1b[31mTue Feb 16 9:30:00 [8] ERROR no plugins in /p/ffff0000ee",
    "0 errors found",
    "FATAL: it is starting up",
  ];
  assert.deepEqual(newErrors([...usual, ...news, ...news], known), news);
});

Deno.test("an app's value is masked in the output, and only a credential counts against an image", async () => {
  const [session, token] = ["session-of-the-app", "token-of-the-run"];
  await new Cookies().store("/", [`id=${session}`]);
  hideSecret(token);
  assert.equal(maskSecrets(`${session} ${token}`), "*** ***");
  assert.equal(maskCredentials(`${session} ${token}`), `${session} ***`);
  assert.deepEqual([session, token].map((value) => knownCredentials().includes(value)), [false, true]);
});
