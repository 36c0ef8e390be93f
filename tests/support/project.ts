import { dirname, join } from "node:path";
import { DBUILD, exists, expectExit, sh, start } from "./shell.ts";

export const CONFIG = ".daemonless/config.yaml";

/** The global file with which tests of other topics shorten dbuild's test, as a user would. */
export const SHORT_TEST = { cit: { settle: 0, restart: false, upgrade: false } };

let count = 0;

/** A project in a temporary folder, and dbuild to run in it. Objects are written as JSON, which is YAML too. */
export class Project {
  env = {};
  prefix = [];

  constructor(files = {}, name = `app${++count}`) {
    this.name = name;
    this.dir = join(Deno.makeTempDirSync({ prefix: "project-" }), name);
    Deno.mkdirSync(this.dir);
    Deno.chmodSync(dirname(this.dir), 0o755);
    this.write(files);
  }

  path(file) {
    return join(this.dir, file);
  }

  write(files) {
    for (const [file, content] of Object.entries(files)) {
      Deno.mkdirSync(dirname(this.path(file)), { recursive: true });
      const text = typeof content === "string" ? content : JSON.stringify(content, null, 2);
      if (content instanceof Uint8Array) Deno.writeFileSync(this.path(file), content);
      else Deno.writeTextFileSync(this.path(file), text, { mode: text.startsWith("#!") ? 0o755 : 0o644 });
    }
    return this;
  }

  read(file) {
    return Deno.readTextFileSync(this.path(file));
  }

  json(file) {
    return JSON.parse(this.read(file));
  }

  sbom(ending = "latest-sbom") {
    return this.json(`sbom-results/${this.name}-${ending}.json`);
  }

  has(file) {
    return exists(this.path(file));
  }

  /** `args` is a list, or a line of words. */
  start(args, { env, ...options } = {}) {
    const words = typeof args === "string" ? args.split(" ").filter(Boolean) : args;
    return start([...this.prefix, this.executable ?? DBUILD, ...words], {
      cwd: this.dir,
      env: { ...this.env, ...env },
      ...options,
    });
  }

  /** Runs dbuild and asserts its exit code. Regexes must match stderr; an object holds options. */
  async exits(code, args, ...more) {
    const result = await this.start(args, more.find((item) => !(item instanceof RegExp))).done;
    return expectExit(result, code, ...more.filter((item) => item instanceof RegExp));
  }

  ok(args, ...more) {
    return this.exits(0, args, ...more);
  }

  fails(args, ...more) {
    return this.exits(1, args, ...more);
  }

  /** Commits everything, and returns the revision. */
  async commit(message = "Start") {
    const git = ["git", "-c", "user.name=t", "-c", "user.email=t@example.invalid"];
    for (const args of [["init", "-q"], ["add", "-A"], ["commit", "-q", "--allow-empty", "-m", message]]) {
      await sh([...git, ...args], { cwd: this.dir });
    }
    return sh("git rev-parse HEAD", { cwd: this.dir });
  }
}

/** A copy of one of the real repos, with its Containerfiles as empty files. */
export async function realRepo(source) {
  const project = new Project({}, source.split("/").at(-1));
  await sh(["cp", "-R", "--no-preserve=mode", `${source}/.`, project.dir]);
  return project.write(
    Object.fromEntries(project.read("containerfiles.txt").split("\n").filter(Boolean).map((name) => [name, ""])),
  );
}

/** The folders of the real repos. */
export function realRepos(data) {
  return [...Deno.readDirSync(`${data}/repos`)].filter((entry) => entry.isDirectory).map(({ name }) =>
    `${data}/repos/${name}`
  ).sort();
}

/** A project whose compose file has this metadata, beside what a catalogue needs, and this service. */
export function describedApp(metadata, service, files) {
  const usual = { title: "App", description: "An app.", category: "DevOps", icon: ":material-note:" };
  return new Project({
    Containerfile: "FROM scratch\n",
    "compose.yaml": {
      "x-daemonless": { ...usual, ...metadata },
      services: { app: { image: "ghcr.io/org/app:latest", ...service } },
    },
    ...files,
  });
}
