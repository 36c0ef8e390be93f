import { dirname, relative, resolve } from "node:path";
import { Failure } from "../core/errors.ts";
import { readText } from "../core/files.ts";
import { sharedEnvironment } from "../core/system.ts";
import { splitOnce } from "../core/text.ts";
import { readUserFile } from "../project/decode.ts";
import { interpolate, parseEnvFile, type Scope } from "../project/variables.ts";
import { formatVolume, isHostPath, parseVolume } from "../project/volumes.ts";
import { isRecord, parseYaml, type Value } from "../project/yaml.ts";

const DEEPEST_REFERENCE = 16;
const KINDS = ["services", "volumes", "networks", "secrets", "configs"] as const;
const NAMED_LISTS = ["environment", "labels", "annotations", "sysctls"];
const REPLACED_LISTS = ["command", "entrypoint", "test"];

/** A map in a compose file. */
export type Section = Record<string, Value>;

/** The named maps within a map, such as the services. */
export function sections(value: Value | undefined): [string, Section][] {
  return Object.entries(isRecord(value) ? value : {}).map(([name, item]) => [name, isRecord(item) ? item : {}]);
}

/** Changes each of the named maps within a map. */
export function mapSections(value: Value | undefined, change: (section: Section, name: string) => Section): Section {
  return Object.fromEntries(sections(value).map(([name, section]) => [name, change(section, name)]));
}

/** A service's `depends_on` in its long form. */
export function dependenciesOf({ depends_on }: Section): Section {
  if (!Array.isArray(depends_on)) return isRecord(depends_on) ? depends_on : {};
  return Object.fromEntries(depends_on.map((name) => [String(name), { condition: "service_started" }]));
}

/** A list of `NAME=value` as a map. */
export function asMap(value: Value | undefined): Value | undefined {
  if (!Array.isArray(value)) return value;
  return Object.fromEntries(
    value.map((item) => splitOnce(String(item), "=")).map(([name, text]) => [name, text ?? null]),
  );
}

function merge(key: string, base: Value | undefined, own: Value | undefined): Value {
  if (base === undefined || own === undefined) return own ?? base ?? null;
  if (NAMED_LISTS.includes(key)) [base, own] = [asMap(base)!, asMap(own)!];
  if (key === "env_file") [base, own] = [[base].flat(), [own].flat()];
  if (isRecord(base) && isRecord(own)) return mergeSections(base, own);
  if (!Array.isArray(base) || !Array.isArray(own) || REPLACED_LISTS.includes(key)) return own;
  const identity = (item: Value): string =>
    key !== "volumes" ? JSON.stringify(item) : isRecord(item) ? String(item.target) : parseVolume(String(item)).target;
  return [...new Map([...base, ...own].map((item) => [identity(item), item])).values()];
}

function mergeSections(base: Section, own: Section): Section {
  return Object.fromEntries(Object.keys({ ...base, ...own }).map((key) => [key, merge(key, base[key], own[key])]));
}

/**
 * Reads a compose file into one document with no `extends`, no `include` and no relative path. Versions of
 * podman-compose disagree on what such paths are relative to, and the copy that it gets lives elsewhere.
 */
export class ComposeReader {
  /** The variables that compose will fill in. */
  readonly scope: Scope;
  /** The host paths that the services read so far mount, as they were written. */
  readonly hostPaths: string[] = [];

  constructor(private readonly root: string, envFile: string) {
    this.scope = { ...parseEnvFile(readText(envFile) ?? ""), ...sharedEnvironment() };
  }

