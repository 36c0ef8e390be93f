import { GHCR, HUB, LAB, podman, realApp, scripted, SERVE, variants, webApp } from "../support/lab.ts";
import { DATABASE, pkgDatabase, serveFiles, vuxml } from "../support/packages.ts";
import { CONFIG, Project } from "../support/project.ts";
import { startHost } from "../support/remote.ts";
import { provideBases } from "../support/scaffolds.ts";
import { sh } from "../support/shell.ts";
import { commands } from "./measure.ts";

const MIRRORED = { ...GHCR, ...HUB };
const THREE = [{ tag: "latest", aliases: ["stable"] }, { tag: "pkg" }, { tag: "edge" }];
const TAGS = { latest: ["latest", "stable", "1.2.3"], pkg: ["pkg", "1.2.3-pkg"], edge: ["edge", "1.2.3-edge"] };
const AUTH = { REGISTRY_AUTH_FILE: `${LAB}/bench-auth.json` };

const bareTest = (image, flags = "") =>
  `podman run -d --name bare ${flags} ${image}; podman exec bare /bin/sh -c 'echo ok'; podman inspect bare; podman rm -f -t0 bare`;

/** New content, so that every round builds and uploads for real. */
const renew = (project) => project.write({ "root/www/index.html": crypto.getRandomValues(new Uint8Array(65_536)) });

const logIn = () =>
  sh(
    "echo lab-ghcr-token | podman login -u lab-user --password-stdin ghcr.io; echo lab-hub-token | podman login -u lab-hub --password-stdin docker.io",
    { env: AUTH },
  );

async function testRow(cit, files) {
  const project = await scripted(SERVE, cit, files);
  const volume = files ? `-v ${project.dir}/site:/www` : "";
  if (files) await project.ok("baseline");
  return {
    warmUp: true,
    baseline: () => sh(bareTest(`localhost/${project.name}:build-latest`, `${volume} -e 'SCRIPT=${SERVE}'`)),
    tool: commands(project, "test"),
  };
}

/** nginx under s6 with a volume and a PUID, built over a published release. */
async function wholeTest(tags) {
  const project = await realApp("nginx", {}, {
    steps: "ENV PUID=1000 PGID=1000\nVOLUME /config",
    build: variants(...tags),
  });
  project.write({ "root/etc/cont-init.d/05-data": "#!/bin/sh\n[ -e /config/app.db ] || seq 1000 >/config/app.db\n" });
  await project.ok("build --push --force");
  await project.write({ "root/app/version": "1.1\n" }).ok("build");
  // As on a CI machine, the published image has to be pulled.
  await podman("image", "prune", "--force");
  return commands(project, "test --fail-on-warning");
}

async function floodRow(flood) {
  const run = async (script) =>
    commands(await scripted(`${script}; echo READY; ${SERVE}`, { port: 8080, ready: "READY", wait: 900 }), "test");
  return { baseline: (await run("true"))({}), tool: await run(flood) };
}

