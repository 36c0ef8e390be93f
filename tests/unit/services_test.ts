import assert from "node:assert/strict";
import { parseListeners } from "../../src/cit/probes/sockets.ts";
import { parseCensus } from "../../src/cit/services/census.ts";
import { ServiceHistory } from "../../src/cit/services/history.ts";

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
      isExecutable: true,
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

Deno.test("s6-overlay's own services do not count as the image's", () => {
  const row = (name) => `service\t${name}\ttrue true -1 9 7\ttrue\tx`;
  const early = `declared\tapp\n${row("s6-linux-init-shutdownd")}\n${row("s6rc-fdholder")}`;
  assert.equal(parseCensus(early).awaitsSupervisor, true);
  const { awaitsSupervisor, services } = parseCensus(
    `${early}\n${row("app")}\t@400000006949a0d51f4e2a10 signal SIGSEGV`,
  );
  assert.deepEqual([awaitsSupervisor, services.map(({ name, deaths }) => [name, deaths[0].cause])], [false, [[
    "app",
    "signal SIGSEGV",
  ]]]);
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
