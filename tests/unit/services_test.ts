import assert from "node:assert/strict";
import { parseListeners, portTrouble } from "../../src/runtime/probes/sockets.ts";
import { parseListing } from "../../src/cit/services/listing.ts";
import { ServiceHistory } from "../../src/cit/services/history.ts";
import { Rcd } from "../../src/cit/services/rcd.ts";
import { S6 } from "../../src/cit/services/s6.ts";
import { judgeUnstarted } from "../../src/cit/services/processes.ts";

/** Plays a service that lives for each of `lives` seconds in turn, with 5 s between them. Returns the first verdict and its time. */
function play(lives, { script = 0, ...circumstances } = {}) {
  const history = new ServiceHistory();
  const deaths = [];
  for (let now = 0.5, start = 0, life = 0; now < 200; now += 0.5) {
    if (now >= start + lives[life] && deaths.length === life) {
      deaths.push({ at: Math.floor(now), cause: "exit code 1" });
    }
    if (now >= start + lives[life] + 5) [start, life] = [start + lives[life] + 5, life + 1];
    const isUp = deaths.length === life;
    const seconds = Math.floor(now - start - (isUp ? 0 : lives[life]));
    const status = {
      isUp,
      isWanted: true,
      seconds,
      isInScript: isUp && now - start < script,
      deaths: [...deaths],
    };
    const { state } = history.judge(status, { now, ...circumstances });
    if (state !== "unproven") return [state, now];
  }
}

Deno.test("a service is proven by staying up, and the app that its script starts must stay up too", () => {
  assert.deepEqual(play([Infinity]), ["fine", 3]);
  assert.deepEqual(play([Infinity], { isVouchedFor: true }), ["fine", 0.5]);
  assert.deepEqual(play([Infinity], { script: Infinity }), ["fine", 5]);
  assert.equal(play(Array(9).fill(5), { script: 4.5 })[0], "failed");
});

Deno.test("a crash loop fails within seconds, later if something else is still starting, and one crash passes", () => {
  assert.deepEqual(play(Array(9).fill(0.2)), ["failed", 11]);
  assert.equal(play([0.2, 0.2, 0.2, 0.2, Infinity], { hasExcuse: true })[0], "fine");
  assert.equal(play(Array(20).fill(0.2), { hasExcuse: true })[0], "failed");
  assert.equal(play([1, Infinity])[0], "fine");
});

const listing = (lines, now = 1) => parseListing(lines.flat().join("\n"), now);
const processes = (...lines) => lines.map((line, index) => `process\t${index + 1} ${index && 1} ${line}`);

Deno.test("s6 is read as running, as not started, or as unused", () => {
  const row = "s6-service\tapp\ttrue true -1 9 7\ttrue\tx\t@400000006949a0d51f4e2a10 signal SIGSEGV";
  const [{ name, deaths, isUp }] = new S6().read(listing(["s6-installed", row])).services;
  assert.deepEqual([name, deaths[0].cause, isUp], ["app", "signal SIGSEGV", true]);
  assert.deepEqual(new S6().read(listing(["s6-declared\tapp"])), {
    state: "not started",
    isInstalled: false,
    declared: ["app"],
  });
  assert.equal(new S6().read(listing(["s6-installed"])).state, "unused");
  assert.equal(new S6().read(listing(["s6-installed", "s6-unaskable", row])).state, "unaskable");
});

const unit = (name, more = "") =>
  `rcd-file\t/etc/rcd.d/${name}.ucl\tname = "${name}"; enable = true; command = "/bin/${name}"; ${more}`;
const status = (name, state, pid = "-", retries = 0) => [
  `rcd-status\t${name} ${state} ${pid} simple`,
  `rcd-show\t${name}\tretry_count = ${retries};`,
];

/** Shows rcd a container each second, as `at(now)` describes it. Returns the first verdict on its first unit. */
function playRcd(at) {
  const [rcd, history] = [new Rcd(() => false), new ServiceHistory()];
  for (let now = 1; now < 60; now++) {
    const reading = rcd.read(listing([unit("app"), "rcd-installed", ...at(now)], now));
    if (reading.state === "starting") continue;
    if (reading.state !== "running") return reading.state;
    const { state, note = "" } = history.judge(reading.services[0], { now });
    if (state !== "unproven") return `${state} ${note}`.trim();
  }
}

