import { basename, dirname, join, resolve } from "node:path";
import { checkoutName } from "../ci/detect.ts";
import type { Arch } from "../core/arch.ts";
import { Failure, Failures, ignoreFailure, type Location, type Problem } from "../core/errors.ts";
import { firstFile, isFile } from "../core/files.ts";
import { env } from "../core/system.ts";
import { unique } from "../core/text.ts";
import { readUserFile } from "./decode.ts";
import { COMPOSE_FILES, CONFIG_FILES } from "./locate.ts";
import { parseReference } from "./names.ts";
import type { AuditSettings } from "./schema/audit.ts";
import { type CitSection, type CitSettings, DEFAULT_SETTLE_S } from "./schema/cit.ts";
import { composeSchema, type NamedService, type Service, servicesOf } from "./schema/compose.ts";
import { type Config, configSchema } from "./schema/config.ts";
import { type AppPort, type Field, parseBoolean } from "./schema/fields.ts";
import { lostGates } from "./schema/lost_gates.ts";
import { isDocumentation, type Metadata } from "./schema/metadata.ts";
import { checkComposeKeys, checkConfigKeys, type UnknownKey } from "./schema/typos.ts";
import { validateLeniently, valueAt } from "./schema/validate.ts";
import { type ConfigFile, resolveVariants, type Variant } from "./variants.ts";
import { parseYaml, type Path, type Value, type YamlFile } from "./yaml.ts";

/** What `build.max_age` is for a stored stage, and for an image with unwatched inputs. */
export const DEFAULT_MAX_AGE_MS = 30 * 86_400_000;

/** Everything that a project's files say, validated. */
export interface Project {
  readonly dir: string;
  /** The image's name, in lower case: `build.name`, else the repository's in a CI checkout, else the folder's. */
  readonly name: string;
  readonly type: "app" | "base" | "stack";
  /** Set where it stands for its Linux image, and not for its FreeBSD ones. */
  readonly isLinux?: boolean;
  readonly architectures: readonly Arch[];
  readonly variants: readonly Variant[];
  /** The registry that the config or the global file names. */
  readonly registry?: string;
  readonly pkgCacheUrl?: string;
  /** The age at which a published image is outdated, in milliseconds. */
  readonly maxAge?: number;
  /** The most layers to make of the image's own files. */
  readonly splitLayers?: number;
  /** The builder stages to reuse, or `*` for all. */
  readonly reuseStages?: readonly string[];
  /** The `cit` section, with the compose file's health check and annotations, and then the global file's, filled in. */
  readonly cit: CitSettings;
  /** Whether the project itself says anything about its test. */
  readonly hasCit: boolean;
  readonly publish: NonNullable<Config["publish"]>;
  readonly audit: AuditSettings & Required<Pick<AuditSettings, "fail">>;
  readonly metadata: Metadata;
  /** The services of the root compose file, in order. */
  readonly services: readonly NamedService[];
  readonly configFile?: YamlFile;
  readonly composeFile?: YamlFile;
  readonly warnings: readonly Problem[];
  /** The test settings that stand where dbuild does not read them. No test passes while there are any. */
  readonly lostGates: readonly Problem[];
}

/** A validated file, and what is amiss in it. One that does not exist has no source. */
interface Loaded<T> {
  readonly value: T;
  readonly source?: YamlFile;
  readonly unknown: readonly UnknownKey[];
  readonly warnings: readonly Problem[];
}

