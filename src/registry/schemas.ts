import * as z from "zod/mini";
import { Failure } from "../core/errors.ts";

const texts = z.record(z.string(), z.string());
const words = z.nullish(z.array(z.string()));
const names = z.nullish(z.record(z.string(), z.unknown()));

// Loose, because the entries of an index are written back with all that other tools have put there.
const descriptor = z.looseObject({
  mediaType: z.string(),
  digest: z.string(),
  size: z.number(),
  artifactType: z.optional(z.string()),
  platform: z.optional(z.looseObject({ architecture: z.string(), os: z.string() })),
  annotations: z.optional(texts),
});

/** Go writes an empty list or map as null. */
function orNull<T>(schema: z.ZodMiniType<T>): z.ZodMiniType<T | undefined> {
  return z.pipe(z.nullish(schema), z.transform((value) => value ?? undefined));
}

const manifest = z.partial(z.object({
  mediaType: z.string(),
  artifactType: z.string(),
  config: descriptor,
  layers: orNull(z.array(descriptor)),
  manifests: orNull(z.array(descriptor)),
  subject: descriptor,
  annotations: orNull(texts),
}));

const config = z.object({
  os: z.string(),
  architecture: z.string(),
  created: z.nullish(z.string()),
  rootfs: z.nullish(z.object({ diff_ids: words })),
  config: z.nullish(z.object({
    User: z.optional(z.string()),
    Env: words,
    Entrypoint: words,
    Cmd: words,
    ExposedPorts: names,
    Volumes: names,
    Labels: z.nullish(texts),
  })),
});

/** A pointer to a blob or a manifest. */
export type Descriptor = z.output<typeof descriptor>;

/** The fields of an image manifest or a manifest list that dbuild reads. Only a list has `manifests`. */
export type ManifestFields = z.output<typeof manifest>;

/** What an image's config says, as far as dbuild reads it. Its architecture has the OCI name. */
export type ImageConfig = z.output<typeof config>;

/** A registry holds something that is not what it should be. Asking again will not help. */
export class Malformed extends Failure {}

function parse<T>(schema: z.ZodMiniType<T>, { text, what }: { text: string; what: string }): T {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    throw new Malformed(`the registry answered with something other than ${what}`);
  }
  const { data, error } = schema.safeParse(value);
  if (data) return data;
  throw new Malformed(
    `the registry holds ${what} whose ${error?.issues[0]?.path.join(".") || "content"} is missing or wrong`,
  );
}

/** Validates the text of a manifest or a list. */
export function parseManifestFields(text: string): ManifestFields {
  return parse(manifest, { text, what: "a manifest" });
}

/** Validates the text of an image's config. */
export function parseConfig(text: string): ImageConfig {
  return parse(config, { text, what: "an image config" });
}

/** Validates one page of a repository's tags. */
export function parseTags(text: string): string[] {
  return parse(z.object({ tags: words }), { text, what: "a list of tags" }).tags ?? [];
}