  #load(path: string, depth: number): Section {
    const file = relative(this.root, path);
    if (depth > DEEPEST_REFERENCE) {
      throw new Failure("extends or include goes round in a circle", { location: { file } });
    }
    const { value } = parseYaml(readUserFile(path, file), { file, booleans: true });
    return isRecord(value) ? value : {};
  }

  #locate(path: Value | undefined, dir: string): string {
    return resolve(dir, interpolate(String(path), this.scope).replace(/^~(?=\/|$)/, () => this.scope.HOME ?? "~"));
  }

  /** Makes a path absolute, also in a list or under the keys that hold one. */
  #path(value: Value | undefined, dir: string): Value {
    if (Array.isArray(value)) return value.map((item) => this.#path(item, dir));
    if (isRecord(value)) {
      const keys = ["path", "file", "context"].filter((key) => key in value);
      return { ...value, ...Object.fromEntries(keys.map((key) => [key, this.#path(value[key], dir)])) };
    }
    const isPath = typeof value === "string" && !/^([\w+-]+:\/\/|git@|service:)/.test(value);
    // compose fills in variables once more, and a folder's name may hold a dollar sign.
    return isPath ? this.#locate(value, dir).replaceAll("$", "$$$$") : value ?? null;
  }

  #volume(entry: Value, dir: string): Value {
    const source = (written: string, isBind: boolean): string => {
      if (!isBind && !isHostPath(interpolate(written, this.scope))) return written;
      this.hostPaths.push(written);
      return String(this.#path(written, dir));
    };
    if (isRecord(entry)) {
      return entry.source ? { ...entry, source: source(String(entry.source), entry.type === "bind") } : entry;
    }
    const volume = parseVolume(String(entry));
    return formatVolume({ ...volume, source: volume.source && source(volume.source, false) });
  }

  #build(build: Value, dir: string): Value {
    const whole = this.#path({ context: ".", ...isRecord(build) ? build : { context: build } }, dir) as Section;
    const more = asMap(whole.additional_contexts);
    if (!isRecord(more)) return whole;
    const contexts = Object.entries(more).map(([name, path]) => `${name}=${this.#path(path, dir)}`);
    return { ...whole, additional_contexts: contexts };
  }

  #service(name: string, { path, depth }: { path: string; depth: number }): Section {
    const written = new Map(sections(this.#load(path, depth).services)).get(name);
    if (!written) {
      throw new Failure(`there is no service ${name} to extend`, { location: { file: relative(this.root, path) } });
    }
    const dir = dirname(path);
    const { extends: parent, ...own } = written;
    for (const key of ["env_file", "label_file"]) if (own[key]) own[key] = this.#path(own[key], dir);
    if (own.build) own.build = this.#build(own.build, dir);
    if (own.depends_on) own.depends_on = dependenciesOf(own);
    if (Array.isArray(own.volumes)) own.volumes = own.volumes.map((entry) => this.#volume(entry, dir));
    if (Array.isArray(own.security_opt)) {
      own.security_opt = own.security_opt.map((option) =>
        String(option).replace(/(?<=^seccomp[=:])(?!unconfined$).+/, (profile) => String(this.#path(profile, dir)))
      );
    }
    if (!parent) return own;
    const { service, file } = isRecord(parent) ? parent : { service: parent, file: null };
    const base = this.#service(String(service), { path: file ? this.#locate(file, dir) : path, depth: depth + 1 });
    return mergeSections(base, own);
  }

  #volumeDefinition(volume: Section, dir: string): Section {
    const options = volume.driver_opts;
    if (!isRecord(options) || !/bind/.test(String(options.o)) || !options.device) return volume;
    return { ...volume, driver_opts: { ...options, device: this.#path(options.device, dir) } };
  }

  /** The whole document of a file. */
  read(path: string, depth = 0): Section {
    const dir = dirname(path);
    const { include, ...written } = this.#load(path, depth);
    const own: Section = {
      ...written,
      services: mapSections(written.services, (_, name) => this.#service(name, { path, depth })),
      volumes: mapSections(written.volumes, (volume) => this.#volumeDefinition(volume, dir)),
    };
    for (const key of ["secrets", "configs"]) {
      own[key] = mapSections(written[key], (entry) => this.#path(entry, dir) as Section);
    }
    const included = [include ?? []].flat().flatMap((entry) => isRecord(entry) ? [entry.path].flat() : [entry])
      .map((file) => this.read(this.#locate(file, dir), depth + 1));
    for (const kind of KINDS) {
      own[kind] = [own, ...included].map((part) => mapSections(part[kind], (each) => each)).reduce(mergeSections);
    }
    return own;
  }
}