/** Each row sets up its work and its baseline. `limits` are the ratios, or the MB, that it should stay within. */
export const ROWS = {
  detect: {
    limits: { time: 5 },
    runs: 101,
    setUp() {
      const project = webApp({ build: variants(...THREE) }).write({
        "empty.js": "",
        "compose.yaml": "x-daemonless: {title: App}\nservices: {app: {ports: ['80:80']}}",
      });
      const tool = (tool) => () => Object.assign(project, tool).ok("detect");
      return { warmUp: true, baseline: () => sh(["deno", "run", "--no-config", project.path("empty.js")]), tool };
    },
  },
  health: { limits: { time: 1.35 }, runs: 15, setUp: () => testRow({ port: 8080, health: "/" }) },
  s6: {
    limits: { time: 1.6 },
    runs: 15,
    async setUp() {
      const project = await realApp("nginx");
      await project.ok("build");
      const baseline = () => sh(bareTest(`ghcr.io/org/${project.name}:build-latest`));
      return { warmUp: true, baseline, tool: commands(project, "test") };
    },
  },
  whole: {
    limits: { time: 1.3 },
    runs: 3,
    isWhole: true,
    setUp: async () => ({ baseline: () => sh("sleep 15"), tool: await wholeTest(["latest"]) }),
  },
  "whole-3": {
    limits: { time: 1.5 },
    runs: 3,
    isWhole: true,
    setUp: async () => ({
      baseline: (await wholeTest(["latest"]))({}),
      tool: await wholeTest(["latest", "pkg", "edge"]),
    }),
  },
  screenshot: {
    limits: { time: 3.3, megabytes: 400 },
    runs: 9,
    setUp: () =>
      testRow({ port: 8080, health: "/", volumes: ["./site:/www"] }, {
        "site/index.html": "<p>A line of text on a still page.</p>".repeat(60),
      }),
  },
  quick: {
    limits: { time: 1.5 },
    runs: 11,
    async setUp() {
      await provideBases("base-exec");
      const project = new Project();
      await project.ok("init --base exec");
      const bare = `podman build -q --network=host --build-arg FREEBSD_ARCH=amd64 -t bare .; ${bareTest("bare")}`;
      return {
        warmUp: true,
        before: () => project.write({ "root/app/www/index.html": crypto.randomUUID() }),
        baseline: () => sh(bare, { cwd: project.dir }),
        tool: commands(project, "test --build --quick"),
      };
    },
  },
  push: {
    limits: { time: 0.75 },
    runs: 21,
    async setUp() {
      await logIn();
      const project = webApp({ build: variants(...THREE) }, { env: MIRRORED });
      const name = `org/${project.name}`;
      const script = Object.entries(TAGS).flatMap(([variant, tags]) =>
        tags.map((tag) =>
          `podman push -q ghcr.io/${name}:build-${variant} ghcr.io/${name}:${tag}; skopeo copy -q docker://ghcr.io/${name}:${tag} docker://docker.io/${name}:${tag}`
        )
      );
      return {
        before: () => renew(project).ok("build"),
        baseline: () => sh(script.join("\n"), { env: AUTH }),
        tool: commands(project, "push --force"),
      };
    },
  },
  pipeline: {
    limits: { time: 1 },
    async setUp() {
      await logIn();
      const project = webApp({ build: variants(...THREE) }, { env: MIRRORED });
      const [primary, mirror] = ["ghcr.io", "docker.io"].map((host) => `${host}/org/${project.name}`);
      const script = Object.entries(TAGS).map(([variant, [first, ...rest]]) => `
        id=$(podman build -q --network=host --build-arg FREEBSD_ARCH=amd64 .)
        version=$(podman run --rm --network=none --entrypoint cat $id /app/version)
        echo "FROM $id" | podman build -q --label "version=$version" --label variant=${variant} -t bare-${variant} -
        ${bareTest(`bare-${variant}`)}
        podman push -q bare-${variant} ${primary}:${first}
        ${
        [...rest.map((tag) => `${primary}:${tag}`), ...[first, ...rest].map((tag) => `${mirror}:${tag}`)].map((to) =>
          `skopeo copy -q docker://${primary}:${first} docker://${to}`
        ).join("\n")
      }`);
      return {
        before: () => renew(project),
        baseline: () => sh(script.join("\n"), { env: AUTH, cwd: project.dir }),
        tool: commands(project, "build", "test", "push"),
      };
    },
  },
  large: {
    limits: { time: 1.15 },
    runs: 3,
    async setUp() {
      await logIn();
      const { url } = serveFiles({ "/db": vuxml([["one", "other", "1"]]) });
      const packages = Object.fromEntries(Array.from({ length: 200 }, (_, n) => [`package${n}`, "2.0"]));
      const project = webApp({}, { env: { ...GHCR, DBUILD_VULNDB: `${url}/db` } }).write({
        [DATABASE]: pkgDatabase(packages),
      });
      // Each round removes the images that are newer than this one. Later rows still need the older ones.
      const mark = new Project({ Containerfile: `FROM localhost/lab-base\nLABEL row=${project.name}\n` });
      const since = await podman("build", "-q", mark.dir);
      // 20,000 files of 12.5 kB, which compress to about half, as programs do.
      const fill = `rm -rf root/usr; for n in $(seq 100); do mkdir -p root/usr/$n
        head -c 1250000 /dev/urandom | basenc --base16 -w0 | split -b 12500 - root/usr/$n/; done
        podman images -q --filter since=${since} | sort -u | xargs -r podman rmi -f; sync`;
      const bare = `podman build -q --network=host -t bare .; ${
        bareTest("bare")
      }; podman push -q bare ghcr.io/org/${project.name}:bare`;
      return {
        before: () => sh(fill, { cwd: project.dir }),
        baseline: () => sh(bare, { env: AUTH, cwd: project.dir }),
        tool: commands(project, "ci-run --attach"),
      };
    },
  },
  variants: {
    limits: { time: 10, memory: 1.5 },
    setUp() {
      const env = { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom]" };
      const [few, many] = [3, 30].map((count) =>
        webApp({ build: variants(...Array.from({ length: count }, (_, n) => `v${n}`)) }, { env })
      );
      // A store full of earlier rounds' images would slow podman down for whoever comes later.
      const before = () =>
        sh("podman images -q --filter 'label=io.daemonless.variant' | sort -u | xargs -r podman rmi -f").then(() =>
          [few, many].forEach(renew)
        );
      return { before, baseline: commands(few, "ci-run")({}), tool: commands(many, "ci-run") };
    },
  },
  files: {
    limits: { time: 12 },
    runs: 3,
    async setUp() {
      const withFiles = async (thousands) => {
        const steps = `for d in $(seq ${thousands}); do mkdir -p /app/$d; cd /app/$d; touch $(seq 1000); done`;
        const project = webApp();
        await project.write({ Containerfile: `${project.read("Containerfile")}RUN umask 022; ${steps}\n` }).ok("build");
        // Without a cache, each test reads the files.
        project.env.XDG_CACHE_HOME = "/dev/null";
        return commands(project, "test");
      };
      return { baseline: (await withFiles(5))({}), tool: await withFiles(50) };
    },
  },
  log: { limits: { memory: 1.5 }, setUp: () => floodRow("yes $(printf %0999d 0) | head -c 1000000000") },
  line: { limits: { memory: 1.5 }, setUp: () => floodRow("yes $(printf %0999d 0) | tr -d '\\n' | head -c 1000000000") },
  hosts: {
    limits: { time: 0.6 },
    async setUp() {
      for (const number of [1, 2]) await startHost(number, "unix");
      const project = new Project({
        Containerfile: "FROM localhost/lab-base\nRUN sleep 4\n",
        [CONFIG]: { build: { auto_version: false, ...variants(...Array.from({ length: 8 }, (_, n) => `v${n}`)) } },
      });
      return {
        baseline: commands(project, "build --no-cache --connection host1")({}),
        tool: commands(project, "build --no-cache --connection host1,host2"),
      };
    },
  },
};