/** Throws all the errors of a file at once, in the order of their lines. */
function load<T>(
  file: string | undefined,
  how: { dir: string; strict: boolean; schema: Field<T>; checkKeys(source: YamlFile): UnknownKey[] },
): Loaded<Partial<T>> {
  if (!file) return { value: {}, unknown: [], warnings: [] };
  const { dir, strict, schema, checkKeys } = how;
  // Unless it is strict, a wrong value that only the documentation uses is a warning.
  const isOptional = (path: Path): boolean => !strict && isDocumentation(path);
  const source = parseYaml(readUserFile(resolve(dir, file), file), { file });
  const { value, mistakes } = validateLeniently(schema, { source, isOptional });
  const unknown = checkKeys(source);
  const errors = [...value ? [] : mistakes, ...unknown.filter(({ isError }) => isError)];
  if (!value || errors.length > 0) {
    throw new Failures(errors.toSorted((a, b) => (a.location?.line ?? 0) - (b.location?.line ?? 0)));
  }
  return { value, source, unknown, warnings: [...source.warnings, ...mistakes, ...unknown] };
}

function loadConfig(file: string | undefined, how: { dir: string; strict: boolean }): Loaded<Config> {
  const loaded = load(file, { ...how, schema: configSchema, checkKeys: checkConfigKeys });
  // The unknown key may be the entry's end, without which it would last for ever.
  for (const { path: [section, list, index] } of loaded.unknown) {
    const ignores = list === "ignore" && (section === "audit" || section === "cit") && loaded.value[section]?.ignore;
    if (ignores && typeof index === "number") ignores[index] = { ...ignores[index]!, isVoid: true };
  }
  return loaded;
}

function globalConfigFile(): string | undefined {
  return ["yaml", "yml"].map((ending) => join(env("PREFIX") ?? "/usr/local", `etc/daemonless.${ending}`)).find(isFile);
}

function mergeCit(
  { own = {}, defaults = {} }: { own?: CitSection; defaults?: CitSection },
  { metadata: { healthcheck }, services }: Pick<Project, "metadata" | "services">,
): CitSettings {
  // A command has no running app, and defaults must not make its project invalid.
  const inherited = own.mode === "command"
    ? { ...defaults, compose: undefined, seed: undefined, checks: undefined }
    : defaults;
  const named: AppPort | undefined = own.port ?? (healthcheck?.port ? { port: healthcheck.port } : inherited.port);
  return {
    ...inherited,
    ...own,
    ...inherited.ignore && { ignore: [...own.ignore ?? [], ...inherited.ignore] },
    port: named?.port,
    ...named?.protocol && { protocol: named.protocol },
    health: own.health ?? (healthcheck ? healthcheck.path ?? "/" : inherited.health),
    ready: own.ready || healthcheck?.ready || inherited.ready || undefined,
    annotations: { ...inherited.annotations, ...services[0]?.annotations, ...own.annotations },
  };
}

/** A file's `publish` section. Its key is relative to that file, or else, in a project, to the project's folder. */
function publishOf({ value: { publish = {} }, source }: ConfigFile, dir: string): Project["publish"] {
  if (!publish.public_key) return publish;
  const beside = resolve(dir, dirname(source!.file), publish.public_key);
  const isBeside = isFile(beside) || source!.file === globalConfigFile();
  return { ...publish, public_key: isBeside ? beside : resolve(dir, publish.public_key) };
}

/** Settings that contradict each other would leave a gate out without a word. */
function checkCit(project: Project): void {
  const { mode, compose, seed, checks } = project.cit;
  const needs = [compose && "compose", checks?.length && "checks", seed?.length && "seed"] as const;
  const conflict = needs.find(Boolean);
  if (mode !== "command" || !conflict) return;
  throw new Failure(`cit.${conflict} needs a running app, which command mode does not have; remove one of the two`, {
    location: locateSetting(project, conflict),
  });
}

/** Where a key of the `cit` section stands. */
export function locateSetting(project: Project, name: keyof CitSettings): Location | undefined {
  return project.configFile?.locate(["cit", name]);
}

/** The compose service that runs this project's image: the one that names it, else the first. */
export function appService({ services, name }: Project): NamedService | undefined {
  return services.find(({ image = "" }) => parseReference(image).name === name) ?? services[0];
}

