// podman in memory, in place of the program. It knows FROM, COPY of a folder, LABEL and the one command that tests run.
// An image's test exits with the code in its file /exit.

import { globSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { sha256 } from "./memory_web.ts";

let clock = 0;

/** The time of a build, which is later than that of any before it. */
export const buildTime = () => new Date(clock = Math.max(clock + 1, Date.now())).toISOString();

const valuesOf = (args, name) =>
  args.filter((arg) => arg.startsWith(`--${name}=`)).map((arg) => arg.slice(name.length + 3));
const pairsOf = (args, name) => Object.fromEntries(valuesOf(args, name).map((pair) => pair.split(/=(.*)/s)));
const refuse = (text, code = 125) => ({ code, stderr: `Error: ${text}\n` });

/** A tar archive of one file. */
function archiveOf(name, text) {
  const content = Buffer.from(text);
  const header = Buffer.alloc(512);
  header.write(name);
  header.write(content.length.toString(8), 124);
  header.write("        0", 148);
  header.write(`${header.reduce((sum, byte) => sum + byte).toString(8)}\0`, 148);
  return Buffer.concat([header, content, Buffer.alloc(1024 + (-content.length & 511))]);
}

function streamOf(promise) {
  return new ReadableStream({
    type: "bytes",
    async start(controller) {
      const bytes = new Uint8Array(Buffer.from(await promise ?? ""));
      if (bytes.length > 0) controller.enqueue(bytes);
      controller.close();
      controller.byobRequest?.respond(0);
    },
  });
}

export class MemoryPodman {
  #Command = Deno.Command;
  /** Every image by its ID, also those that only a registry holds. */
  #images = new Map();
  #names = new Map();
  #containers = new Map();
  os = "freebsd";
  /** What a build fetches: its `version`, and perhaps `layers`. */
  upstream = {};
  /** The folders of the builds so far. */
  builds = [];
  /** The `UPSTREAM_VERSION` of each. */
  versions = [];
  /** The versions that fail, each at its `build` or its `test`. */
  broken = {};
  /** More files that a version brings. */
  filesOf = {};
  canPull = true;

  constructor(web) {
    this.web = web;
    const Real = this.#Command;
    const answer = (options) => this.#answer(options);
    Deno.Command = function (program, options) {
      if (program !== "podman") return new Real(program, options);
      const status = answer(options).then((result) => ({ code: 0, ...result }));
      const [stdout, stderr] = ["stdout", "stderr"].map((name) => streamOf(status.then((result) => result[name])));
      return { spawn: () => ({ pid: 2 ** 30, status, stdout, stderr }) };
    };
  }

  [Symbol.dispose]() {
    Deno.Command = this.#Command;
  }

  #find(host, reference) {
    return this.#images.get(this.#names.get(`${host} ${reference}`) ?? reference.replace("sha256:", ""));
  }

  #store({ architecture, Labels, files, annotations = {}, layers = [] }) {
    const created = buildTime();
    const rootfs = { diff_ids: layers.map(sha256) };
    const config = JSON.stringify({ os: this.os, architecture, created, rootfs, config: { Labels } });
    const image = { id: sha256(config).slice(7), architecture, created, Labels, files, annotations, layers, config };
    this.#images.set(image.id, image);
    return image;
  }

  #build(host, args, cwd) {
    const text = Deno.readTextFileSync(resolve(cwd, valuesOf(args, "file")[0] ?? "Containerfile"));
    const from = /^FROM (\S+)/m.exec(text)[1];
    const parent = from === "scratch" ? { files: {} } : this.#find(host, from);
    if (!parent || /^RUN false/m.test(text)) return refuse('building at STEP "RUN false": exit status 1', 1);
    const [name] = valuesOf(args, "tag");
    const files = { ...parent.files };
    if (!name) {
      this.builds.push(basename(cwd));
      for (const path of globSync("root/*", { cwd })) files[path.slice(4)] = Deno.readTextFileSync(join(cwd, path));
      const given = pairsOf(args, "build-arg").UPSTREAM_VERSION;
      const version = files["/version"] ?? this.upstream.version ?? given?.replace(/^v/, "") ?? "1.0";
      this.versions.push(given);
      if (this.broken[version] === "build") return refuse('building at STEP "RUN make": exit status 1', 1);
      if (this.broken[version] === "test") files["/exit"] = "1";
      files["/app/version"] = version;
      Object.assign(files, this.filesOf[version]);
    }
    const own = [...text.matchAll(/^LABEL (\S+?)="(.*)"$/gm)].map((match) => match.slice(1));
    const { id } = this.#store({
      architecture: host,
      files,
      layers: name ? parent.layers : this.upstream.layers ?? [JSON.stringify(files)],
      Labels: { ...parent.Labels, ...Object.fromEntries(own), ...pairsOf(args, "label") },
      annotations: Deno.env.get("BUILDAH_FORMAT") === "docker" ? {} : pairsOf(args, "annotation"),
    });
    if (name) this.#names.set(`${host} ${name}`, id);
    Deno.writeTextFileSync(valuesOf(args, "iidfile")[0], id);
  }

  #pull(host, reference) {
    const [, name, at] = /^(.*?)[:@]((?:sha256:)?[^:]+)$/.exec(reference);
    const repository = this.web.repository(name);
    const top = repository.read(at);
    const entry = top?.manifests?.find(({ platform }) => platform.architecture === host);
    const id = (entry ? repository.read(entry.digest) : top)?.config?.digest.slice(7);
    if (!id || !this.canPull) return refuse("manifest unknown");
    const { architecture, created, config } = JSON.parse(repository.blobs.get(`sha256:${id}`));
    if (!this.#images.has(id)) this.#images.set(id, { id, architecture, created, ...config, files: {}, layers: [] });
    this.#names.set(`${host} ${reference}`, id);
  }

  async #push(args) {
    const [id, destination] = args.slice(-2);
    const name = destination.replace("@@unknown-digest@@", "");
    const store = () =>
      Deno.writeTextFileSync(valuesOf(args, "digestfile")[0], this.web.repository(name).addImage(this.#images.get(id)));
    if (!await this.web.viaTool("PUT", `podman:${name}`, store)) return refuse("writing manifest: manifest invalid");
  }

  /** Writes an OCI layout, in whose last layer are all the files. */
  #save(args) {
    const [[dir], { files, layers }] = [valuesOf(args, "output"), this.#images.get(args.at(-1))];
    const blob = (content) => {
      Deno.writeFileSync(join(dir, "blobs/sha256", sha256(content).slice(7)), Buffer.from(content));
      return { mediaType: "application/vnd.oci.image.manifest.v1+json", digest: sha256(content), size: content.length };
    };
    const tar = Buffer.concat(Object.entries(files).map(([path, text]) => archiveOf(path, text).subarray(0, -1024)));
    const blobs = layers.map((_, index) => blob(index === layers.length - 1 ? tar : ""));
    const manifest = blob(JSON.stringify({ schemaVersion: 2, config: blob("{}"), layers: blobs }));
    Deno.writeTextFileSync(join(dir, "index.json"), JSON.stringify({ schemaVersion: 2, manifests: [manifest] }));
  }

  #inspect(host, reference) {
    const image = this.#find(host, reference);
    if (!image) return { ...refuse(`${reference}: image not known`), stdout: "[]" };
    const { id: Id, architecture: Architecture, created: Created, Labels, annotations: Annotations, layers } = image;
    const described = {
      Id,
      Digest: sha256(Id),
      RepoTags: this.#names.has(`${host} ${reference}`) ? [reference] : [],
      Architecture,
      Created,
      Size: 1,
      Labels,
      Annotations,
      RootFS: { Layers: layers.map(sha256) },
    };
    return { stdout: JSON.stringify([described]) };
  }

  async #answer({ args, cwd, env }) {
    const host = env.CONTAINER_HOST?.replace("tcp://", "");
    const last = args.at(-1);
    switch (args[0]) {
      case "system":
        return { stdout: JSON.stringify(["amd64", "arm64"].map((Name) => ({ Name, URI: `tcp://${Name}` }))) };
      case "info":
        return { stdout: JSON.stringify({ host: { arch: host, os: this.os, hostname: host, cpus: 2, security: {} } }) };
      case "build":
        return this.#build(host, args, cwd);
      case "image":
        return this.#inspect(host, last);
      case "pull":
        return this.#pull(host, last);
      case "push":
        return await this.#push(args);
      case "save":
        return this.#save(args);
      case "create":
      case "run":
        return void this.#containers.set(
          valuesOf(args, "name")[0],
          this.#images.get(args.find((arg) => this.#images.has(arg))),
        );
      case "cp": {
        const [name, path] = args[1].split(":");
        const text = this.#containers.get(name).files[path];
        return text === undefined
          ? refuse(`"${path}" could not be found on container ${name}`)
          : { stdout: archiveOf(basename(path), text) };
      }
      case "export":
        return Deno.writeFileSync(valuesOf(args, "output")[0], archiveOf("file", ""));
      case "wait":
        return { stdout: this.#containers.get(last).files["/exit"] ?? "0" };
      case "rm":
        return void this.#containers.delete(last);
      case "logs":
      case "volume":
      case "tag":
      case "untag":
        return;
      default:
        return refuse(`the stand-in does not know podman ${args.join(" ")}`);
    }
  }
}
