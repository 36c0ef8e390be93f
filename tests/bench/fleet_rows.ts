import { ownPackages } from "../../src/build/record.ts";
import { ociArch } from "../../src/core/arch.ts";
import { Semaphore } from "../../src/core/concurrency.ts";
import { Workspace } from "../../src/core/workspace.ts";
import { identityOf } from "../../src/plan/build_record.ts";
import { makePlan } from "../../src/plan/plan.ts";
import { planRelease } from "../../src/release/publish/artifacts.ts";
import { fingerprint } from "../../src/project/fingerprint.ts";
import { inputsOf } from "../../src/project/inputs.ts";
import { loadProject } from "../../src/project/project.ts";
import { mirrorName } from "../../src/release/publish/destinations.ts";
import { attach, ATTACHMENT_TYPES } from "../../src/registry/attachments.ts";
import { digestOf, makeManifest, MEDIA_TYPES } from "../../src/registry/manifests.ts";
import { Registries } from "../../src/registry/registries.ts";
import { cycloneDx } from "../../src/sbom/cyclonedx.ts";
import { Fleet } from "../support/fleet.ts";
import { GHCR, HUB, variants, webApp } from "../support/lab.ts";
import { catalogue, DATABASE, pkgDatabase, serveFiles, vuxml } from "../support/packages.ts";
import { DATA, sh } from "../support/shell.ts";
import { commands } from "./measure.ts";

const TAGS = ["latest", "pkg", "edge"];
const BOTH = { architectures: ["amd64", "aarch64"] };
const packages = (count) => Object.fromEntries(Array.from({ length: count }, (_, n) => [`package${n}`, "2.0"]));

/** Projects of three variants in four levels. */
function fleetOf(size, build) {
  const fleet = new Fleet();
  const levels = [1, Math.ceil(size / 40) + 1, Math.max(3, Math.ceil(size / 8) + 1), size];
  for (let n = 0; n < size; n++) {
    const level = levels.findIndex((end) => n < end);
    const [start, end] = [levels[level - 2] ?? 0, levels[level - 1]];
    const compose = { "x-daemonless": { title: `App ${n}` }, services: { app: { ports: ["80:8080"] } } };
    fleet.add(`app${n}`, {
      from: level > 0 ? `app${start + n % (end - start)}:latest` : undefined,
      config: { build: { ...variants(...TAGS), ...build }, publish: { attach: true } },
      files: { "compose.yaml": compose },
    });
  }
  return fleet;
}

/** What each made-up image holds, with a catalogue that has the same versions. */
async function madeUpContents() {
  const web = serveFiles({ "/data.pkg": await catalogue(packages(100), 36_000, "data") });
  const freebsd = Object.entries(packages(100))
    .map(([name, version], n) => ({
      name,
      version,
      origin: name,
      licenses: [],
      repository: "Ports",
      isFromParent: n < 60,
    }));
  return { freebsd, application: [], gaps: [], repositories: [{ name: "Ports", url: web.url, isEnabled: true }] };
}

/** An image of a target as a build would give it, but without layers. `ids` has those of its parents. */
async function madeUpImage({ repository, project: { dir, name } }, target, { n, ids, contents }) {
  const { variant: { tag }, arch } = target;
  const architecture = ociArch(arch);
  const inputs = inputsOf(dir, target);
  const labels = { "io.daemonless.variant": tag, "org.opencontainers.image.version": `1.${n}` };
  const created = new Date(Date.now() - n * 3e7);
  const text = JSON.stringify({
    os: "linux",
    architecture,
    created,
    config: { Labels: labels },
    rootfs: { diff_ids: [] },
  });
  const config = { mediaType: "application/vnd.oci.image.config.v1+json", digest: digestOf(text), size: text.length };
  ids.set(`${repository}:${tag} ${arch}`, config.digest);
  const record = {
    version: 1,
    packages: ownPackages(contents, inputs.parsed),
    of: identityOf(name, labels),
    source: await fingerprint(inputs),
    args: {},
    given: [],
    parents: inputs.parsed.parents.filter(({ reference }) => ids.has(`${reference} ${arch}`))
      .map(({ reference }) => ({ reference, id: ids.get(`${reference} ${arch}`), architecture, layers: 0 })),
  };
  const annotations = { "io.daemonless.dbuild.build": JSON.stringify(record) };
  const manifest = makeManifest({ mediaType: MEDIA_TYPES.manifest, config, layers: [], annotations });
  return {
    manifest,
    labels,
    config: { os: "linux", architecture },
    arch,
    version: `1.${n}`,
    annotations,
    foundAt: manifest.digest,
    blobs: new Map([[config.digest, text]]),
  };
}

