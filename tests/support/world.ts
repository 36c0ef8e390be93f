// What the unit tests of the decisions share: projects on disk, a web in memory, and images that no podman has built.
import { dirname } from "node:path";
import { ociArch } from "../../src/core/arch.ts";
import { configureLog } from "../../src/core/log.ts";
import { which } from "../../src/core/system.ts";
import { Workspace } from "../../src/core/workspace.ts";
import { identityOf } from "../../src/plan/build_record.ts";
import { releaseTags } from "../../src/plan/tags.ts";
import { fingerprint } from "../../src/project/fingerprint.ts";
import { inputsOf } from "../../src/project/inputs.ts";
import { Registries } from "../../src/registry/registries.ts";
import { loadFleet } from "../../src/fleet/projects.ts";
import { buildTime } from "./memory_podman.ts";
import { MemoryWeb, sha256 } from "./memory_web.ts";
import { CONFIG, Project, SHORT_TEST } from "./project.ts";

export const REGISTRY = "ghcr.io/org";
const PROGRAMS = ["git", "sh", "ps"].map(which);

class World {
  #held = new DisposableStack();
  web = this.#held.use(new MemoryWeb());
  folder = new Project({}, "fleet");
  /** All that dbuild has written to stderr. */
  log = "";

  constructor() {
    const home = dirname(this.folder.dir);
    // Without skopeo, nothing can go past the web in memory.
    for (const path of PROGRAMS) Deno.symlinkSync(path, `${home}/${path.split("/").at(-1)}`);
    const before = Deno.env.toObject();
    const replace = (values) => {
      for (const name of Object.keys(Deno.env.toObject())) Deno.env.delete(name);
      for (const [name, value] of Object.entries(values)) Deno.env.set(name, value);
    };
    replace({ HOME: home, PREFIX: home, PATH: home, TMPDIR: home, GITHUB_ACTOR: "user", GITHUB_TOKEN: "ghcr-token" });
    Deno.mkdirSync(`${home}/etc`);
    this.setGlobalFile(SHORT_TEST);
    configureLog({ level: "normal" });
    Deno.stderr.writeSync = (bytes) => (this.log += new TextDecoder().decode(bytes), bytes.length);
    Deno.stdout.writeSync = (bytes) => bytes.length;
    this.#held.defer(() => {
      delete Deno.stderr.writeSync;
      delete Deno.stdout.writeSync;
      replace(before);
      Deno.removeSync(home, { recursive: true });
    });
    this.session = { workspace: this.#held.use(Workspace.create()), signal: new AbortController().signal };
  }

  /** The registries as a new run sees them. */
  registries() {
    return new Registries(this.session);
  }

  use(disposable) {
    return this.#held.use(disposable);
  }

  /** Replaces the global file. With `{}`, dbuild has its real defaults. */
  setGlobalFile(config) {
    Deno.writeTextFileSync(`${Deno.env.get("PREFIX")}/etc/daemonless.yaml`, JSON.stringify(config));
  }

  useMirror() {
    Deno.env.set("DOCKERHUB_USERNAME", "hub");
    Deno.env.set("DOCKERHUB_TOKEN", "hub-token");
  }

  /** Adds a project, or changes one. */
  add(name, { from = "scratch", steps = "", config = {}, files = {} } = {}) {
    const all = {
      Containerfile: `FROM ${from}\nCOPY root /\n${steps}\n`,
      "root/file": "1",
      [CONFIG]: this.podman ? { cit: { mode: "command" }, ...config } : config,
      ...files,
    };
    this.folder.write(Object.fromEntries(Object.entries(all).map(([path, content]) => [`${name}/${path}`, content])));
    return this;
  }

  fleet(selection) {
    return loadFleet({ roots: [this.folder.dir], variants: [], registry: REGISTRY, buildArgs: {}, ...selection });
  }

  async plan(name, selection) {
    return (await this.fleet(selection)).members.find((member) => member.name === name).plan;
  }

  /** An image as a build of today's source would give it, on the parents that the registry holds. */
  async build(
    plan,
    target,
    { version = "1.0", revision = "", labels, record, layers = [], created = buildTime() } = {},
  ) {
    const { dir, name } = plan.project;
    const inputs = inputsOf(dir, target);
    const { parsed } = inputs;

    const Labels = {
      ...parsed.labels,
      "io.daemonless.variant": target.variant.tag,
      "org.opencontainers.image.version": version,
      "org.opencontainers.image.revision": revision,
      "org.opencontainers.image.created": created,
      ...labels,
    };
    const architecture = ociArch(target.arch);
    const parents = parsed.parents.flatMap(({ reference }) => {
      const [repository, tag] = reference.split(":");
      const [own, named] = [`${tag}-${target.arch}`, tag].map((at) => this.web.repository(repository).read(at));
      const id = (own ?? named)?.config?.digest;
      return id ? [{ reference, id, architecture, layers: 0 }] : [];
    });
    const source = await fingerprint(inputs);
    const packages = { installed: [], repositories: [] };
    const whole = {
      version: 1,
      of: identityOf(name, Labels),
      source,
      args: {},
      given: [],
      parents,
      packages,
      ...record,
    };
    const annotations = record === null ? {} : { "io.daemonless.dbuild.build": JSON.stringify(whole) };
    const rootfs = { diff_ids: layers.map(sha256) };
    const config = JSON.stringify({
      os: plan.project.isLinux ? "linux" : "freebsd",
      architecture,
      created,
      rootfs,
      config: { Labels },
    });
    const image = {
      id: sha256(config).slice(7),
      architecture,
      version: Labels["org.opencontainers.image.version"] || undefined,
      labels: Labels,
      annotations,
      layers: rootfs.diff_ids,
      settings: {},
    };
    return { target, image, engine: { session: this.session }, reference: target.buildRef, blobs: { config, layers } };
  }

  /** Stores a built image without a tag, and returns its digest. */
  upload(plan, { image, blobs }) {
    return this.web.repository(plan.repository).addImage({ ...blobs, annotations: image.annotations });
  }

  /** Puts a new image of each of a project's targets under its tags, without dbuild's publisher. */
  async publish(name, { selection, ...options } = {}) {
    const plan = await this.plan(name, selection);
    for (const target of plan.targets) {
      const digest = this.upload(plan, await this.build(plan, target, options));
      for (const tag of releaseTags(target.variant, options.version ?? "1.0")) {
        this.web.repository(plan.repository).tags.set(tag + target.suffix, digest);
      }
    }
    return this.web.repository(plan.repository);
  }

  [Symbol.dispose]() {
    this.#held.dispose();
  }
}

export const newWorld = () => new World();

/** A test in a world of its own. */
export function worldTest(name, body) {
  Deno.test({ name, sanitizeOps: false, sanitizeResources: false }, async () => {
    using world = newWorld();
    await body(world);
  });
}
