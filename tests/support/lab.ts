import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { CONFIG, Project, SHORT_TEST } from "./project.ts";
import { DBUILD, sh } from "./shell.ts";

export const LAB = Deno.env.get("LAB");
assert.ok(LAB, "this test runs in the lab: scripts/test FILE");

export const GHCR = { DBUILD_REGISTRY: "ghcr.io/org", GITHUB_ACTOR: "lab-user", GITHUB_TOKEN: "lab-ghcr-token" };
export const QUAY = { DBUILD_REGISTRY: "quay.io/org", GITHUB_ACTOR: "lab-robot", GITHUB_TOKEN: "lab-quay-token" };
export const HUB = { DOCKERHUB_USERNAME: "lab-hub", DOCKERHUB_TOKEN: "lab-hub-token" };

/** Whether the lab has only Debian's tools: an older podman and skopeo, and no trivy, cosign, oras, syft or actionlint. */
export const ON_DEBIAN = Deno.env.get("LAB_TOOLS") === "debian";

/** The options of a test that needs more than Debian's tools. */
export const NEEDS_CURRENT = { ignore: ON_DEBIAN };

/** A shell command that serves /www on port 8080. */
export const SERVE = "exec httpd -f -p 8080 -h /www";

/** The same, for a container that ends when it is asked to stop. */
export const SERVE_POLITELY = "trap exit TERM; httpd -p 8080 -h /www; sleep 987 & wait";

export const podman = (...args) => sh(["podman", ...args]);

export async function inspect(reference) {
  return JSON.parse(await podman("image", "inspect", reference))[0];
}

/** Containers, volumes, networks, run folders and processes that are still there. */
export async function leftovers(env) {
  const listed = await sh(
    `podman ps -a --external --format '{{.Names}}'; podman volume ls -q; podman network ls -q
     ls "$TMPDIR" | grep -E '^dbuild-[0-9a-f]{12}' || true; pgrep -af '^[^ ]*(chromium|sleep 987|ssh )' || true`,
    { env },
  );
  return listed.split("\n").filter((name) => name && name !== "podman");
}

// The lab shows this folder as /usr/local/etc, to each of its users.
const GLOBAL_FILE = `${LAB}/local-etc/daemonless.yaml`;

/** Gives the rest of this `labTest` dbuild's real defaults: the whole settling, a restart and an upgrade. */
export function useDefaults() {
  rmSync(GLOBAL_FILE, { force: true });
}

/** Shortens the test of every project, as a user would. */
export function useShortTest() {
  Deno.writeTextFileSync(GLOBAL_FILE, JSON.stringify(SHORT_TEST));
}

/** A test after which nothing may be left. It starts with `SHORT_TEST` as the global file. */
export function labTest(name, body, options = {}) {
  Deno.test({ name, sanitizeOps: false, sanitizeResources: false, ...options }, async () => {
    useShortTest();
    try {
      await body();
      assert.deepEqual(await leftovers(), [], "something was left behind");
    } catch (error) {
      await sh(
        `podman rm -af -t0; buildah rm -a; podman volume rm -af; podman network prune -f; rm -rf "$TMPDIR"/dbuild-????????????`,
      );
      throw error;
    }
  });
}

const WWW = {
  "www/index.html": "<h1>hello</h1>",
  "www/cgi-bin/status":
    '#!/bin/sh\nprintf "Status: %s X\\r\\n\\r\\nstatus page" "${QUERY_STRING:-$(cat /tmp/status)}"\n',
  "www/cgi-bin/echo":
    '#!/bin/sh\nprintf \'Content-Type: application/json\\r\\n\\r\\n{"method":"%s","agent":"%s","body":"%s","n":[1.5,true,null]}\' "$REQUEST_METHOD" "$HTTP_USER_AGENT" "$(head -c "${CONTENT_LENGTH:-0}")"\n',
};

let scriptedImage;

/** A project whose image is already there, and runs `script`. */
export async function scripted(script, cit = {}, files = {}) {
  scriptedImage ??= (async () => {
    const Containerfile = 'FROM localhost/lab-base\nCOPY www /www\nCMD ["sh", "-c", "eval \\"$SCRIPT\\""]\n';
    return await podman("build", "-q", new Project({ ...WWW, Containerfile }).dir);
  })();
  const project = new Project({
    Containerfile: "",
    [CONFIG]: { cit: { ...cit, env: { SCRIPT: script, ...cit.env } } },
    ...files,
  });
  await podman("tag", await scriptedImage, `localhost/${project.name}:build-latest`);
  return project;
}

