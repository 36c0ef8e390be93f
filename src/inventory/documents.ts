import { parseArch } from "../core/arch.ts";
import { Failure, messageOf } from "../core/errors.ts";
import { readLimited } from "../core/http.ts";
import { excerpt } from "../core/text.ts";
import { type Component, repositoriesSchema, SBOM_SCHEMAS, type SbomFile } from "../project/schema/sbom_files.ts";
import type { Description } from "./description.ts";
import { baseSystemOf, type Contents, NO_APPLICATIONS, type Package, PROPERTIES, PURL_TYPES } from "./inventory.ts";

const LARGEST_FILE = 64 * 2 ** 20;

interface Schema<T> {
  safeParse(value: unknown): { data?: T; error?: { issues: readonly { path: readonly PropertyKey[] }[] } };
}

function checked<T>(schema: Schema<T>, { value, what }: { value: unknown; what: string }): T {
  const { data, error } = schema.safeParse(value);
  if (data) return data;
  const place = error?.issues[0]?.path.join(".") || "its content";
  throw new Failure(`${what} is not a valid SBOM: ${place} is missing or wrong`);
}

function parseJson(text: string, what: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new Failure(`${what} is not JSON: ${messageOf(error)}`);
  }
}

/** A mangled name or version would match no advisory, and so pass for a clean package. */
function sortOutMangled(items: readonly Package[]): Pick<Contents, "freebsd" | "mangled"> {
  const trimmed = items.map((item) => ({ ...item, name: item.name.trim(), version: item.version?.trim() ?? "" }));
  const { good = [], bad = [] } = Object.groupBy(
    trimmed,
    ({ name, version }) => /^[!-~]+ [!-~]+$/.test(`${name} ${version}`) ? "good" : "bad",
  );
  return { freebsd: good, mangled: bad.map(({ name, version }) => excerpt(`${name} ${version}`, 80)) };
}

/** The application packages of an SBOM, with what its gaps say of them. */
function applicationsOf(application: Package[], gaps: readonly string[]): Pick<Contents, "application" | "lacksJava"> {
  if (gaps.some((gap) => gap.startsWith(NO_APPLICATIONS))) return {};
  return { application, lacksJava: gaps.some((gap) => gap.startsWith("Java ")) };
}

function withNested(components: readonly Component[] = []): Component[] {
  return components.flatMap((component) => [component, ...withNested(component.components)]);
}

/** syft also lists single files, and the operating system. */
function isPackage({ type }: Component): boolean {
  return type !== "file" && type !== "operating-system";
}

/** CycloneDX keeps an npm scope or a Maven group apart from the name, where other formats have them in it. */
function fullName({ name, group, purl }: Component): string {
  if (!name || !group) return name ?? "";
  if (group.startsWith("@") || purl?.startsWith("pkg:npm/")) {
    return name.startsWith("@") ? name : `${group.replace(/^@?/, "@")}/${name}`;
  }
  return purl?.startsWith("pkg:maven/") && !name.includes(":") ? `${group}:${name}` : name;
}

/** Older tools wrote the release as a base image's own version. */
function releaseIn(version?: string | null): string | undefined {
  return /^\d+\.\d+-RELEASE(-p\d+)?$/.exec(version ?? "")?.[0];
}

function fromCycloneDx({ metadata = {}, components = [] }: SbomFile<"cycloneDx">, what: string): Description {
  const get = ({ properties = [] }: typeof metadata, key: keyof typeof PROPERTIES): string | undefined =>
    properties.find(({ name }) => name === PROPERTIES[key])?.value;
  const flag = (text?: string): boolean | undefined => text === undefined ? undefined : text === "true";
  const all = withNested([...metadata.component?.components ?? [], ...components]);
  const packages = all.filter(isPackage).map((component): Package => ({
    name: fullName(component),
    version: component.version ?? undefined,
    purl: component.purl || undefined,
    licenses: [],
    origin: get(component, "origin"),
    repository: get(component, "repository"),
    isFromParent: flag(get(component, "fromParent")),
  }));
  const isFreebsd = ({ origin, purl = "" }: Package): boolean =>
    Boolean(origin) || /^pkg:generic\/.*[?&]os=freebsd/.test(purl);
  const gaps = (metadata.properties ?? []).flatMap(({ name, value }) => name === PROPERTIES.gap && value || []);
  const [version, repositories] = [metadata.component?.version ?? undefined, get(metadata, "repositories")];
  const release = get(metadata, "release") ?? releaseIn(version);
  return {
    image: get(metadata, "image") ?? metadata.component?.name ?? what,
    arch: parseArch(get(metadata, "arch") ?? ""),
    version,
    contents: {
      ...sortOutMangled(packages.filter(isFreebsd)),
      ...applicationsOf(packages.filter((item) => !isFreebsd(item)), gaps),
      baseSystem: baseSystemOf(release, flag(get(metadata, "releaseFromParent"))),
      repositories: repositories
        ? checked(repositoriesSchema, { value: parseJson(repositories, what), what })
        : undefined,
      size: Number(get(metadata, "size")) || undefined,
    },
  };
}

function fromSummary(summary: SbomFile<"summary">, what: string): Description {
  const { image, tag, arch, app_version, freebsd_version, incomplete = [], packages: { freebsd, ...others } } = summary;
  const toPackages = (items: typeof freebsd, type?: string): Package[] =>
    (items ?? []).map(({ name, version, purl }) => ({
      name: name ?? "",
      version: version || undefined,
      purl: purl || (type && `pkg:${type}/${name}@${version}`),
      licenses: [],
    }));
  const application = Object.entries(others).flatMap(([list, items]) =>
    toPackages(items, Object.hasOwn(PURL_TYPES, list) ? PURL_TYPES[list] : list)
  );
  return {
    image: `${image ?? what}${tag ? `:${tag}` : ""}`,
    arch: parseArch(arch ?? ""),
    version: app_version && app_version !== "unknown" ? app_version : undefined,
    contents: {
      ...sortOutMangled(toPackages(freebsd)),
      ...applicationsOf(application, incomplete),
      baseSystem: baseSystemOf(freebsd_version ?? releaseIn(app_version)),
    },
  };
}

/** The images that an SBOM describes. `what` names it in errors. */
export function parseDocument(text: string, what: string): Description[] {
  const value = Object(parseJson(text, what)) as Record<string, unknown>;
  if (value.bomFormat === "CycloneDX") return [fromCycloneDx(checked(SBOM_SCHEMAS.cycloneDx, { value, what }), what)];
  if (value.packages && !value.spdxVersion) return [fromSummary(checked(SBOM_SCHEMAS.summary, { value, what }), what)];
  if (!value.tags) throw new Failure(`${what} is not CycloneDX, a daemonless summary or a repository's sbom.json`);
  const { image, tags } = checked(SBOM_SCHEMAS.merged, { value, what });
  if (Object.keys(tags).length === 0) throw new Failure(`${what} describes no image`);
  return Object.entries(tags).map(([tag, summary]) =>
    fromSummary({ ...summary, image: image ?? summary.image, tag }, what)
  );
}

/** The images that an SBOM file describes. */
export async function readDocument(path: string): Promise<Description[]> {
  const file = await Deno.open(path).catch((error) =>
    Promise.reject(new Failure(`cannot read ${path}: ${messageOf(error)}`))
  );
  const content = await readLimited(file.readable, { limit: LARGEST_FILE, what: path });
  return parseDocument(new TextDecoder().decode(content), path);
}
