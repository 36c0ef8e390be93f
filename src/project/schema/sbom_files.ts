import * as z from "zod/mini";

const optionalText = z.nullish(z.string());
const properties = z.optional(z.array(z.object({ name: z.string(), value: z.optional(z.string()) })));
const item = { name: optionalText, version: optionalText, purl: optionalText };

const flatComponent = z.object({ ...item, type: optionalText, group: optionalText, properties });
const component: z.ZodMiniType<Component> = z.extend(flatComponent, {
  components: z.optional(z.array(z.lazy(() => component))),
});

const summary = z.object({
  image: optionalText,
  tag: optionalText,
  arch: optionalText,
  app_version: optionalText,
  freebsd_version: optionalText,
  incomplete: z.optional(z.array(z.string())),
  packages: z.record(z.string(), z.nullable(z.array(z.object(item)))),
});

/** The parts that dbuild reads of a CycloneDX document, a `daemonless` summary, and a repository's `sbom.json`. */
export const SBOM_SCHEMAS = {
  cycloneDx: z.object({
    metadata: z.optional(z.object({ component: z.optional(component), properties })),
    components: z.optional(z.array(component)),
  }),
  summary,
  merged: z.object({ image: optionalText, tags: z.record(z.string(), summary) }),
};

/** What one of those schemas gives. */
export type SbomFile<Kind extends keyof typeof SBOM_SCHEMAS> = z.output<typeof SBOM_SCHEMAS[Kind]>;

/** The pkg repositories, as a CycloneDX property holds them. */
export const repositoriesSchema = z.array(
  z.object({ name: z.string(), url: z.string(), isEnabled: z.boolean(), priority: z.optional(z.number()) }),
);

/** A CycloneDX component, which may hold others. */
export interface Component extends z.output<typeof flatComponent> {
  readonly components?: readonly Component[];
}
