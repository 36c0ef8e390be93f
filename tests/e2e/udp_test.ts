import assert from "node:assert/strict";
import { dnsmasq, UDP_CIT } from "../support/guide_examples.ts";
import { GHCR, labTest, podman, realApp } from "../support/lab.ts";
import { CONFIG, Project } from "../support/project.ts";
import { provideBases } from "../support/scaffolds.ts";
import { sh } from "../support/shell.ts";

const env = { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom]" };
const RECORD = "host-record=nas.lan,192.0.2.7";
const ECHO = (port, more = "") => `socat UDP4-RECVFROM:${port},fork${more} EXEC:cat`;

/** Its image starts without the init, and so ignores PUID. */
function dns(settings, cit = UDP_CIT) {
  const { files, steps } = dnsmasq(settings);
  return realApp("dnsmasq", files, { steps, env, cit: { ...cit, wait: 3, puid: false } });
}

const echoing = (steps, cit, command = ECHO(6900)) =>
  realApp("dnsmasq", {}, { steps: `${steps}\nCMD trap exit TERM; ${command} & wait`, env, cit: { wait: 3, ...cit } });

labTest("the guide's check of a UDP server asks from outside", async () => {
  await (await dns(RECORD)).ok("ci-run --no-push --fail-on-warning");
  await (await dns(`${RECORD}\ninterface=lo`)).fails(
    "ci-run",
    /udp 53: expected an answer with the bytes c0000207, got none/,
  );
});

labTest("a UDP port comes from the label or from EXPOSE, and must be bound beyond loopback", async () => {
  const checks = [{ udp: 6900, send: "ping", expect: "ping" }];
  await (await echoing("LABEL io.daemonless.port=6900/udp", { checks })).ok("ci-run --no-push", /in port mode/);
  await (await echoing("", { port: "6900/udp" }, ECHO(6900, ",bind=127.0.0.1")))
    .fails("ci-run", /port 6900\/udp did not open .* listens only on loopback/);
  await (await echoing("EXPOSE 6900/udp 6901/udp", {})).ok(
    "ci-run --no-push",
    /exposes port 6901\/udp, which does not listen/,
  );
});

labTest("a stack's published UDP port is tested", async () => {
  await sh("lab-image dnsmasq");
  const service = { image: "localhost/lab-dnsmasq", command: ECHO(6900).split(" "), ports: ["6901:6900/udp"] };
  const cit = { compose: true, port: "6901/udp", wait: 20, checks: [{ udp: 6901, send: "ping", expect: "ping" }] };
  await new Project({ [CONFIG]: { type: "stack", cit }, ".daemonless/compose.yaml": { services: { app: service } } })
    .ok("test");
});

labTest("init --port with /udp writes a project that passes, with its example seed and check", async () => {
  await provideBases("base-exec");
  await sh("lab-image dnsmasq");
  const base = new Project({
    pkg:
      '#!/bin/sh\ncase "$*" in "install -y socat" | "clean -ay") ;; "query %v socat") echo 1.8;; *) exit 64;; esac\n',
    Containerfile: "FROM localhost/lab-dnsmasq\nCOPY pkg /bin/\n",
  });
  await podman("build", "-q", "-t", "ghcr.io/daemonless/base-exec:15.1", base.dir);
  const project = Object.assign(new Project(), { env });
  await project.ok("init --base exec --port 6900/udp");
  assert.match(project.read("compose.yaml"), /"6900:6900\/udp"/);
  const config = project.read(CONFIG).replace("settle: 15", "settle: 0").replace(/^ {2}# (?=seed:|checks:| )/gm, "  ");
  await project.write({ [CONFIG]: config }).ok("ci-run --no-push --pull never", /port, ownership, seed, checks/);
  await project.exits(2, "init --port 69/sctp", /with \/udp/);
});
