import { ownPackages } from "../../src/build/record.ts";
import { Slots } from "../../src/core/concurrency.ts";
import { Workspace } from "../../src/core/workspace.ts";
import { identityOf } from "../../src/plan/build_record.ts";
import { makePlan } from "../../src/plan/plan.ts";
import { readRecipe } from "../../src/project/containerfile.ts";
import { fingerprint } from "../../src/project/inputs.ts";
import { loadProject } from "../../src/project/project.ts";
import { attach, ATTACHMENT_TYPES } from "../../src/registry/attachments.ts";
import { RegistryClient } from "../../src/registry/client.ts";
import { digestOf, makeManifest, MEDIA_TYPES } from "../../src/registry/manifests.ts";
import { cycloneDx } from "../../src/sbom/cyclonedx.ts";
import { Fleet } from "../support/fleet.ts";
import { GHCR, variants, webApp } from "../support/lab.ts";
import { catalogue, DATABASE, pkgDatabase, serveFiles, vuxml } from "../support/packages.ts";
import { DATA, sh } from "../support/shell.ts";
import { commands } from "./measure.ts";

const TAGS = ["latest", "pkg", "edge"];
const packages = (count) => Object.fromEntries(Array.from({ length: count }, (_, n) => [`package${n}`, "2.0"]));

/** Projects of three variants in four levels. */
function fleetOf(size) {
  const fleet = new Fleet();
  const levels = [1, Math.ceil(size / 40) + 1, Math.max(3, Math.ceil(size / 8) + 1), size];
  for (let n = 0; n < size; n++) {
    const level = levels.findIndex((end) => n < end);
    const [start, end] = [levels[level - 2] ?? 0, levels[level - 1]];
    const compose = { "x-daemonless": { title: `App ${n}` }, services: { app: { ports: ["80:8080"] } } };
    fleet.add(`app${n}`, {
      from: level > 0 ? `app${start + n % (end - start)}:latest` : undefined,
      config: { build: variants(...TAGS), publish: { attach: true } },
      files: { "compose.yaml": compose },
    });
  }
  return fleet;
}

/** Fills the registry as a build of every project would, but with made-up layers, since 600 real builds take long. */
async function publishMadeUp(fleet, size) {
  const web = serveFiles({ "/packagesite.pkg": await catalogue(packages(100), 36_000) });
  const freebsd = Object.entries(packages(100))
    .map(([name, version], n) => ({
      name,
      version,
      origin: name,
      licenses: [],
      repository: "Ports",
      isFromParent: n < 60,
    }));
  const contents = {
    freebsd,
    application: [],
    gaps: [],
    repositories: [{ name: "Ports", url: web.url, isEnabled: true }],
  };
  for (const [name, value] of Object.entries(GHCR)) Deno.env.set(name, value);
  using workspace = Workspace.create();
  const own = { prefix: fleet.registry, known: true };
  const [ids, slots, uploads] = [new Map(), new Slots(4), []];
  for (let n = 0; n < size; n++) {
    const plan = makePlan(loadProject(fleet.path(`app${n}`)), {
      registry: own,
      variants: [],
      architectures: ["amd64"],
    });
    const { repository, project: { dir, name } } = plan;
    const client = new RegistryClient(repository, {
      own,
      session: { workspace, signal: new AbortController().signal },
    });
    for (const target of plan.targets) {
      const { tag } = target.variant;
      const recipe = readRecipe(dir, target);
      const Labels = { "io.daemonless.variant": tag, "org.opencontainers.image.version": `1.${n}` };
      const text = JSON.stringify({
        os: "linux",
        architecture: "amd64",
        created: new Date(Date.now() - n * 3e7),
        config: { Labels },
        rootfs: { diff_ids: [] },
      });
      const config = {
        mediaType: "application/vnd.oci.image.config.v1+json",
        digest: await digestOf(text),
        size: text.length,
      };
      ids.set(`${repository}:${tag}`, config.digest);
      const record = {
        version: 1,
        packages: ownPackages(contents),
        of: identityOf(name, Labels),
        source: await fingerprint({ dir, recipe, containerfile: "Containerfile", args: target.buildArgs }),
        args: {},
        parents: recipe.parents.filter(({ reference }) => ids.has(reference)).map(({ reference }) => ({
          reference,
          id: ids.get(reference),
          architecture: "amd64",
          layers: 0,
        })),
      };
      const subject = await makeManifest({
        mediaType: MEDIA_TYPES.manifest,
        config,
        layers: [],
        annotations: { "io.daemonless.dbuild.build": JSON.stringify(record) },
      });
      const sbom = JSON.stringify(cycloneDx({ ...contents, name, repository, tag, arch: "amd64" }));
      uploads.push(slots.run(async () => {
        await client.use((access) => access.put(subject, { at: tag, blobs: new Map([[config.digest, text]]) }));
        await attach(client, {
          subject,
          attachments: [{ type: ATTACHMENT_TYPES.sbom, fileName: "sbom.json", text: sbom, edition: "1" }],
        });
      }));
    }
  }
  await Promise.all(uploads);
  return { fleet, references: [...ids.keys()] };
}

const published = {};
export const publishedFleet = (size) => published[size] ??= publishMadeUp(fleetOf(size), size);
const OUTDATED = "outdated --projects . --check";
const emptyCache = () => sh("rm -rf ~/.cache/dbuild");

async function outdatedRow(options) {
  const { fleet, references } = await publishedFleet(200);
  const script = references.map((reference) =>
    `skopeo inspect --creds=lab-user:lab-ghcr-token docker://${reference} >/dev/null`
  );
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
    limits: { time: 0.2, megabytes: 400 },
    runs: 1,
    setUp: () => outdatedRow(() => ({ before: emptyCache })),
  },
  "outdated-again": {
    limits: { time: 0.2, megabytes: 400 },
    runs: 1,
    setUp: () => outdatedRow((fleet) => fleet.ok(OUTDATED).then(() => ({}))),
  },
  "fleet-size": {
    limits: { time: 12 },
    runs: 3,
    async setUp() {
      const [few, many] = [await publishedFleet(20), await publishedFleet(200)]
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
