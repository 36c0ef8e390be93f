import * as z from "zod/mini";
import { ARCH_SPELLINGS, parseArch } from "../../core/arch.ts";
import { isNameComponent, isTag, parseRegistry } from "../names.ts";
import { auditSchema } from "./audit.ts";
import { citSchema } from "./cit.ts";
import {
  architecture,
  choice,
  duration,
  flag,
  key,
  lenient,
  list,
  map,
  note,
  pairs,
  parseBoolean,
  scalar,
  section,
  text,
  textWhere,
} from "./fields.ts";
import { metadataSchema } from "./metadata.ts";

/** The most variants that a project may list. */
const MOST_VARIANTS = 256;
const DEFAULT_LAYERS = 10;
const MOST_LAYERS = 100;
const DEFAULT_HISTORY = 30;
const LONGEST_HISTORY = 500;

const TAG_ADVICE = "use up to 128 letters, digits, _ . and -, not starting with . or -";
const TAG_JSON = { type: ["string", "number"] };

const tag = textWhere(TAG_ADVICE, isTag, TAG_JSON);
const alias = textWhere(TAG_ADVICE, (typed) => isTag(typed.replaceAll("{version}", "0")), TAG_JSON);

const imageName = scalar(
  "use letters and digits with . _ or - between them",
  (typed) => isNameComponent(typed.toLowerCase()) ? typed.toLowerCase() : undefined,
);

const registry = scalar("use a host and path such as ghcr.io/example", parseRegistry);

const cacheDir = textWhere("use host-folder:/folder/in/the/build", (typed) => /^[^:]+:\/./.test(typed));

const archArgs = map(pairs).check(
  z.refine((byArch) => Object.keys(byArch).every(parseArch), "use amd64, aarch64 or riscv64 as its keys"),
);

const variant = section(() => ({
  tag: note(z.pipe(z.unknown(), tag), { ...TAG_JSON, description: "The variant's name and main tag. Required." }),
  containerfile: key(text, "The file to build. Default `Containerfile`."),
  args: key(pairs, "Build arguments."),
  arch_args: note(key(archArgs, "Build arguments by architecture, which win over `args`."), {
    propertyNames: { enum: ARCH_SPELLINGS },
  }),
  aliases: key(list(alias), "More tags to push. `{version}` is filled in."),
  default: key(flag, "The variant that the README and the AppJail files deploy."),
  tag_desc: key(text, "What the README says of this tag."),
  pkg_name: key(text, "Overrides `build.pkg_name`."),
  auto_version: key(flag, "Overrides `build.auto_version`."),
  puid: key(flag, "Overrides `cit.puid`."),
  cache_dirs: key(list(cacheDir), "`host:container` folders to mount during the build."),
  cache_prefix: key(text, "Where relative `cache_dirs` live. Default `/var/cache/dbuild`."),
}));

const splitLayers = scalar(`use true, false or a number up to ${MOST_LAYERS}`, (typed) => {
  if (/^\d+$/.test(typed)) return Number(typed) <= MOST_LAYERS ? Number(typed) : undefined;
  const isOn = parseBoolean(typed);
  if (isOn !== undefined) return isOn ? DEFAULT_LAYERS : 0;
}, { type: ["boolean", "integer"] });

/** `*` stands for every stage. */
const stages = note(
  lenient(list(text), (value) => {
    if (typeof value !== "string") return value;
    return parseBoolean(value) === false ? [] : [parseBoolean(value) ? "*" : value];
  }),
  { type: ["array", "boolean", "string"] },
);

/** The `build` section. */
const buildSchema = section(() => ({
  name: key(imageName, "The image's name. Default: the folder's, or in a CI checkout the repository's."),
  architectures: key(list(architecture), "The architectures to publish. Default `[amd64]`."),
  auto_version: key(flag, "`false` leaves the image without a version label and version tags."),
  pkg_name: key(text, "The build argument `PKG_NAME`."),
  max_age: key(
    duration,
    "Rebuild an image that is older than this, or `never`. It is `30d` for an image with unwatched inputs.",
  ),
  split_layers: key(
    splitLayers,
    `Group the image's own files into layers by content. \`true\` makes up to ${DEFAULT_LAYERS}, or give a number.`,
  ),
  reuse_stages: key(
    stages,
    "In a patch, reuse what builder stages have compiled for the last release. `true`, or a list of stages.",
  ),
  ignore: key(list(text), "Containerfiles that give no variant."),
  variants: key(
    list(variant).check(z.maxLength(MOST_VARIANTS, `the limit is ${MOST_VARIANTS} variants`)),
    "The variants. Default: one for each Containerfile.",
  ),
}));

/** How many releases to keep. */
const history = scalar(`use true, false or a number from 2 to ${LONGEST_HISTORY}`, (typed) => {
  const isOn = parseBoolean(typed);
  if (isOn !== undefined) return isOn ? DEFAULT_HISTORY : 0;
  return /^\d+$/.test(typed) && Number(typed) <= LONGEST_HISTORY ? Number(typed) : undefined;
}, { type: ["boolean", "integer"] });

const publicKey = scalar("use the path of a public key, or false", (typed): string | false | undefined => {
  const isOn = parseBoolean(typed);
  return typed === "" || isOn ? undefined : isOn ?? typed;
}, { type: ["string", "boolean"] });

const publishSchema = section(() => ({
  attach: key(flag, "Attach the SBOM and a provenance statement to each pushed image."),
  history: key(
    history,
    `Record each release in the registry. \`true\` keeps the last ${DEFAULT_HISTORY}, or give a number.`,
  ),
  public_key: key(publicKey, "The sigstore key that must sign every release. `false` lets a signed tag go unsigned."),
}));

/** A project's config file, and the global one. */
export const configSchema = section(() => ({
  type: key(
    choice(["app", "base", "stack", "appliance"]),
    "`base` takes its version from FreeBSD, `stack` builds nothing, `appliance` acts as `app`. Default `app`.",
  ),
  registry: key(registry, "Where images go, unless `--registry` or `DBUILD_REGISTRY` says so."),
  build: key(buildSchema, "What to build."),
  cit: key(citSchema, "How to test it."),
  audit: key(auditSchema, "What to do about known vulnerabilities."),
  publish: key(publishSchema, "How to publish it."),
  pkg_cache_url: key(text, "The build argument `PKG_CACHE_URL`. Usually set in the global file."),
  "x-daemonless": note(key(metadataSchema, "The metadata, for a project without `compose.yaml`."), { opaque: true }),
}));

/** A validated config file. */
export type Config = z.output<typeof configSchema>;

/** One entry of `build.variants`. */
export type VariantSettings = z.output<typeof variant>;