/** Fills both registries as a build of every project would, since 600 real builds take long. */
async function publishMadeUp(fleet, size) {
  const contents = await madeUpContents();
  Object.assign(fleet.env, HUB);
  using logins = new DisposableStack();
  for (const [name, value] of Object.entries({ ...GHCR, ...HUB })) {
    Deno.env.set(name, value);
    logins.defer(() => Deno.env.delete(name));
  }
  using workspace = Workspace.create();
  const registries = new Registries({ workspace, signal: new AbortController().signal });
  const registry = { prefix: fleet.registry, known: true };
  const sbom = JSON.stringify(cycloneDx({ ...contents, name: "app", repository: "app", tag: "latest", arch: "amd64" }));
  const attachments = ["sbom", "provenance"].map((name) => ({
    type: ATTACHMENT_TYPES[name],
    fileName: name,
    text: sbom,
    edition: "1",
  }));
  const store = async (client, release) => {
    for (const { manifest, tags, arch, images } of release) {
      for (const at of tags) await client.use((access) => access.put(manifest, { at, blobs: images[0].blobs }));
      if (arch) await attach(client, { subject: manifest, attachments });
    }
  };
  const [ids, slots, uploads, references] = [new Map(), new Semaphore(4), [], []];
  for (let n = 0; n < size; n++) {
    const project = loadProject(fleet.path(`app${n}`));
    const plan = makePlan(project, { registry, variants: [], architectures: project.architectures });
    for (const [variant, targets] of Map.groupBy(plan.targets, ({ variant }) => variant)) {
      const images = new Map();
      for (const target of targets) images.set(target.arch, await madeUpImage(plan, target, { n, ids, contents }));
      const release = planRelease(plan, { variant, images, withList: images.size > 1 });
      for (const name of [plan.repository, mirrorName(plan)]) {
        uploads.push(slots.run(() => store(registries.client(name, registry), release)));
        references.push(...release.map(({ tags }) => `${name}:${tags[0]}`));
      }
    }
  }
  await Promise.all(uploads);
  return { fleet, references };
}

const published = {};
export const publishedFleet = (size) => published[size] ??= publishMadeUp(fleetOf(size, BOTH), size);
const OUTDATED = "outdated --projects . --check";
const emptyCache = () => sh("rm -rf ~/.cache/dbuild");

async function outdatedRow(options) {
  const { fleet, references } = await publishedFleet(100);
  const script = references.map((reference) => {
    const login = reference.startsWith("docker.io") ? "lab-hub:lab-hub-token" : "lab-user:lab-ghcr-token";
    return `skopeo inspect --creds=${login} docker://${reference} >/dev/null`;
  });
  return {
    baseline: () => sh(["sh", "-e"], { input: script.join("\n"), hangMs: 900_000 }),
    tool: commands(fleet, OUTDATED),
    ...await options(fleet),
  };
}

/** An image with some packages, and a database that is already cached: the real one if it is at hand. */
async function audited(count) {
  const madeUp = Array.from({ length: 6000 }, (_, n) => [`id${n}`, `package${n % 3000}`, "1.5", [`CVE-2026-${n}`]]);
  const { url } = serveFiles({ "/db": DATA ? Deno.readFileSync(`${DATA}/freebsd/vuln.xml.xz`) : vuxml(madeUp) });
  const project = webApp({}, { env: { ...GHCR, DBUILD_VULNDB: `${url}/db` } }).write({
    [DATABASE]: pkgDatabase(packages(count)),
  });
  await project.ok("build");
  return commands(project, "audit");
}

/** The rows for audits and fleets, in the form of `ROWS`. */
export const FLEET_ROWS = {
  audit: {
    limits: { seconds: 0.5, megabytes: 250 },
    runs: 9,
    setUp: async () => ({ warmUp: true, tool: await audited(200) }),
  },
  "audit-2000": {
    limits: { time: 2 },
    runs: 9,
    setUp: async () => ({ warmUp: true, baseline: (await audited(200))({}), tool: await audited(2000) }),
  },
  graph: { limits: { seconds: 3 }, runs: 3, setUp: () => ({ tool: commands(fleetOf(200), "graph --projects .") }) },
  lint: { limits: { seconds: 3 }, runs: 3, setUp: () => ({ tool: commands(fleetOf(200), "lint --projects .") }) },
  outdated: {
    limits: { time: 0.25, megabytes: 400 },
    runs: 1,
    setUp: () => outdatedRow(() => ({ before: emptyCache })),
  },
  "outdated-again": {
    limits: { time: 0.25, megabytes: 400 },
    runs: 1,
    setUp: () => outdatedRow((fleet) => fleet.ok(OUTDATED).then(() => ({}))),
  },
  "fleet-size": {
    limits: { time: 12 },
    runs: 3,
    async setUp() {
      const [few, many] = [await publishedFleet(10), await publishedFleet(100)]
        .map(({ fleet }) => commands(fleet, "graph --projects .", "lint --projects .", OUTDATED));
      return { before: emptyCache, baseline: few({}), tool: many };
    },
  },
  "fleet-run": {
    limits: { time: 11.5 },
    runs: 1,
    setUp: () => ({
      before: () => sh("podman images -q --filter 'since=localhost/lab-base' | sort -u | xargs -r podman rmi -f"),
      baseline: commands(fleetOf(8), "ci-run --projects .")({}),
      tool: commands(fleetOf(80), "ci-run --projects ."),
    }),
  },
  "quiet-day": {
    limits: { time: 0.1 },
    runs: 1,
    setUp() {
      const fleet = fleetOf(200);
      return {
        baseline: commands(fleet, "ci-run --projects .")({}),
        tool: commands(fleet, "ci-run --projects . --if-outdated"),
      };
    },
  },
};
