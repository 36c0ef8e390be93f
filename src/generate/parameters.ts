import { basename, join } from "node:path";
import { isFile } from "../core/files.ts";
import { readUserFile } from "../project/decode.ts";
import type { Project } from "../project/project.ts";
import type { NamedService, Service } from "../project/schema/compose.ts";
import { valueAt } from "../project/schema/validate.ts";
import { interpolate, type Scope, variablesIn, withDefaults } from "../project/variables.ts";
import type { Volume } from "../project/volumes.ts";
import { isRecord, type Value } from "../project/yaml.ts";
import { unlessEmpty } from "./quoting.ts";

const SHARED_FOLDERS = ["/downloads", "/movies", "/tv", "/music", "/books", "/media"];
const ROOT_VARIABLE = "@CONTAINER_CONFIG_ROOT@";

/** The template variable `env[]`. */
export interface EnvParameter {
  readonly name: string;
  readonly default: string;
  readonly desc: string;
  readonly placeholder?: string;
  /** Documented, but given no value. */
  readonly unset?: boolean;
}

/** The template variable `ports[]`. */
export interface PortParameter {
  readonly port: string;
  readonly target: string;
  readonly protocol: string;
  readonly address?: string;
  readonly desc: string;
  readonly name: string;
}

/** The template variable `volumes[]`. */
export interface VolumeParameter {
  readonly path: string;
  readonly desc: string;
  readonly optional: boolean;
  readonly options: string;
  readonly source: string;
  readonly placeholder: string;
  readonly root_var: string | null;
  /** The host side as the compose file has it. */
  readonly written?: string;
}

/** What a user can set when deploying the image. */
export interface Parameters {
  readonly env: readonly EnvParameter[];
  readonly ports: readonly PortParameter[];
  readonly volumes: readonly VolumeParameter[];
}

/** Upper case, with `_` for all that a variable's name cannot hold. */
export function variableName(text: string): string {
  return text.replace(/^\W+|\W+$/g, "").replace(/\W/g, "_").toUpperCase();
}

/** All the settings of a compose service, as they are written. */
export function settingsOf({ composeFile }: Project, service?: NamedService): Record<string, Value> {
  const written = service && valueAt(composeFile?.value, ["services", service.name]);
  return isRecord(written) ? written : {};
}

/** The lists that older projects keep at the top of their config, for when compose gives none. */
function fromConfig({ configFile }: Project): Service {
  const entries = (key: string, required: string): Record<string, Value>[] => {
    const list = valueAt(configFile?.value, [key]);
    return (Array.isArray(list) ? list : []).filter(isRecord).filter((entry) => typeof entry[required] === "string");
  };
  return {
    environment: Object.fromEntries(entries("env", "name").map((entry) => [entry.name, String(entry.default ?? "")])),
    volumes: entries("volumes", "path").map(({ source, path }) => ({ source: `${source ?? ""}`, target: `${path}` })),
    ports: entries("ports", "port").map(({ port, protocol }) => ({
      published: String(port),
      target: String(port),
      protocol: String(protocol ?? "tcp"),
    })),
  };
}

function envParameters({ metadata: { docs } }: Project, environment: Readonly<Record<string, string>>): EnvParameter[] {
  const given = Object.entries(environment).map(([name, value]) => ({
    name,
    default: value || docs?.env?.[name]?.default || (/PASS|KEY|SECRET|TOKEN/.test(name) ? `<${name}>` : ""),
    desc: docs?.env?.[name]?.desc ?? "",
    ...(["PUID", "PGID", "TZ"].includes(name) && { placeholder: `@${name}@` }),
  }));
  const documented = Object.entries(docs?.env ?? {}).filter(([name]) => !(name in environment))
    .map(([name, entry]) => ({ name, default: entry.default ?? "", desc: entry.desc ?? "", unset: !entry.default }));
  return [...given, ...documented];
}

function hostSide(
  { source = "", target }: Volume,
  { name, isOnly }: { name: string; isOnly: boolean },
): Pick<VolumeParameter, "source" | "placeholder" | "root_var"> {
  const underRoot = (source: string, part: string): ReturnType<typeof hostSide> => ({
    source,
    placeholder: `@${variableName(name)}_${variableName(part)}_PATH@`,
    root_var: ROOT_VARIABLE,
  });
  if (SHARED_FOLDERS.includes(target)) {
    return { source: target.slice(1), placeholder: `@${variableName(target)}_PATH@`, root_var: null };
  }
  if (target === "/config") return underRoot(name, "config");
  if (source === target) return { source, placeholder: source, root_var: null };
  if (source.startsWith(".")) {
    const rest = source.replace(/^[./]+/, "");
    return underRoot(`${name}/${rest}`, rest);
  }
  const last = basename(target);
  return underRoot(isOnly && (last === "config" || last === "data") ? name : `${name}/${last}`, last);
}

/** The parameters of a compose service, by default the first, with what `x-daemonless.docs` says of them. */
export function parametersOf(project: Project, service: NamedService | undefined = project.services[0]): Parameters {
  const { metadata: { docs } } = project;
  const isFirst = service === project.services[0];
  const name = isFirst ? project.name : `${project.name}/${service?.name}`;
  const older = isFirst ? fromConfig(project) : {};
  const environment = unlessEmpty(service?.environment) ?? older.environment ?? {};
  const ports = unlessEmpty(service?.ports) ?? older.ports ?? [];
  const volumes = unlessEmpty(service?.volumes) ?? older.volumes ?? [];
  return {
    env: envParameters(project, environment).filter(({ name }) => isFirst || name in environment),
    ports: ports.map(({ published, target, protocol, address }) => ({
      port: published,
      target,
      protocol,
      address,
      desc: [`${target}/${protocol}`, target, published].map((key) => docs?.ports?.[key]?.desc).find(Boolean) ?? "",
      name: "web",
    })),
    volumes: volumes.map((volume) => ({
      path: volume.target,
      desc: docs?.volumes?.[volume.target]?.desc ?? "",
      optional: docs?.volumes?.[volume.target]?.optional ?? false,
      options: volume.options ?? "",
      written: volume.source,
      ...hostSide(volume, { name, isOnly: volumes.length === 1 }),
    })),
  };
}

/** Where the examples put a volume on the host. */
export function examplePath({ source, root_var, written = "" }: VolumeParameter): string {
  // A socket, a device or a file of the host's system is of use only where it is.
  if (/^\/(dev|etc|run|var\/run|usr\/share)\//.test(written)) return written;
  if (source.startsWith("/")) return source;
  return root_var ? `/containers/${source}` : `/${source}`;
}

/** The text of the project's `example.env`, from which users make their `.env`. It is empty if there is none. */
export function exampleEnv({ dir }: Project, options?: { anyEncoding: boolean }): string {
  const file = "example.env";
  return isFile(join(dir, file)) ? readUserFile(join(dir, file), file, options) : "";
}

/** The value that a variable has for a user whose `.env` holds `example`. What only that user can fill in stays. */
export function effectiveDefault({ name, default: written }: EnvParameter, example: Scope): string {
  if (!written) return example[name] ?? "";
  const isKnown = variablesIn(withDefaults(written)).every((used) => used in example);
  return isKnown ? interpolate(written, example) : withDefaults(written);
}
