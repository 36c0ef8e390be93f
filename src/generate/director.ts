import { join } from "node:path";
import { isFile } from "../core/files.ts";
import type { Project } from "../project/project.ts";
import type { NamedService } from "../project/schema/compose.ts";
import { variablesIn, withDefaults } from "../project/variables.ts";
import { DirectorBuilder, handWritten, optionPair, templateFor } from "./director_services.ts";
import { parametersOf, settingsOf } from "./parameters.ts";
import { unlessEmpty } from "./quoting.ts";

const DEFAULT_OPTIONS = ["virtualnet: :<random> default", "nat"];
const HOST_OPTIONS = ["alias", "ip4_inherit"];

/** An appjail-director.yml, and the variables of its `.env`. */
interface Director {
  readonly document: object;
  readonly variables: ReadonlyMap<string, string>;
  /** The text of each jail template, by its file's name. */
  readonly templates: Readonly<Record<string, string>>;
}

/** The other services of a stack, unless the metadata says by itself what AppJail is to run. */
function companionsOf({ services, metadata: { appjail } }: Project): NamedService[] {
  return appjail?.director?.services || appjail?.depends_on?.length ? [] : services.slice(1);
}

function whyNotInJails(project: Project): string | undefined {
  const { services } = project;
  const others = companionsOf(project);
  if (others.length === 0) return undefined;
  if (services.some(({ network_mode }) => network_mode !== "host")) {
    return "its services find each other by name, which jails cannot";
  }
  if (others.some(({ image }) => !image)) return "one of its services names no image";
  const settings = services.map((service) => settingsOf(project, service));
  if (settings.some(({ command, entrypoint }) => command || entrypoint)) {
    return "one of its services has a command of its own, which AppJail Director cannot set";
  }
}

/** Why no bundle can be made for a project, if none can. */
export function whyNoBundle(project: Project): string | undefined {
  const { appjail } = project.metadata;
  if (appjail?.director?.services || isFile(join(project.dir, ".daemonless/appjail/appjail-director.yml"))) {
    return undefined;
  }
  const bare = appjail?.depends_on?.find(({ image }) => !image);
  if (bare) {
    return `the AppJail bundle cannot be made, because the sidecar ${bare.name} names no image; add one, or write x-daemonless.appjail.director.services`;
  }
  const reason = whyNotInJails(project);
  return reason &&
    `the AppJail bundle of this stack cannot be made, because ${reason}; describe them under x-daemonless.appjail.depends_on`;
}

/** Describes the deployment to AppJail Director: the user's own services if there are any, else compose's. */
export function directorOf(project: Project): Director {
  const { appjail } = project.metadata;
  const builder = new DirectorBuilder(project);
  const { variables, templates } = builder;
  const companions = companionsOf(project).filter(({ image }) => image);
  const usual = companions.length > 0 ? HOST_OPTIONS : DEFAULT_OPTIONS;
  const options = (appjail?.director?.options ?? usual).map(optionPair);
  const hasOption = (name: string): boolean => options.some((option) => name in option);
  variables.set("DIRECTOR_PROJECT", project.name);
  templates["template.conf"] = templateFor(project.cit.annotations, { isOnHost: hasOption("ip4_inherit") });
  if (appjail?.director?.services) {
    const { services, volumes } = appjail.director;
    const document = { options, ...handWritten({ services, volumes }, builder) as object };
    for (const { name, default: value } of parametersOf(project).env.filter(({ name }) => variables.has(name))) {
      if (variablesIn(withDefaults(value)).length > 0) builder.define(name);
      else variables.set(name, withDefaults(value));
    }
    return { document, variables, templates };
  }
  const services = { [project.name]: builder.app(hasOption("virtualnet")) };
  for (const sidecar of appjail?.depends_on ?? []) services[sidecar.name] = builder.sidecar(sidecar);
  for (const service of companions) {
    services[service.name === project.name ? `${service.name}-2` : service.name] = builder.companion(service);
  }
  return { document: { options, services, volumes: unlessEmpty(builder.volumes) }, variables, templates };
}
