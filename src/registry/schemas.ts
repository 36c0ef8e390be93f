import * as z from "zod/mini";
import { ARCHITECTURES } from "../core/arch.ts";
import { Failure } from "../core/errors.ts";
import { DIGEST } from "../core/text.ts";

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

/** For `catch`: takes what is malformed for missing. */
export function ignoreMalformed(error: unknown): undefined {
  if (!(error instanceof Malformed)) throw error;
}

/** Validates JSON text. `tag` is where a record is stored. */
export type Parser<T> = (text: string, tag?: string) => T;

function parser<T>(schema: z.ZodMiniType<T>, name: string): Parser<T> {
  return (text, tag) => {
    const what = tag ? `${name} under the tag ${tag}` : name;
    let value: unknown;
    try {
      value = JSON.parse(text);
    } catch {
      throw new Malformed(`the registry answered with something other than ${what}`);
    }
    const { data, error } = schema.safeParse(value);
    if (data) return data;
    const field = error?.issues[0]?.path.join(".") || "content";
    throw new Malformed(`the registry holds ${what} whose ${field} is missing or wrong`);
  };
}

export const parseManifestFields = parser(manifest, "a manifest");
export const parseConfig = parser(config, "an image config");
export const parseTagPage = parser(z.object({ tags: words }), "a list of tags");

const historyEntry = z.object({
  /** When it was published. */
  time: z.string(),
  version: z.optional(z.string()),
  digest: z.string().check(z.regex(DIGEST)),
  revision: z.optional(z.string()),
  /** Why it was built, or put back. */
  reason: z.string(),
  /** How it differs from the release before it. */
  changes: z.string(),
  /** The bytes that a user of the release before it downloads. */
  download: z.optional(z.number()),
  /** Set once a rollback has taken it back. */
  withdrawn: z.optional(z.boolean()),
  /** The number of the tag that keeps its image from the garbage collector. */
  slot: z.number(),
});

const namedImage = z.object({
  digest: z.string(),
  version: z.optional(z.string()),
  /** The hash of its source, and the time of its commit in seconds since 1970. */
  source: z.optional(z.string()),
  committed: z.optional(z.number()),
});

const when = { time: z.string(), reason: z.optional(z.string()) };

const withdrawnImage = z.extend(namedImage, {
  ...when,
  variant: z.string(),
  arch: z.enum(ARCHITECTURES),
  /** Set for an image of `Containerfile.linux`. */
  isLinux: z.optional(z.boolean()),
  revision: z.optional(z.string()),
  /** Whether that commit is all of its source. */
  isClean: z.optional(z.boolean()),
  /** The image that took its place. */
  restored: z.optional(namedImage),
});

const rollback = z.object({
  ...when,
  /** dbuild 2.2 did not record how its rollbacks ended. */
  status: z.enum(["started", "finished", "unknown"]),
  /** The image that each architecture is to have, also if it stays as it is. */
  restored: z.record(z.string(), namedImage),
  /** The architectures that have no earlier image. */
  dropped: z.array(z.enum(ARCHITECTURES)),
});

const withdrawals = z.object({
  images: z.array(withdrawnImage),
  /** The latest of each variant. */
  rollbacks: z.record(z.string(), rollback),
});

const oldHold = z.object({
  ...when,
  /** By architecture. `resume` leaves none. */
  images: z.record(z.string(), z.object({ restored: namedImage, withdrawn: z.array(namedImage) })),
});

/** One release of a variant for one architecture. */
export type HistoryEntry = z.output<typeof historyEntry>;

/** One image of a release that a rollback has withdrawn. */
export type WithdrawnImage = z.output<typeof withdrawnImage>;

/** The goal of a rollback. */
export type Rollback = z.output<typeof rollback>;

/** A repository's list of withdrawn releases. */
export type Withdrawals = z.output<typeof withdrawals>;

/** What a rollback of dbuild 2.2 left for one variant. */
export type OldHold = z.output<typeof oldHold>;

/** The newest entry comes first. */
export const parseHistory = parser(z.array(historyEntry), "a history");
export const parseWithdrawals = parser(withdrawals, "a list of withdrawn releases");
export const parseOldHold = parser(oldHold, "a hold");
