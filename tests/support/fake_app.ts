// Apps that need no container: an image is a few functions, and its port is a server on loopback.

import { summarise } from "../../src/cit/summary.ts";
import { Test } from "../../src/cit/run_rounds.ts";
import { isCompared, specFor } from "../../src/cit/tester.ts";
import { Semaphore } from "../../src/core/concurrency.ts";
import { configureLog } from "../../src/core/log.ts";
import { sleep } from "../../src/core/poll.ts";
import { loadProject } from "../../src/project/project.ts";
import { CONFIG, Project } from "./project.ts";

configureLog({ level: "quiet" });

/**
 * Runs fake images. An image may have: `start(disk, env)`, which returns an exit code to die with; `stop(disk)`;
 * `serve(request, disk)`; its `port`; `livesMs`; `version`; and `settings`. `disk` stands for the volumes.
 */
class FakeBackend {
  volumes = [];
  #disk = {};
  #server;

  constructor(events) {
    this.events = events;
  }

  async start({ subject: { fake: image }, spec: { env, volumes } }) {
    await this.removeApp();
    const { name, port: ownPort = 8080, livesMs = Infinity } = image;
    const disk = volumes.length > 0 ? this.#disk : {};
    const run = () => {
      this.events.push(`start ${name}${env.PUID ? ` as ${env.PUID}` : ""}`);
      const code = image.start?.(disk, env);
      const endsAt = performance.now() + (code === undefined ? livesMs : 0);
      const isRunning = () => performance.now() < endsAt;
      const server = this.#server = Deno.serve(
        { hostname: "127.0.0.1", port: 0, onListen() {} },
        (request) => image.serve?.(request, disk) ?? new Response("hello"),
      );
      const answer = (script) =>
        script.includes("sockstat")
          ? `tcp4 0 0 *.${ownPort} *.*`
          : script.includes("id -u")
          ? `${env.PUID}:${env.PGID}`
          : script.startsWith("echo ok")
          ? `ok\n${image.lacksUser ? "" : "user"}`
          : "";
      return {
        containers: [],
        addresses: (port) =>
          Promise.resolve(port === ownPort && isRunning() ? [{ host: "127.0.0.1", port: server.addr.port }] : []),
        exec: (argv) => Promise.resolve({ code: isRunning() ? 0 : 125, output: answer(argv[2] ?? "") }),
        state: () =>
          Promise.resolve({
            running: isRunning(),
            description: isRunning() ? "is running" : `exited with code ${code ?? 1}`,
          }),
        waitForEnd: (signal) => sleep(endsAt - performance.now(), signal),
        followLog({ signal, onText }) {
          for (const line of image.log?.(disk) ?? []) onText(`${line}\n`);
          return sleep(Infinity, signal);
        },
        lastLines: () => Promise.resolve(image.log?.(disk) ?? []),
        processes: () => Promise.resolve([]),
        stop: async () => {
          const trouble = image.stop?.(disk);
          await this.removeApp();
          return { trouble, addedPaths: () => Promise.resolve([]), resume: () => Promise.resolve(run()) };
        },
      };
    };
    return run();
  }

  async removeApp() {
    const server = this.#server;
    this.#server = undefined;
    if (server) this.events.push("end");
    await server?.shutdown();
  }

  [Symbol.asyncDispose]() {
    return this.removeApp();
  }
}

/** Tests a fake image, over a `published` one or a registry's error. Returns the verdicts, and what was started. */
export async function testFake(
  image,
  { cit, config = {}, published, sibling, options = {}, events = [], ...setting } = {},
) {
  const { dir } = new Project({
    Containerfile: "",
    [CONFIG]: cit ? { cit: { settle: 0, wait: 1, volumes: ["/data"], ...cit } } : config,
  });
  const project = loadProject(dir);
  const engine = { privilege: [], session: { signal: new AbortController().signal, workspace: { id: "test" } } };
  const subjectOf = (name, fake) => ({
    project,
    engine,
    registry: { known: true },
    label: ":latest",
    reference: name,
    image: { id: name, version: fake.version, labels: {}, annotations: {}, settings: fake.settings ?? {} },
    fake: { name, ...fake },
  });
  const find = (fake) => () =>
    fake instanceof Error ? Promise.reject(fake) : Promise.resolve({
      images: fake ? [{ name: "the published 1.0", subject: subjectOf("old", fake) }] : [],
      reason: "it is not published yet",
    });
  const subject = subjectOf("new", image);
  await using test = new Test({
    subject,
    spec: { ...specFor(subject, { backend: "podman", ...options }), ...!cit && { settle: 0.05 } },
    published: { own: find(published), sibling: find(sibling) },
    newBackend: () => new FakeBackend(events),
    screenshotGate() {},
    readImage: () => Promise.resolve(undefined),
    slots: new Semaphore(2),
    takesTurns: true,
    compares: isCompared({ backend: "podman", ...options }),
    ...options,
    ...setting,
  });
  const taken = await test.run();
  const { gates, leftOut, isInconclusive } = summarise(taken, options);
  const failure = gates.find(({ verdict }) => verdict === "fail");
  return {
    gates: Object.fromEntries(gates.map((gate) => [gate.name, gate])),
    failure: failure && `${failure.name}: ${failure.message}`,
    findings: Object.fromEntries(taken.findings.map(({ id, result }) => [id, result])),
    starts: events.filter((event) => event !== "end").map((event) => event.replace("start ", "")),
    leftOut,
    isInconclusive,
  };
}
