import { splitOnce } from "../core/text.ts";
import { jailPermissions } from "../plan/labels.ts";
import type { Project } from "../project/project.ts";
import { isRecord } from "../project/yaml.ts";
import { examplePath, parametersOf, type PortParameter, variableName, withDefaults } from "./parameters.ts";
import { EnvReference } from "./quoting.ts";

const DEFAULT_OPTIONS = ["virtualnet: :<random> default", "nat"];
const NUMBER_KEYS = ["priority", "serial", "dump", "pass", "umask", "mode"];
const BOOLEAN_KEYS = ["reset_options", "ignore_mtime", "post-start"];

type Sidecar = NonNullable<NonNullable<Project["metadata"]["appjail"]>["depends_on"]>[number];

/** An appjail-director.yml, and the variables of its `.env`. */
export interface Director {
  readonly document: object;
  readonly variables: ReadonlyMap<string, string>;
}

const reference = (name: string): EnvReference => new EnvReference(`\${${name}}`);

/** Text in which the user asks for `!ENV`. Left in quotes, Director would take it literally. */
function tagged(text: string): string | EnvReference {
  const match = /^!ENV\s+(['"]?)(.*)\1$/s.exec(text);
  return match ? new EnvReference(match[2]!) : text;
}

/** `name: value` or `name=value` as the one-key map that Director wants. */
function optionPair(option: string): Record<string, string | EnvReference | null> {
  const [, name = "", value = ""] = /^([^:=]*)[:=]?\s*(.*)$/s.exec(option.trim()) ?? [];
  return { [name.trim()]: value ? tagged(value.replace(/^(['"])(.*)\1$/s, "$2")) : null };
}

function jailName(name: string): string {
  return name.replace(/\W/g, "_");
}

/** Director turns what YAML 1.1 reads into text, so all stays quoted but the few keys that want another type. */
function handWritten(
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

class DirectorBuilder {
  readonly variables = new Map<string, string>();
  readonly volumes: Record<string, object> = {};

  constructor(private readonly project: Project) {}

  #mount({ id, variable, source, target }: { id: string; variable: string; source: string; target: string }): object {
    this.variables.set(variable, source);
    this.volumes[id] = { device: reference(variable) };
    return { [id]: target };
  }

  /** `expose` needs a virtual network, and takes one port at a time. */
  #exposed(ports: readonly PortParameter[]): object[] {
    return ports.flatMap(({ port, target, protocol }, index) => {
      const [first, last = first] = withDefaults(port).split("-").map(Number);
      const inner = parseInt(withDefaults(target), 10);
      const outer = first || inner;
      return Array.from({ length: first && last ? last - first + 1 : 1 }, (_, step) => {
        const rest = `:${inner + step} proto:${protocol}`;
        if (index > 0 || last !== first && first) return { expose: `${outer + step}${rest}` };
        this.variables.set("WEB_PORT", String(outer));
        return { expose: new EnvReference(`\${WEB_PORT}${rest}`) };
      });
    });
  }

  app(hasVirtualNetwork: boolean): object {
    const { project } = this;
    const { env, ports, volumes } = parametersOf(project);
    // An empty value is not the same as none: it crashes some apps.
    const environment = env.filter(({ unset }) => !unset).map(({ name, default: value }) => {
      this.variables.set(name, withDefaults(value));
      return { [name]: reference(name) };
    });
    const options = [{ container: "boot args:--pull" }, ...hasVirtualNetwork ? this.#exposed(ports) : [], {
      template: new EnvReference("${PWD}/template.conf"),
    }];
    const mounts = volumes.map((volume) => {
      const wanted = variableName(volume.placeholder);
      const id = wanted in this.volumes ? `${wanted}_${Object.keys(this.volumes).length}` : wanted;
      const mount = this.#mount({ id, variable: id, source: examplePath(volume), target: volume.path });
      if (volume.options.split(",").includes("ro")) this.volumes[id] = { ...this.volumes[id], options: "ro" };
      return mount;
    });
    return {
      name: jailName(project.name),
      options: [...options, ...(project.metadata.appjail?.makejail?.options ?? []).map(optionPair)],
      oci: environment.length > 0 ? { user: "root", environment } : undefined,
      volumes: mounts.length > 0 ? mounts : undefined,
    };
  }

  sidecar({ name, jail, image, priority, template, env = {}, volumes = {} }: Sidecar): object {
    const environment = Object.entries(env).map(([key, value]) => ({ [key]: handWritten(value, this) }));
    const mounts = Object.entries(volumes).map(([id, target]) =>
      this.#mount({
        id,
        variable: `${variableName(id)}_LOCATION`,
        source: `/containers/${this.project.name}/${id}`,
        target,
      })
    );
    const ownTemplate = template ? [{ template: new EnvReference(`\${PWD}/${template}`) }] : [];
    return {
      name: jailName(jail ?? name),
      priority: Number(priority) || 10,
      options: [{ from: image }, { container: "boot args:--pull" }, ...ownTemplate],
      oci: environment.length > 0 ? { environment } : undefined,
      volumes: mounts.length > 0 ? mounts : undefined,
    };
  }
}

/** The names of the Director options that apply to every service. */
function sharedOptions({ metadata }: Project): readonly string[] {
  return metadata.appjail?.director?.options ?? DEFAULT_OPTIONS;
}

function hasOption(project: Project, name: string): boolean {
  return sharedOptions(project).some((option) => splitOnce(option.replace("=", ":"), ":")[0].trim() === name);
}

/** The jail parameters that the app's template adds to AppJail's defaults. */
export function templateParameters(project: Project): string[] {
  // The option ip4_inherit does nothing in some AppJail versions, so the template says it again.
  const network = hasOption(project, "ip4_inherit") ? ["ip4: inherit", "ip6: inherit"] : [];
  return [...network, ...jailPermissions(project.cit.annotations ?? {})];
}

/** Describes the deployment to AppJail Director: the user's own services if there are any, else compose's first. */
export function directorOf(project: Project): Director {
  const { appjail } = project.metadata;
  const builder = new DirectorBuilder(project);
  const { variables } = builder;
  variables.set("DIRECTOR_PROJECT", project.name);
  const options = sharedOptions(project).map(optionPair);
  if (appjail?.director?.services) {
    const { services, volumes } = appjail.director;
    const document = { options, ...handWritten({ services, volumes }, builder) as object };
    for (const { name, default: value } of parametersOf(project).env) {
      if (variables.has(name)) variables.set(name, withDefaults(value));
    }
    return { document, variables };
  }
  const services = {
    [project.name]: builder.app(hasOption(project, "virtualnet")),
    ...Object.fromEntries((appjail?.depends_on ?? []).map((sidecar) => [sidecar.name, builder.sidecar(sidecar)])),
  };
  return {
    document: { options, services, volumes: Object.keys(builder.volumes).length > 0 ? builder.volumes : undefined },
    variables,
  };
}
