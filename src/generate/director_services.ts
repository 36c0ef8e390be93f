import { basename } from "node:path";
import { jailSettings } from "../core/labels.ts";
import type { Project } from "../project/project.ts";
import type { NamedService } from "../project/schema/compose.ts";
import { parseEnvFile, translateVariables, variablesIn, withDefaults } from "../project/variables.ts";
import { isWritable } from "../project/volumes.ts";
import { isRecord } from "../project/yaml.ts";
import { jailTemplate } from "../tools/appjail.ts";
import {
  type EnvParameter,
  exampleEnv,
  examplePath,
  parametersOf,
  type PortParameter,
  settingsOf,
  variableName,
  type VolumeParameter,
} from "./parameters.ts";
import { EnvReference, unlessEmpty } from "./quoting.ts";

const BOOT = { container: "boot args:--pull" };
const USUAL_VALUES = new Map([["TZ", "UTC"], ["PUID", "1000"], ["PGID", "1000"]]);
const NUMBER_KEYS = ["priority", "serial", "dump", "pass", "umask", "mode"];
const BOOLEAN_KEYS = ["reset_options", "ignore_mtime", "post-start"];

type Sidecar = NonNullable<NonNullable<Project["metadata"]["appjail"]>["depends_on"]>[number];

const reference = (name: string): EnvReference => new EnvReference(`\${${name}}`);
const templateOption = (file: string): object => ({ template: new EnvReference(`\${PWD}/${file}`) });

/** The template of a jail with some annotations. */
export function templateFor(annotations: NamedService["annotations"] = {}, { isOnHost = true } = {}): string {
  // The option ip4_inherit does nothing in some AppJail versions, so the template says it again.
  return jailTemplate([...isOnHost ? ["ip4: inherit", "ip6: inherit"] : [], ...jailSettings(annotations)]);
}

