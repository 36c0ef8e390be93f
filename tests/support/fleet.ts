import { GHCR, SERVE } from "./lab.ts";
import { CONFIG, Project } from "./project.ts";

let count = 0;

/** A folder of projects, whose images go to a part of the lab's registry that is theirs alone. */
export class Fleet extends Project {
  constructor() {
    super({}, `fleet${++count}`);
    this.registry = `ghcr.io/org/${this.name}`;
    this.env = { ...GHCR, DBUILD_REGISTRY: this.registry, DBUILD_COMMIT_MESSAGE: "[skip sbom]" };
  }

  /** Adds a web app. `from` names a sibling as `name:tag`, through an argument as real repositories do. */
  add(name, { from, steps = "", config = {}, files = {} } = {}) {
    const [parent, tag] = from?.split(":") ?? [];
    const head = from
      ? `ARG BASE_VERSION=${tag}\nFROM ${this.registry}/${parent}:\${BASE_VERSION}`
      : "FROM localhost/lab-base";
    const all = {
      Containerfile: `${head}\nCOPY root /\n${steps}\nCMD . /start.sh\n`,
      [CONFIG]: { cit: { port: 8080, wait: 5 }, ...config },
      "root/app/version": "1",
      [`root/www/${name}`]: "first",
      ...!from && { "root/start.sh": SERVE },
      ...files,
    };
    return this.write(Object.fromEntries(Object.entries(all).map(([path, content]) => [`${name}/${path}`, content])));
  }

  /** What stands for one of its projects where the registry is read. */
  member(name) {
    return { name: `${this.name}/${name}` };
  }
}