/** A web app to build. A variant's `runs` is the shell command that replaces the server. */
export function webApp(config = {}, { version = "v1.2.3", from = "localhost/lab-base", env = GHCR } = {}) {
  const project = new Project({
    Containerfile: `ARG FREEBSD_ARCH\nFROM ${from}\nARG START=serve\nCOPY root start/$START /\nCMD . /start.sh\n`,
    "start/serve/start.sh": SERVE,
    "root/www/index.html": `<h1>${crypto.randomUUID()}</h1>`,
    ...(version && { "root/app/version": `${version}\n` }),
  });
  const listed = config.build?.variants?.map(({ runs, ...variant }) => {
    if (runs) project.write({ [`start/${variant.tag}/start.sh`]: runs });
    return runs ? { ...variant, args: { START: variant.tag } } : variant;
  });
  project.env = { ...env };
  return project.write({
    [CONFIG]: { cit: { port: 8080, health: "/" }, ...config, build: { ...config.build, variants: listed } },
  });
}

/** A project on one of the images of tests/images, which hold Debian's software or are a kind of base. */
export async function realApp(image, files = {}, { steps = "", env = GHCR, ...config } = {}) {
  await sh(["lab-image", image]);
  const project = new Project({
    Containerfile: `FROM localhost/lab-${image}\nCOPY root/ /\n${steps}\n`,
    "root/app/version": "1.0\n",
    "root/www/index.html": "<h1>hello</h1>",
    [CONFIG]: config,
    ...files,
  });
  project.env = { ...env };
  return project;
}

/** The `build` section for variants with these tags, or these settings. */
export function variants(...list) {
  return { variants: list.map((variant) => typeof variant === "string" ? { tag: variant } : variant) };
}

/** Makes localhost/base-amd64 and localhost/base-aarch64. The second only claims to be arm64, so it runs here. */
export async function importArchBases(env) {
  for (const [name, arch] of [["amd64", "amd64"], ["aarch64", "arm64"]]) {
    await sh([
      "podman",
      "import",
      "-q",
      `--arch=${arch}`,
      "--change=ENV PATH=/bin",
      `${LAB}/base.tar`,
      `localhost/base-${name}`,
    ], { env });
  }
}

/** A web app for two architectures. */
export function multiArchApp(build = {}, options = {}) {
  const config = {
    build: { architectures: ["amd64", "aarch64"], ...build },
    "x-daemonless": { description: 'An "app", in short' },
  };
  return webApp(config, { from: "localhost/base-${FREEBSD_ARCH}", ...options });
}

/** Runs dbuild in this project as an ordinary user, who is created if need be. */
export async function asUser(project) {
  await sh(`id tester >/dev/null 2>&1 || useradd -m -d "$LAB/tester" tester
    cp -n "${import.meta.dirname}/../../dist/dbuild" "$LAB/dbuild"; chown -R tester "${project.dir}"`);
  project.executable = `${LAB}/dbuild`;
  project.prefix = ["setpriv", "--reuid=tester", "--regid=tester", "--init-groups"];
  project.env.HOME = `${LAB}/tester`;
  return project;
}

/** The files of an rcd unit that runs a script, in the form that the real images use. */
export function rcdUnit(name, script, { type = "simple", policy = "always", enable = true } = {}) {
  return {
    [`root/daemonless/libexec/${name}`]: `#!/bin/sh\n${script}\n`,
    [`root/usr/local/etc/rcd.d/${name}.ucl`]:
      `name = "${name}"; provides = ["${name}"]; type = "${type}"; enable = ${enable};
command = "/daemonless/libexec/${name}";
process { env_file = "/run/rcd.env"; }
restart { policy = "${policy}"; max_retries = 0; delay = 5000; backoff = "none"; }\n`,
  };
}

/** A folder for XDG_CACHE_HOME in which dbuild has stored nothing. It has the runtime, which takes a second to unpack. */
export async function emptyCache() {
  const dir = Deno.makeTempDirSync();
  await sh(`${DBUILD} --version; cp -a "$HOME/.cache/dbuild-runtime" ${dir}`);
  return dir;
}