/** Text in which the user asks for `!ENV`. Left in quotes, Director would take it literally. */
function tagged(text: string): string | EnvReference {
  const match = /^!ENV\s+(['"]?)(.*)\1$/s.exec(text);
  return match ? new EnvReference(match[2]!) : text;
}

/** `name: value` or `name=value` as the one-key map that Director wants. */
export function optionPair(option: string): Record<string, string | EnvReference | null> {
  const [, name = "", value = ""] = /^([^:=]*)[:=]?\s*(.*)$/s.exec(option.trim()) ?? [];
  return { [name.trim()]: value ? tagged(value.replace(/^(['"])(.*)\1$/s, "$2")) : null };
}

/** A name that AppJail accepts. */
export function jailName(name: string): string {
  return name.replace(/\W/g, "_");
}

/** Director turns what YAML 1.1 reads into text, so all stays quoted but the few keys that want another type. */
export function handWritten(
  value: unknown,
  { key = "", variables }: { key?: string; variables: Map<string, string> },
): unknown {
  if (Array.isArray(value)) return value.map((item) => handWritten(item, { variables }));
  if (isRecord(value)) {
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, handWritten(item, { key, variables })]));
  }
  if (typeof value !== "string") return value;
  if (NUMBER_KEYS.includes(key) && /^\d+$/.test(value)) return parseInt(value, value.startsWith("0") ? 8 : 10);
  if (BOOLEAN_KEYS.includes(key)) return /^(true|yes|on)$/i.test(value);
  for (const [, name = ""] of value.matchAll(/\$\{(\w+)\}/g)) {
    if (name !== "PWD" && !variables.has(name)) variables.set(name, "");
  }
  return tagged(value);
}

/** The ports to expose, one at a time as AppJail takes them. `rest` follows the host's port. */
export function exposures(ports: readonly PortParameter[]): { outer: number; rest: string; isSingle: boolean }[] {
  return ports.flatMap(({ port, target, protocol }) => {
    const [first, last = first] = withDefaults(port).split("-").map(Number);
    const inner = parseInt(withDefaults(target), 10);
    const length = first && last ? last - first + 1 : 1;
    return Array.from({ length }, (_, step) => (
      { outer: (first || inner) + step, rest: `:${inner + step} proto:${protocol}`, isSingle: length === 1 }
    ));
  });
}

/** Turns services into Director's, and gathers the variables, volumes and templates that they need. */
export class DirectorBuilder {
  readonly variables = new Map<string, string>();
  readonly volumes: Record<string, object> = {};
  /** The template of each jail, by its file's name. */
  readonly templates: Record<string, string> = {};

  constructor(private readonly project: Project) {}

  /** Gives a variable that compose would take from the shell a line in `.env`, for the user to fill in. */
  define(name: string): void {
    if (this.variables.get(name)) return;
    const example = parseEnvFile(exampleEnv(this.project))[name];
    const known = [example, this.project.metadata.docs?.env?.[name]?.default, USUAL_VALUES.get(name)].find((value) =>
      value && !value.includes("${")
    );
    this.variables.set(name, known ?? `<${name}>`);
  }

  /** A value for a variable of the jail. The app's own plain values go into `.env` too, where users expect them. */
  #value({ name, default: written }: EnvParameter, isApp: boolean): EnvReference | string {
    const text = withDefaults(written);
    const used = variablesIn(text);
    used.forEach((variable) => this.define(variable));
    const translated = translateVariables(text, { plain: (part) => part, variable: (variable) => `\${${variable}}` });
    if (used.length > 0) return new EnvReference(translated);
    if (!isApp) return translated;
    this.variables.set(name, translated);
    return reference(name);
  }

  #exposed(ports: readonly PortParameter[]): object[] {
    return exposures(ports).map(({ outer, rest, isSingle }, index) => {
      if (index > 0 || !isSingle) return { expose: `${outer}${rest}` };
      this.variables.set("WEB_PORT", String(outer));
      return { expose: new EnvReference(`\${WEB_PORT}${rest}`) };
    });
  }

  #mounts(volumes: readonly VolumeParameter[]): object[] | undefined {
    return unlessEmpty(volumes.map((volume) => {
      const wanted = variableName(volume.placeholder);
      const id = wanted in this.volumes ? `${wanted}_${Object.keys(this.volumes).length}` : wanted;
      this.variables.set(id, examplePath(volume));
      this.volumes[id] = { device: reference(id), options: isWritable(volume) ? undefined : "ro" };
      return { [id]: volume.path };
    }));
  }

  /** What the jail's process gets from a compose service. */
  #process(service: NamedService | undefined, { isApp }: { isApp: boolean }): object | undefined {
    const { user, working_dir: workdir } = settingsOf(this.project, service);
    // An empty value is not the same as none: it crashes some apps.
    const env = parametersOf(this.project, service).env.filter(({ unset }) => !unset);
    const environment = unlessEmpty(env.map((item) => ({ [item.name]: this.#value(item, isApp) })));
    return user || workdir || environment ? { user: user ?? (environment && "root"), workdir, environment } : undefined;
  }

  app(hasVirtualNetwork: boolean): object {
    const { name, services, metadata: { appjail } } = this.project;
    const { ports, volumes } = parametersOf(this.project);
    const oci = this.#process(services[0], { isApp: true });
    const options = [BOOT, ...hasVirtualNetwork ? this.#exposed(ports) : [], templateOption("template.conf")];
    return {
      name: jailName(name),
      options: [...options, ...(appjail?.makejail?.options ?? []).map(optionPair)],
      oci,
      volumes: this.#mounts(volumes),
    };
  }

  /** Another service of a stack on the host's network. It starts before the app, whose priority is Director's 99. */
  companion(service: NamedService): object {
    const stack = this.project.name;
    const template = `template-${jailName(service.name)}.conf`;
    this.templates[template] = templateFor(service.annotations);
    return {
      name: jailName(service.name.startsWith(stack) ? service.name : `${stack}_${service.name}`),
      priority: 10,
      options: [{ from: withDefaults(service.image!) }, BOOT, templateOption(template)],
      oci: this.#process(service, { isApp: false }),
      volumes: this.#mounts(parametersOf(this.project, service).volumes),
    };
  }

  sidecar({ name, jail, image, priority, template, env = {}, volumes = {} }: Sidecar): object {
    const environment = Object.entries(env).map(([key, value]) => ({ [key]: handWritten(value, this) }));
    for (const id of Object.keys(volumes)) {
      const variable = `${variableName(id)}_LOCATION`;
      this.variables.set(variable, `/containers/${this.project.name}/${id}`);
      this.volumes[id] = { device: reference(variable) };
    }
    return {
      name: jailName(jail ?? name),
      priority: Number(priority) || 10,
      options: [{ from: image }, BOOT, ...template ? [templateOption(basename(template))] : []],
      oci: environment.length > 0 ? { environment } : undefined,
      volumes: unlessEmpty(Object.entries(volumes).map(([id, target]) => ({ [id]: target }))),
    };
  }
}