/** The image's name where the config gives none. */
export function defaultName(dir: string): string {
  return (checkoutName(dir) ?? basename(dir)).toLowerCase();
}

/** A folder with what its config says, for a command that must also work where that is broken. */
export function homeAt(dir: string): Pick<Project, "dir"> & Partial<Project> {
  try {
    return loadProject(dir);
  } catch (error) {
    ignoreFailure(error);
    return { dir };
  }
}

/**
 * Reads and validates the project in `dir`. With `asGenerated`, a template counts as the Containerfile that it gives.
 * A command that writes documentation is `strict` about it.
 */
export function loadProject(
  dir: string,
  { asGenerated = false, strict = asGenerated }: { asGenerated?: boolean; strict?: boolean } = {},
): Project {
  const local = loadConfig(firstFile(dir, CONFIG_FILES), { dir, strict });
  const global = loadConfig(globalConfigFile(), { dir, strict });
  const compose = load(firstFile(dir, COMPOSE_FILES), {
    dir,
    strict,
    schema: composeSchema,
    checkKeys: checkComposeKeys,
  });
  const files = [local, global, compose];
  const warnings = files.flatMap((file) => file.warnings);
  const [own, defaults] = [local.value, global.value];

  const metadata = compose.value["x-daemonless"] ?? own["x-daemonless"] ?? {};
  const services = servicesOf(compose.value);
  const variants = own.type === "stack" ? [] : resolveVariants(dir, { local, global, warnings, asGenerated });
  // Some repos call themselves a stack in their metadata and still build an image.
  const described = metadata.type === "stack" && variants.length > 0 ? undefined : metadata.type;
  const type = own.type ?? described ?? defaults.type;
  const architectures = [own, defaults].map(({ build }) => build?.architectures).find((list) => list?.length);
  const build = { ...defaults.build, ...own.build };
  const audit = { ...defaults.audit, ...own.audit };
  const cit = mergeCit({ own: own.cit, defaults: defaults.cit }, { metadata, services });
  const isSet = (setting: string, meant: Value): boolean => {
    const value = valueAt({ cit, audit }, setting.split("."));
    if (setting === "cit.settle") return (cit.settle ?? DEFAULT_SETTLE_S) >= Number(meant);
    const isOnByDefault = setting === "cit.restart" || setting === "cit.upgrade";
    return isOnByDefault ? value !== false || parseBoolean(String(meant)) === false : value !== undefined;
  };
  const project: Project = {
    dir,
    name: own.build?.name ?? defaultName(dir),
    type: type === "base" || type === "stack" ? type : "app",
    architectures: unique(architectures ?? ["amd64"]),
    variants,
    pkgCacheUrl: own.pkg_cache_url ?? defaults.pkg_cache_url,
    maxAge: build.max_age,
    splitLayers: build.split_layers || undefined,
    reuseStages: build.reuse_stages?.map((name) => name.toLowerCase()),
    registry: own.registry ?? defaults.registry,
    cit,
    // Accepting a finding must not change what is tested.
    hasCit: (!!own.cit && Object.keys(own.cit).join() !== "ignore") || metadata.healthcheck !== undefined,
    publish: { ...publishOf(global, dir), ...publishOf(local, dir) },
    audit: { fail: audit.fail ?? "never", ignore: [...own.audit?.ignore ?? [], ...defaults.audit?.ignore ?? []] },
    metadata,
    services,
    configFile: local.source,
    composeFile: compose.source,
    warnings,
    lostGates: files.flatMap(({ source, unknown }) => source ? lostGates(source, { unknown, isSet }) : []),
  };
  checkCit(project);
  return project;
}

/** The service that runs this project's image. Among several, only one that names the image is known to. */
export function documentedService(project: Project): Service | undefined {
  const service = appService(project);
  const isKnown = project.services.length === 1 || parseReference(service?.image ?? "").name === project.name;
  return isKnown ? service : undefined;
}