Deno.test("rcd's units are judged by their state, their retries and their PIDs", () => {
  const children = (pid) => ["process\t1 0 /sbin/rcd -F", ...pid ? [`process\t${pid} 1 app`] : []];
  const cases = [
    [() => status("app", "running", 7), /^fine$/],
    [() => status("app", "done"), /^fine$/],
    [() => status("app", "failed"), /^failed has failed/],
    [() => status("app", "disabled"), /^not started$/],
    [() => status("other", "running", 7), /^failed is not loaded: rcd cannot parse .etc.rcd.d.app.ucl/],
    [(now) => status("app", "waiting", "-", Math.ceil(now / 5)), /^failed keeps dying/],
    [(now) => status("app", "running", 7 + Math.floor(now / 2)), /^failed keeps dying/],
    [(now) => now < 6 ? status("app", "waiting", "-", 1) : status("app", "running", 8, 1), /^fine died once/],
    [() => children(7), /^fine$/],
    [(now) => children(7 + Math.floor(now / 2)), /^failed keeps dying/],
    [() => children(), /^failed keeps dying, or cannot start/],
    [() => processes("sleep 9"), /^not started$/],
    [() => [], /^unaskable$/],
  ];
  for (const [at, expected] of cases) assert.match(playRcd(at), expected, String(at));
});

Deno.test("services that nothing starts are awaited, leftovers, or a dead image", () => {
  const cases = [
    [["sleep infinity"], {}, "dead"],
    [["sh -c while :; do sleep 60; done", "sleep 60"], {}, "dead"],
    [["s6-svscan /run/service", "s6-supervise s6-linux-init-shutdownd"], { isInstalled: true }, "dead"],
    [["sleep infinity"], { idleS: 1 }, "awaited"],
    [["sleep infinity"], { isAppSeen: true }, "leftovers"],
    [["nginx: master process"], {}, "leftovers"],
    [["nginx: master process"], { now: 1 }, "awaited"],
    [["/bin/sh /init", "/bin/sh /etc/cont-init.d/50-slow", "sleep 30"], { isInstalled: true }, "awaited"],
    [[], { isInstalled: true, hasInit: true }, "awaited"],
  ];
  for (const [lines, more, expected] of cases) {
    const seen = { processes: listing(processes(...lines)).processes, now: 9, idleS: 9, ...more };
    assert.equal(judgeUnstarted(seen), expected, JSON.stringify([lines, more]));
  }
});

Deno.test("the shell that lists the processes is not one of them", () => {
  const lines = [
    "self\t9",
    "process\t1 0 sleep 5",
    "process\t9 0 sh -c ps",
    "process\t10 9 ps",
    "process\t3 1 x <defunct>",
  ];
  assert.deepEqual(listing(lines).processes, [{ pid: 1, parent: 0, line: "sleep 5" }]);
});

Deno.test("an exposed port must listen beyond loopback", () => {
  const listeners = [["127.0.0.1", 25], ["::1", 53], ["*", 53], ["*", 80]].map(([address, port]) => ({
    address,
    port,
  }));
  assert.deepEqual([25, 53, 80, 443].map((port) => portTrouble(String(port), listeners)), [
    "listens only on loopback (127.0.0.1)",
    undefined,
    undefined,
    "does not listen",
  ]);
});

Deno.test("listening sockets are read from sockstat, netstat and /proc", () => {
  const text = `USER COMMAND PID FD PROTO LOCAL ADDRESS FOREIGN ADDRESS
bsd nginx 71 6 tcp4 *:8080 *:*
bsd redis 72 6 tcp6 ::1:6379 *:*
tcp4 0 0 127.0.0.1.25 *.* LISTEN
tcp4 0 0 10.0.0.2.8080 10.0.0.1.5555 ESTABLISHED
   0: 0100007F:0051 00000000:0000 0A 00000000:00000000
   1: 0200580A:1F90 0100580A:D431 01 00000000:00000000`;
  assert.deepEqual(parseListeners(text).map(({ address, port }) => `${address} ${port}`), [
    "* 8080",
    "::1 6379",
    "127.0.0.1 25",
    "127.0.0.1 81",
  ]);
});
