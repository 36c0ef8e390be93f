import { join } from "node:path";
import { isFile } from "../core/files.ts";
import { jailSettings } from "../core/labels.ts";
import type { Project } from "../project/project.ts";
import { valueAt } from "../project/schema/validate.ts";
import { variablesIn, withDefaults } from "../project/variables.ts";
import { type ComposeService, DirectorBuilder, handWritten, HOST_NETWORK, optionPair } from "./director_services.ts";
import { parametersOf } from "./parameters.ts";

const DEFAULT_OPTIONS = ["virtualnet: :<random> default", "nat"];
const HOST_OPTIONS = ["alias", "ip4_inherit"];

/** An appjail-director.yml, and the variables of its `.env`. */
export interface Director {
  readonly document: object;
  readonly variables: ReadonlyMap<string, string>;
  /** The jail parameters of each template, by its file's name. */
  readonly templates: Readonly<Record<string, readonly string[]>>;
}

/** The other services of a stack, unless the metadata says by itself what AppJail is to run. */
function companionsOf({ services, metadata: { appjail } }: Project): ComposeService[] {
  return appjail?.director?.services || appjail?.depends_on?.length ? [] : services.slice(1);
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
  const others = companionsOf(project);
  if (others.length === 0) return undefined;
  const reason = project.services.some(({ network_mode }) => network_mode !== "host")
    ? "its services find each other by name, which jails cannot"
    : others.some(({ image }) => !image)
    ? "one of its services names no image"
    : project.services.some(({ name }) =>
      ["command", "entrypoint"].some((key) => valueAt(project.composeFile?.value, ["services", name, key]))
    ) &&
      "one of its services has a command of its own, which AppJail Director cannot set";
  return reason
    ? `the AppJail bundle of this stack cannot be made, because ${reason}; describe them under x-daemonless.appjail.depends_on`
    : undefined;
}

/** Describes the deployment to AppJail Director: the user's own services if there are any, else compose's. */
export function directorOf(project: Project): Director {
  const { appjail } = project.metadata;
  const builder = new DirectorBuilder(project);
  const { variables } = builder;
  variables.set("DIRECTOR_PROJECT", project.name);
  const companions = companionsOf(project).filter(({ image }) => image);
  const options = (appjail?.director?.options ?? (companions.length > 0 ? HOST_OPTIONS : DEFAULT_OPTIONS)).map(
    optionPair,
  );
  const hasOption = (name: string): boolean => options.some((option) => name in option);
  const own = {
    "template.conf": [
      ...hasOption("ip4_inherit") ? HOST_NETWORK : [],
      ...jailSettings(project.cit.annotations ?? {}),
    ],
  };
  if (appjail?.director?.services) {
    const { services, volumes } = appjail.director;
    const document = { options, ...handWritten({ services, volumes }, builder) as object };
    for (const { name, default: value } of parametersOf(project).env.filter(({ name }) => variables.has(name))) {
      if (variablesIn(withDefaults(value)).length > 0) builder.define(name);
      else variables.set(name, withDefaults(value));
    }
    return { document, variables, templates: own };
  }
  const services = {
    [project.name]: builder.app(hasOption("virtualnet")),
    ...Object.fromEntries((appjail?.depends_on ?? []).map((sidecar) => [sidecar.name, builder.sidecar(sidecar)])),
    ...Object.fromEntries(
      companions.map((
        service,
      ) => [service.name === project.name ? `${service.name}-2` : service.name, builder.companion(service)]),
    ),
  };
  const volumes = Object.keys(builder.volumes).length > 0 ? builder.volumes : undefined;
  return { document: { options, services, volumes }, variables, templates: { ...own, ...builder.templates } };
}
